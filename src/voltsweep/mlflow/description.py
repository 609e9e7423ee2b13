"""The experiment's description: the verdict, links, and a summary by setting."""

import html
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.mlflow import markdown
from voltsweep.mlflow.destination import NOTE_TAG, Destination
from voltsweep.mlflow.limits import LONGEST_EXPERIMENT_TAG, shortened
from voltsweep.mlflow.run_index import IndexedRun, RunIndex
from voltsweep.mlflow.views import view_path, views_of


def update_front_page(destination: Destination, index: RunIndex, report_run: str | None) -> None:
    experiment, earlier, views = destination.experiment_id, destination.experiment_tags(), views_of(index)
    links = {"The report": f"#/experiments/{experiment}/runs/{report_run}/artifacts/report.html"} if report_run else {}
    links |= {view.title: view_path(experiment, view.key, view.as_charts) for view in views}
    tags = dict(view.tag for view in views) | {NOTE_TAG: describe(index, links, earlier.get(NOTE_TAG, ""))}
    for name, value in tags.items():
        if earlier.get(name) != value:
            destination.set_experiment_tag(name, value)


_LAST_LINE = "*voltsweep writes this description. What you add below this line is kept.*"
_FIRST_RELEASE = re.compile(r"\A\[The study's report\]\([^)]*\)")
_FINDINGS = re.compile(r'<div class="findings">(.*?)</div>', re.DOTALL)
_FINDING = re.compile(r"<li>([^<]*)")
_MOST_ROWS, _MOST_FINDINGS, _LONGEST_FINDING = 30, 16, 700
_LONGEST = 12_000  # which leaves room for what users add


def describe(index: RunIndex, links: Mapping[str, str], earlier: str) -> str:
    verdict = [markdown.text(shortened(line, _LONGEST_FINDING)) for line in _verdict(index)[:_MOST_FINDINGS]]
    linked = " · ".join(f"[{title}]({path})" for title, path in links.items())
    ours = "\n\n".join([*verdict[:1], linked, _progress(index), *_summary(index), *verdict[1:]])
    if len(ours) > _LONGEST:
        ours = ours[:_LONGEST].rpartition("\n")[0]
    theirs = earlier.partition(_LAST_LINE)[2] if _LAST_LINE in earlier else _FIRST_RELEASE.sub("", earlier)
    whole = f"{ours}\n\n{_LAST_LINE}\n\n{theirs.strip()}".strip()
    return whole if len(whole) <= LONGEST_EXPERIMENT_TAG else earlier


def _verdict(index: RunIndex) -> list[str]:
    for record in index.summaries.values():
        if record.tags.get("stage") == "verdict" and NOTE_TAG in record.tags:
            return record.tags[NOTE_TAG].split("\n\n")
    return _findings_of_report(index.stored, index.revision)


def _findings_of_report(stored: StoredStudy, revision: int) -> list[str]:
    """They are quoted, so that the two never disagree and the tests of significance are run once."""
    report = stored.ledger.store.report_path(stored.name)
    if not report.exists() or stored.ledger.copied_state(stored.name, report.name) != str(revision):
        return []
    findings = _FINDINGS.search(report.read_text(encoding="utf-8", errors="replace"))
    return [html.unescape(finding) for finding in _FINDING.findall(findings.group(1))] if findings else []


def _progress(index: RunIndex) -> str:
    counts = Counter(row.status for row in index.rows.values() if row.current and row.role == "solve")
    done = f"{index.size - counts['pending']:,} of {index.size:,} runs are done"
    return f"{done}; {counts['infeasible']:,} infeasible, {counts['failed']:,} failed."


def _summary(index: RunIndex) -> Iterator[str]:
    """A tuning's stages use different instances, so only the settings of its last one are compared."""
    rows = [row for _, row in index.finished() if row.role == "solve"]
    if not rows:
        return
    stage = rows[-1].stage
    rows = [row for row in rows if row.stage == stage]
    by_variant = len({row.case for row in rows}) > 1 and len({(row.case, row.setting) for row in rows}) <= _MOST_ROWS
    groups: dict[tuple[str, ...], list[IndexedRun]] = defaultdict(list)
    for row in rows:
        groups[(row.setting, row.case or "base") if by_variant else (row.setting,)].append(row)
    figures = {names: _figures(index, runs) for names, runs in groups.items()}
    ranked = sorted(figures, key=lambda names: (names[1:], figures[names][0]))
    if stage:
        yield f"The settings of the stage {markdown.name(stage)}:"
    header = ["setting", *(["variant"] if by_variant else []), "runs", "feasible", "mean RPI", "mean cost", "seconds"]
    yield markdown.table(header, [[*map(markdown.name, names), *figures[names][1]] for names in ranked[:_MOST_ROWS]])
    if len(ranked) > _MOST_ROWS:
        yield f"These are the best {_MOST_ROWS} of {len(ranked):,} settings."


def _figures(index: RunIndex, runs: Sequence[IndexedRun]) -> tuple[tuple[float, float], list[str]]:
    """What a setting is ranked by, and its cells. Costs and RPI are those of its feasible runs."""
    feasible = [run for run in runs if run.competes]
    rpis = [rpi for run in feasible if (rpi := index.rpi(run)[0]) is not None]
    costs, seconds = [run.costs[0] for run in feasible], [run.seconds for run in runs if run.status != "failed"]
    means = [f"{fmean(values):,.2f}" if values else "–" for values in (rpis, costs, seconds)]
    return (-len(feasible) / len(runs), fmean(rpis or [0])), [f"{len(runs):,}", f"{len(feasible):,}", *means]
