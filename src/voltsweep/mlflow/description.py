"""The front page of a study's experiments: their saved views, and a description with the findings and links."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from voltsweep.mlflow import markdown
from voltsweep.mlflow.destination import NOTE_TAG, Destination
from voltsweep.mlflow.experiments import ExperimentIds
from voltsweep.mlflow.limits import LONGEST_EXPERIMENT_TAG, shortened
from voltsweep.mlflow.run_index import RunIndex
from voltsweep.mlflow.summary import CONTEST_METRICS, SETTING, StudySummary, SummaryRun
from voltsweep.mlflow.views import OUR_VIEW_TAGS, run_views, summary_views, view_path

_LAST_LINE = "*voltsweep writes this description. What you add below this line is kept.*"
_FIRST_RELEASE = re.compile(r"\A\[The study's report\]\([^)]*\)")
_MOST_ROWS, _MOST_SCENARIOS, _MOST_SENTENCES, _LONGEST_SENTENCE = 30, 20, 16, 700
_LONGEST = 12_000  # which leaves room for what users add
_COUNTS = {"rank": "rank", "runs": "runs", "feasible": "feasible"}
_MEANS = {
    "rpi": "mean RPI",
    "mean_rpi": "mean RPI",
    "mean_primal_integral": "mean primal integral",
    "total_cost": "mean cost",
    "seconds": "mean seconds",
}


def update_front_pages(
    destination: Destination,
    ids: ExperimentIds,
    index: RunIndex,
    summary: StudySummary | None,
    report_run: str | None,
    has_our_script: bool,
) -> None:
    """With no summary, the views of the summary experiment stay as they are, if it has any."""
    views = {
        ids.summary: summary_views(summary or StudySummary(), index.stored.entry.kind == "sweep"),
        ids.runs: run_views(index),
    }
    links = {"The report": f"#/experiments/{ids.runs}/runs/{report_run}/artifacts/report.html"} if report_run else {}
    links |= {view.title: view_path(owner, view.key) for owner in views for view in views[owner]}
    ours = _description(index, summary or StudySummary(), links)
    for experiment_id in views:
        experiment = destination.experiment(experiment_id)
        earlier = experiment.tags if experiment else {}
        tags: dict[str, str | None] = dict.fromkeys(name for name in earlier if name.startswith(OUR_VIEW_TAGS))
        if summary is None and experiment_id == ids.summary and tags:
            tags = {}
        else:
            tags |= (view.tag(has_our_script) for view in views[experiment_id])
        tags[NOTE_TAG] = _with_users_text(ours, earlier.get(NOTE_TAG, ""))
        for name, value in tags.items():
            if earlier.get(name) != value:
                destination.set_experiment_tag(experiment_id, name, value)


def _description(index: RunIndex, summary: StudySummary, links: Mapping[str, str]) -> str:
    """The UI folds away all but its first line, so that has the headline and points to any cautions."""
    statements, cautions = _sentences(summary.statements), _sentences(summary.cautions)
    if cautions:
        cautions[0] = f"**Read with care.** {cautions[0]}"
        statements[:1] = [f"{headline} **Read with care: see below.**" for headline in statements[:1]]
    linked = " · ".join(f"[{title}]({path})" for title, path in links.items())
    table = _table([run for run in summary.of_scope(SETTING) if run.metrics.keys() & {"runs", *CONTEST_METRICS}])
    text = "\n\n".join(
        [*statements[:1], linked, *_fleet_table(summary.fleet), *cautions, _progress(index), *table, *statements[1:]]
    )
    return text if len(text) <= _LONGEST else text[:_LONGEST].rpartition("\n")[0]


def _with_users_text(ours: str, earlier: str) -> str:
    theirs = earlier.partition(_LAST_LINE)[2] if _LAST_LINE in earlier else _FIRST_RELEASE.sub("", earlier)
    whole = f"{ours}\n\n{_LAST_LINE}\n\n{theirs.strip()}".strip()
    return whole if len(whole) <= LONGEST_EXPERIMENT_TAG else earlier


def _sentences(lines: Sequence[str]) -> list[str]:
    return [markdown.text(shortened(line, _LONGEST_SENTENCE)) for line in lines[:_MOST_SENTENCES]]


def _progress(index: RunIndex) -> str:
    counts = Counter(row.status for row in index.rows.values() if row.current and row.role == "solve")
    done = f"{index.size - counts['pending']:,} of {index.size:,} runs are done"
    return f"{done}; {counts['infeasible']:,} infeasible, {counts['failed']:,} failed."


def _fleet_table(texts: Sequence[Sequence[str]]) -> Iterator[str]:
    if texts:
        header, *rows = texts
        yield markdown.table(header, [list(map(markdown.name, row)) for row in rows[:_MOST_SCENARIOS]])
        if len(rows) > _MOST_SCENARIOS:
            yield f"These are the first {_MOST_SCENARIOS} of {len(rows):,} scenarios."


def _table(runs: Sequence[SummaryRun]) -> Iterator[str]:
    titles = {name: title for name, title in (_COUNTS | _MEANS).items() if any(name in run.metrics for run in runs)}

    def cell(run: SummaryRun, name: str) -> str:
        return f"{run.metrics[name]:,.{0 if name in _COUNTS else 2}f}" if name in run.metrics else "–"

    if runs:
        rows = [[markdown.name(run.name), *(cell(run, name) for name in titles)] for run in runs[:_MOST_ROWS]]
        yield markdown.table(["setting", *titles.values()], rows)
    if len(runs) > _MOST_ROWS:
        yield f"These are the first {_MOST_ROWS} of {len(runs):,} settings."
