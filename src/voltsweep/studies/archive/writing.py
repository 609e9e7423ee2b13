"""Write a study's archive.

The study is first copied to a store of its own, where its tables and its report are made anew. So they agree with the
runs even while the study goes on, the user's store is only read, and an anonymous archive's report knows no names.
"""

import hashlib
import json
import re
import stat
import tempfile
import warnings
import zipfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from voltsweep.engine.ledger import Ledger, Origin
from voltsweep.engine.records import RunRecord
from voltsweep.engine.store import Store
from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, VoltsweepWarning
from voltsweep.formats.text.files import replace_file, require_writable
from voltsweep.formats.text.pretty_printing import json_text
from voltsweep.results.columns import pages
from voltsweep.results.csv_files import write_tables
from voltsweep.results.wording import count_of, listed
from voltsweep.solvers.registry import locate
from voltsweep.solvers.snapshots import AlgorithmDescription, AlgorithmSnapshot, snapshot
from voltsweep.studies.archive.anonymity import Anonymiser
from voltsweep.studies.archive.contents import (
    DOCUMENTS,
    FORMAT,
    MANIFEST,
    MOST_BYTES,
    MOST_FILES,
    PLANS,
    RUNS,
    STUDY,
    ArchivedAlgorithm,
    Machine,
    Manifest,
    open_archive,
)
from voltsweep.studies.archive.reruns import job_keys_of, request_of
from voltsweep.studies.outputs import Reporter
from voltsweep.version import __version__

_PIECE = 1 << 20
_README = """\
This is the {kind} "{name}", archived by voltsweep {version}. To check it: voltsweep verify THIS-FILE.zip

report.html     the findings; its figures and tables are also in figures/ and tables/
results.csv     a row for each run
study.yaml      the study's file
instances/      each instance, as its runs saw it
plans.jsonl     the routes of each run, one run on a line
runs.jsonl      what each run was asked, and what its jobs spent and found
solvers/        the files of algorithms that are not part of voltsweep
manifest.json   commands, versions, processors, and the SHA-256 of every file
"""


def write_archive(stored: StoredStudy, out: Path, anonymous: bool, write_report: Reporter) -> None:
    _require_free(out)
    with tempfile.TemporaryDirectory() as scratch, closing(Ledger(Store(Path(scratch, "runs")), create=True)) as ledger:
        copy = _StudyCopy(stored, ledger, anonymous)
        write_tables(copy.study)
        if write_report(copy.study) is False:
            copy.lacking.append("The report is not complete.")
        draft = Path(scratch, "archive.zip")
        with zipfile.ZipFile(draft, "w") as zipped:
            packer = _Packer(zipped, copy.anonymiser)
            _pack(copy, packer)
        with draft.open("rb") as file:
            replace_file(out, iter(partial(file.read, _PIECE), b""))
    for sentence in copy.lacking:
        warnings.warn(sentence, VoltsweepWarning, stacklevel=1)
    for name, files in packer.revealing.items():
        message = (
            f"'{name}' still stands in {listed(files[:5])}{' and more' * (len(files) > 5)}. It is part of a name, a "
            "label or a comment that you gave, which --anonymous leaves as it is."
        )
        warnings.warn(message, VoltsweepWarning, stacklevel=1)


def _require_free(out: Path) -> None:
    if out.suffix.lower() != ".zip":
        raise InputError(f"{out}: an archive is a zip file; end the name with .zip")
    require_writable(out)
    if out.is_file() and out.stat().st_size:
        with suppress(InputError), open_archive(out):
            return
        raise InputError(f"{out}: this file is no archive of a study, and would be lost; choose another name")


class _StudyCopy:
    """The runs that a study asks for, with all that they rest on, in another ledger."""

    def __init__(self, stored: StoredStudy, ledger: Ledger, anonymous: bool) -> None:
        self._from, self._to, self._name = stored.ledger, ledger, stored.name
        self.origin = self._from.origin(stored.name)
        self.anonymiser = Anonymiser(self.origin, _hosts(stored), self._from.store.root) if anonymous else None
        self.lacking: list[str] = []
        self.statuses: Counter[str] = Counter()
        self._jobs: Counter[str] = Counter()  # by processor and versions
        self._hosts: dict[str, set[str]] = defaultdict(set)
        self._first_runs: dict[str, RunRecord] = {}  # by algorithm
        ledger.open_study(stored.name, stored.entry.kind, self._public(stored.entry.definition))
        for page in pages(enumerate(stored.stream())):
            self._copy_runs(page)
        if not self.statuses.keys() - {"pending"}:
            raise InputError(f"the study '{stored.name}' has no finished run yet, so there is nothing to archive")
        self._copy_algorithms(stored)
        self.origin = Origin("anonymous") if anonymous else self.origin
        ledger.save_origin(stored.name, self.origin)
        self.study = StoredStudy(ledger, stored.name)
        self._copy_documents()
        self._note_what_lacks()

    def _public(self, value: Any) -> Any:
        return self.anonymiser.value(value) if self.anonymiser else value

    def _copy_runs(self, page: list[tuple[int, RunRecord]]) -> None:
        records = [record for _, record in page]
        cities = {record.city for record in records if record.jobs}
        for key in cities - self._to.known_cities(cities):
            self._to.save_cities({key: self._from.city(key)})
        keys = {key for record in records for key in record.jobs}
        summaries = self._from.summaries(keys - self._to.finished_jobs(keys))
        traces, plans = self._from.traces(summaries), self._from.plans(summaries)
        jobs = {}
        for key, summary in summaries.items():
            machine = json.dumps([summary.get("processor"), summary.get("versions")])
            self._jobs[machine] += 1
            if self.anonymiser:
                summary.pop("host", None)
            self._hosts[machine].update([summary["host"]] if "host" in summary else [])
            jobs[key] = (json.dumps(summary), json.dumps(traces[key]), zlib.compress(plans[key], level=1))
        for record in records:
            if record.role == "solve":
                self.statuses[record.status] += 1
                self._first_runs.setdefault(record.asked["algorithm"], record)
        self._to.save(self._name, [(position, self._public_run(record)) for position, record in page], jobs)

    def _public_run(self, record: RunRecord) -> RunRecord:
        if not self.anonymiser:
            return record
        texts = {name: self._public(getattr(record, name)) for name in ("name", "asked", "setting", "case", "tags")}
        return replace(record, **texts, reason=record.reason and self.anonymiser.reason(record.reason))

    def _copy_algorithms(self, stored: StoredStudy) -> None:
        noted = self._from.algorithms(self._name)
        for name, record in self._first_runs.items():
            found = [self._noted(*entry) for entry in noted if entry[0] == name]
            for algorithm in found or self._found_again(stored, record):
                contents = self._publishable(algorithm)
                description = self._public(algorithm.description)
                self._to.save_algorithm(self._name, self._public(name), algorithm.version, description, contents)

    def _noted(self, name: str, version: str, description: dict[str, Any]) -> AlgorithmSnapshot:
        digests = (file["sha256"] for file in description.get("files", {}).values())
        contents = {digest: content for digest in digests if (content := self._from.source(digest)) is not None}
        return AlgorithmSnapshot(name, version, description, contents)

    def _found_again(self, stored: StoredStudy, record: RunRecord) -> list[AlgorithmSnapshot]:
        """An older release kept no algorithm. Today's is the one that ran if it gives a run's jobs their keys."""
        name = record.asked["algorithm"]
        with suppress(InputError):
            located = locate(name, Path(self.origin.source or "study.yaml").parent)
            request = request_of(record, stored.instance(record), located)
            if job_keys_of(request) == record.jobs:
                return [snapshot(request.solver)]
        self.lacking.append(
            f"The archive lacks the algorithm {self._public(name)}, so its runs can be priced but not solved again. "
            "The release that ran the study kept no copy, and it has changed since, or is not found beside the study's "
            "file or in the current folder."
        )
        return []

    def _publishable(self, algorithm: AlgorithmSnapshot) -> dict[str, bytes]:
        """Code cannot be edited without becoming other code. A pickle holds the paths of its functions."""
        if not self.anonymiser:
            return algorithm.contents
        description = AlgorithmDescription.model_validate(algorithm.description)
        withheld = {
            name: file.sha256
            for name, file in description.files.items()
            if (description.kind == "function" and not file.module)
            or self.anonymiser.found_in(algorithm.contents.get(file.sha256, b""))
        }
        if withheld:
            self.lacking.append(
                f"Of the algorithm {self._public(algorithm.name)}, the archive has only the digest of "
                f"{listed(self._public(list(withheld)[:5]))}{' and more' * (len(withheld) > 5)}, because a user, a "
                "host or a path stands in it. Its runs can be priced but not solved again."
            )
        return {digest: content for digest, content in algorithm.contents.items() if digest not in withheld.values()}

    def _copy_documents(self) -> None:
        self._to.save_documents(self._name, self._public(_own_documents(self._from, self._name)))
        for name, text in self._from.files(self._name).items():
            if self.anonymiser and name.endswith(".yaml"):
                text = re.sub(r"^folder: .*\n", "", text, flags=re.MULTILINE)  # the way from the store to the solver
            self._to.save_file(self._name, name, self._public(text))
            replace_file(self.study.folder / name, self._public(text))

    @property
    def machines(self) -> list[Machine]:
        return [
            Machine(jobs=jobs, processor=processor, versions=versions, hosts=sorted(self._hosts[machine]))
            for machine, jobs in self._jobs.items()
            for processor, versions in [json.loads(machine)]
        ]

    def _note_what_lacks(self) -> None:
        findings = json.loads(self._to.file(self._name, "tuning.json") or "{}")
        for what in ("processor", "versions"):
            if jobs := sum(machine.jobs for machine in self.machines if getattr(machine, what) is None):
                self.lacking.append(
                    f"An earlier release solved {count_of(jobs, 'job')}, and did not record the {what}."
                )
        if pending := self.statuses["pending"]:
            self.lacking.append(f"The study is not finished, and lacks {count_of(pending, 'run')}.")
        elif self.study.entry.kind == "tuning" and not findings.get("finished"):
            self.lacking.append("The tuning is not finished, and has no verdict yet.")


def _hosts(stored: StoredStudy) -> set[str]:
    jobs = (stored.ledger.summaries({key for record in page for key in record.jobs}) for page in pages(stored.stream()))
    return {summary["host"] for page in jobs for summary in page.values() if "host" in summary}


def _own_documents(ledger: Ledger, study: str) -> dict[str, Any]:
    """The algorithms are documents too, but stand in the manifest."""
    return {name: value for name, value in ledger.documents(study).items() if not name.startswith("algorithms/")}


class _Packer:
    """Adds files, and notes their digests. All have one date, which tells nothing of where they were made."""

    def __init__(self, zipped: zipfile.ZipFile, anonymiser: Anonymiser | None) -> None:
        self._zip, self._anonymiser, self._size = zipped, anonymiser, 0
        self.digests: dict[str, str] = {}
        self.revealing: dict[str, list[str]] = defaultdict(list)  # the files, by the name that stands in them

    def add(self, name: str, content: str | bytes | Iterable[bytes], executable: bool = False) -> None:
        pieces = (
            [content.encode()] if isinstance(content, str) else [content] if isinstance(content, bytes) else content
        )
        entry, digest, found = zipfile.ZipInfo(name), hashlib.sha256(), None
        entry.compress_type = zipfile.ZIP_DEFLATED
        entry.external_attr = (stat.S_IFREG | (0o755 if executable else 0o644)) << 16
        with self._zip.open(entry, "w", force_zip64=not isinstance(content, str | bytes)) as file:
            for piece in pieces:
                self._size += len(piece)
                if self._size > MOST_BYTES or len(self.digests) >= MOST_FILES:
                    limits = f"{MOST_BYTES / 10**9:g} GB and {MOST_FILES:,} files"
                    raise InputError(f"the study is larger than an archive may be ({limits}); split it into several")
                file.write(piece)
                digest.update(piece)
                found = found or (self._anonymiser and self._anonymiser.found_in(piece))
        self.digests[name] = digest.hexdigest()
        if found:
            self.revealing[found].append(name)


def _pack(copy: _StudyCopy, packer: _Packer) -> None:
    study, ledger = copy.study, copy.study.ledger
    packer.add("README.txt", _README.format(kind=study.entry.kind, name=study.name, version=__version__))
    packer.add(STUDY, study.entry.definition)
    for path in sorted(filter(Path.is_file, study.folder.rglob("*"))):
        with path.open("rb") as file:
            pieces = (b"".join(lines) for lines in iter(partial(file.readlines, _PIECE), []))
            packer.add(path.relative_to(study.folder).as_posix(), pieces)
    instances, runs = {}, 0
    for record in study.stream():
        runs += 1
        if record.jobs and record.city not in instances:
            instances[record.city] = name = f"instances/{_file_name(record.asked['instance'])}-{record.city}.json"
            packer.add(name, json_text(ledger.city(record.city)))
    packer.add(RUNS, _run_lines(study))
    packer.add(PLANS, _plan_lines(study, instances))
    packer.add(DOCUMENTS, json.dumps(_own_documents(ledger, study.name)))
    algorithms = []
    for number, (name, version, described) in enumerate(ledger.algorithms(study.name), start=1):
        description = AlgorithmDescription.model_validate(described)
        folder = f"solvers/{number}-{_file_name(Path(name).name)}" if description.files else ""
        algorithms.append(ArchivedAlgorithm(name=name, version=version, description=description, folder=folder))
        for file_name, about in description.files.items():
            if (content := ledger.source(about.sha256)) is not None:
                packer.add(algorithms[-1].path_of(file_name), content, about.executable)
    manifest = Manifest(
        format=FORMAT,
        voltsweep=__version__,
        name=study.name,
        kind=study.entry.kind,  # type: ignore[arg-type]
        anonymous=copy.anonymiser is not None,
        user=copy.origin.user,
        source=copy.origin.source,
        commit=copy.origin.commit,
        runs=runs,
        machines=copy.machines,
        algorithms=algorithms,
        lacking=copy.lacking,
        files=packer.digests,
    )
    packer.add(MANIFEST, manifest.model_dump_json(indent=1, exclude_defaults=True) + "\n")


def _file_name(name: str) -> str:
    """One that every system can unpack."""
    return re.sub(r"[^A-Za-z0-9+-]+", "_", name)[:60].strip("_")


def _run_lines(study: StoredStudy) -> Iterator[bytes]:
    for page in pages(study.stream()):
        keys = {key for record in page for key in record.jobs}
        summaries, traces = study.ledger.summaries(keys), study.ledger.traces(keys)
        for record in page:
            jobs = [{"summary": summaries[key], "trace": traces[key]} if key in traces else None for key in record.jobs]
            yield _line({"record": vars(record), "jobs": jobs})


def _plan_lines(study: StoredStudy, instances: Mapping[str, str]) -> Iterator[bytes]:
    """Only the routes: pricing gives all else."""
    city, zone_count = "", 0
    for record in study.stream():
        if record.jobs and record.city != city:
            city, zone_count = record.city, len(study.ledger.city(record.city)["zones"])
        plans = {key: json.loads(plan) for key, plan in study.ledger.plans(record.jobs).items()}
        parts = [_routes_of(plans[key]) if key in plans else None for key in record.jobs]
        zones, haul = parts[:zone_count], next(iter(parts[zone_count:]), None)
        yield _line({"run": record.key, "instance": instances.get(record.city), "zones": zones, "haul": haul})


def _routes_of(plan: Mapping[str, Any]) -> dict[str, Any]:
    routes = [{key: route[key] for key in ("vehicle", "stops", "charges") if key in route} for route in plan["routes"]]
    return {"name": plan["name"], "routes": routes}


def _line(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"
