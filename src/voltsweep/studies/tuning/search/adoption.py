"""Take over trials that the ledger has and no record names: those of the first release, whose sampler kept none."""

from collections import defaultdict
from collections.abc import Sequence

from voltsweep.engine.records import RunRecord
from voltsweep.engine.requests import plain
from voltsweep.studies.tuning.bench import Bench, Setting
from voltsweep.studies.tuning.search.record import Entry, Record
from voltsweep.studies.tuning.search.rounds import Case, Order, Proposal, Round
from voltsweep.studies.tuning.search.schedule import Schedule
from voltsweep.studies.tuning.space.dimensions import Choice
from voltsweep.studies.tuning.space.settings import Params, Space


def adopt(records: Sequence[RunRecord], bench: Bench, space: Space, schedule: Schedule) -> Record:
    tunable = bench.tuning.tunable
    instances = {city.key: number for number, city in enumerate(bench.tuning.train)}
    settings: dict[int, Params] = {}
    runs: defaultdict[tuple[int, str], list[RunRecord]] = defaultdict(list)
    for record in records:
        if (stage := record.tags.get("stage")) in ("optuna", "race"):
            number = int(record.asked["label"].rpartition(" ")[2])
            settings.setdefault(number, _params(record, space))
            if record.city in instances:
                runs[number, str(stage)].append(record)

    def cases(number: int, stage: str) -> list[Case]:
        return [(instances[record.city], record.asked["seed"]) for record in runs[number, stage]]

    proposals, first, later = [], [], []
    for number in range(max(settings, default=-1) + 1):
        # A refused trial of the last batch left no trace. Its number stays taken, since labels are part of keys.
        refusal = tunable.refusal(settings[number]) if number in settings else "the algorithm refused it"
        proposals.append(Proposal(settings.get(number, {}), refusal))
        if not refusal and cases(number, "optuna"):
            first.append(Order(number, "optuna", cases(number, "optuna")))
            later += [Order(number, "race", cases(number, "race"))] if cases(number, "race") else []
    adopted = Record(tunable.default.algorithm.version, schedule)
    if not first or not _is_of_this_code(runs[first[0].trial, "optuna"][0], first[0], proposals, bench):
        return adopted
    adopted.entries = [Entry(Round("search", proposals, first)), *([Entry(Round("final", [], later))] if later else [])]
    spent = sum(entry.round.solves for entry in adopted.entries)
    if (len(proposals) == schedule.trials and len(later) <= schedule.finalists) or spent == schedule.solves:
        return adopted
    adopted.schedule = schedule._replace(solves=None, trials=len(proposals), search=0)
    return adopted.under(schedule)


def _params(record: RunRecord, space: Space) -> Params:
    params = {}
    for name, dimension in space.dimensions.items():
        cell = record.asked.get(f"param.{name}")
        options = dimension.options if isinstance(dimension, Choice) else []
        params[name] = next((option for option in options if plain(option) == cell), cell)
    return space.params(space.deactivated(space.rows([params]))[0])


def _is_of_this_code(record: RunRecord, order: Order, proposals: Sequence[Proposal], bench: Bench) -> bool:
    setting = Setting.of_trial(order.trial, order.stage, proposals[order.trial].params)
    return bench.requests(setting, order.cases[:1])[0].key == record.key
