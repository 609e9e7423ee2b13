"""Two studies side by side. Their runs are paired by setting, instance and seed, and the instance is the unit."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from voltsweep.engine.stored_study import StoredStudy
from voltsweep.errors import InputError, suggest
from voltsweep.results.statistics import ALPHA, compare_all, fewest_instances, holm
from voltsweep.results.wording import count_of, listed, p_clause, places_to_show, signed

_PAIRED_BY = ["instance", "case", "seed"]
_FEWEST_SEEDS = 3  # for an interval on one instance


@dataclass(frozen=True)
class StudyComparison:
    """Every change is in percent of the first study's cost, so a negative one speaks for the second."""

    first: str
    second: str
    verdict: list[str]
    """A sentence for each row of `settings`."""
    cautions: list[str]
    """What was left out, and what else differs between the studies."""
    settings: pd.DataFrame = field(repr=False)
    """A row for each pair of settings, with the effect, its interval and the test."""
    instances: pd.DataFrame = field(repr=False)
    """A row for each pair of settings and each instance. Those that moved most come first."""

    def to_dict(self) -> dict[str, Any]:
        """As `voltsweep compare --json` prints it."""
        tables = {"settings": self.settings, "instances": self.instances}
        rows = {name: rows.astype(object).where(rows.notna(), None).to_dict("records") for name, rows in tables.items()}
        return {"first": self.first, "second": self.second, "verdict": self.verdict, "cautions": self.cautions, **rows}


def compare_studies(first: StoredStudy, second: StoredStudy, chosen: tuple[str, str] | None = None) -> StudyComparison:
    """`chosen` is a setting of each. Without it, settings of the same name are paired, or else the two lone ones."""
    names, runs = (first.name, second.name), (_runs(first), _runs(second))
    by_setting = [dict(list(frame.groupby("setting", sort=False))) for frame in runs]
    matches = _matches(names, [list(map(str, settings)) for settings in by_setting], chosen)
    pairs = pd.concat(
        by_setting[0][a].merge(by_setting[1][b], on=_PAIRED_BY, suffixes=("_first", "_second")) for a, b in matches
    )
    if pairs.empty:
        have = "; ".join(f"'{name}' has {_extent(frame)}" for name, frame in zip(names, runs, strict=True))
        raise InputError(f"the two have no finished runs on the same instance and variant with the same seed: {have}")
    pairs["log_ratio"] = _log_ratios(pairs["cost_first"].to_numpy(), pairs["cost_second"].to_numpy())
    instances = _by_instance(pairs)
    settings = _by_setting(pairs, instances, names)
    del instances["log_ratio"]
    instances = instances.sort_values("change", key=lambda change: -change.abs(), kind="stable", ignore_index=True)
    cautions = _cautions(names, runs, pairs, None if chosen else matches)
    verdict = [_sentence(row, names) for row in settings.to_dict("records")]
    return StudyComparison(*names, verdict, cautions, settings, instances)


def _runs(stored: StoredStudy) -> pd.DataFrame:
    """Of a tuning, the runs on its test instances. Its trials are on other settings in every tuning."""
    is_tuning = stored.entry.kind == "tuning"
    rows = [
        {
            "setting": record.setting,
            "instance": record.asked["instance"],
            "case": record.case,
            "seed": record.asked["seed"],
            "city": record.city,
            "budget": str([item for item in record.asked.items() if item[0].startswith("budget.") and item[1]]),
            "cost": record.metrics["total_cost"] if record.status == "ok" else math.nan,
            "seconds": record.metrics.get("seconds", math.nan),
        }
        for record in stored.stream()
        if record.role == "solve" and record.status != "pending"
        if not is_tuning or record.tags.get("stage") == "cross_check"
    ]
    if not rows:
        where = " on test instances, which are what is compared of a tuning" if is_tuning else ""
        raise InputError(f"'{stored.name}' has no finished runs{where}")
    return pd.DataFrame(rows)


def _extent(runs: pd.DataFrame) -> str:
    cities = (runs["instance"] + " " + runs["case"]).str.strip()
    return f"{listed(list(cities.unique()))}, with the seeds {listed(list(map(str, runs['seed'].unique())))}"


def _matches(names: tuple[str, str], have: list[list[str]], chosen: tuple[str, str] | None) -> list[tuple[str, str]]:
    if chosen:
        for name, settings, setting in zip(names, have, chosen, strict=True):
            if setting not in settings:
                raise InputError(f"'{name}' has no finished run of '{setting}'. {suggest(setting, settings)}")
        return [chosen]
    theirs = set(have[1])
    if common := [(setting, setting) for setting in have[0] if setting in theirs]:
        return common
    if len(have[0]) == len(have[1]) == 1:
        return [(have[0][0], have[1][0])]
    raise InputError(
        f"the two have no setting of the same name: '{names[0]}' has {listed(have[0])}, and '{names[1]}' has "
        f"{listed(have[1])}. Name one of each: --setting FIRST --setting SECOND"
    )


def _log_ratios(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """In logarithms a doubling and a halving weigh the same, so the test does not depend on which study is first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(first == second, 0.0, np.log(second) - np.log(first))
    return np.where(np.isfinite(ratios), ratios, np.nan)


def _percent(log_ratio: Any) -> Any:
    return 100 * np.expm1(log_ratio)


def _by_instance(pairs: pd.DataFrame) -> pd.DataFrame:
    """Seeds and variants of one instance are no independent evidence, so they are averaged first."""
    keys, figures = ["setting_first", "setting_second", "instance"], ["cost_first", "cost_second", "log_ratio"]
    by_seed = pairs.dropna(subset="log_ratio").groupby([*keys, "seed"], sort=False)[figures].mean()
    groups = by_seed.groupby(keys, sort=False)
    table, seeds = groups.mean(), groups.size()
    margin = stats.t.ppf(1 - ALPHA / 2, seeds - 1) * groups["log_ratio"].sem().where(seeds >= _FEWEST_SEEDS)
    ends = {"change": 0, "change_low": -margin, "change_high": margin}
    changes = {name: _percent(table["log_ratio"] + shift) for name, shift in ends.items()}
    return table.assign(seeds=seeds, **changes).reset_index()


def _by_setting(pairs: pd.DataFrame, instances: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    for (first, second), own in pairs.groupby(["setting_first", "setting_second"], sort=False):
        ratios = instances.loc[instances["setting_first"] == first, "log_ratio"].tolist()
        [test] = compare_all({"second": ratios, "first": [0.0] * len(ratios)})
        low, high = test.interval or (math.nan, math.nan)
        rows.append(
            {
                "setting_first": first,
                "setting_second": second,
                "pairs": len(own),
                "feasible_first": int(own["cost_first"].count()),
                "feasible_second": int(own["cost_second"].count()),
                "seconds_first": own["seconds_first"].mean(),
                "seconds_second": own["seconds_second"].mean(),
                "instances": test.instances,
                "lower": test.wins,
                "higher": test.losses,
                "equal": test.ties,
                "mean_change": _percent(test.mean_difference),
                "effect": _percent(test.effect),
                "effect_low": _percent(low),
                "effect_high": _percent(high),
                "p_value": test.p_value,
                "better": test.better and (names if names[0] != names[1] else (first, second))[test.better == "second"],
            }
        )
    # A setting whose runs are all the same in both, as after a rebuild of another algorithm, is no test.
    tested = [row for row in rows if row["lower"] + row["higher"]]
    for row, p_value in zip(tested, holm([row["p_value"] for row in tested]), strict=True):
        row |= {"p_value": p_value, "better": row["better"] if p_value < ALPHA else None}
    return pd.DataFrame([row | {"instances_needed": fewest_instances(len(tested))} for row in rows])


def _sentence(row: dict[Any, Any], names: tuple[str, str]) -> str:
    first, second = row["setting_first"], row["setting_second"]
    subject = first if first == second else f"{second} against {first}"
    differing, instances = row["lower"] + row["higher"], count_of(row["instances"], "instance")
    if not row["instances"]:
        return f"{subject}: no pair of runs is feasible in both."
    if not differing:
        return f"{subject}: the costs are the same on {'all ' * (row['instances'] > 1)}{instances}."
    places = places_to_show(row["effect"])
    counts = f"lower on {row['lower']}, higher on {row['higher']} and the same on {row['equal']} of {instances}"
    effect = f"{'where they differ, ' * bool(row['equal'])}the typical change is {signed(row['effect'], places)}%"
    if differing < row["instances_needed"]:
        evidence = f". That is too few to tell it from chance: it takes {row['instances_needed']} that differ."
    else:
        interval = f"95% interval {signed(row['effect_low'], places)}% to {signed(row['effect_high'], places)}%"
        winner = f"'{row['better']}'" if names[0] != names[1] else row["better"]
        outcome = f"{winner} is better" if pd.notna(row["better"]) else "That may be chance"
        evidence = f" ({interval}; {p_clause(row['p_value'])}). {outcome}."
    feasible = ""
    if row["feasible_first"] != row["feasible_second"]:
        feasible = (
            f" That counts only pairs that are feasible in both: of {count_of(row['pairs'], 'run')}, "
            f"{row['feasible_first']:,} are feasible in '{names[0]}' and {row['feasible_second']:,} in '{names[1]}'."
        )
    where = f" in '{names[1]}'" if names[0] != names[1] else ""
    return f"{subject}: the cost{where} is {counts}; {effect}{evidence}{feasible}"


def _cautions(
    names: tuple[str, str],
    runs: tuple[pd.DataFrame, pd.DataFrame],
    pairs: pd.DataFrame,
    matches: list[tuple[str, str]] | None,
) -> list[str]:
    cautions = []
    for name, frame, side in zip(names, runs, ("setting_first", "setting_second"), strict=True):
        is_paired = frame["setting"].isin(pairs[side])
        if matches and (alone := list(frame.loc[~is_paired, "setting"].unique())):
            cautions.append(f"These settings of '{name}' have no partner: {listed(alone)}.")
        if (unpaired := int(is_paired.sum()) - len(pairs)) > 0:
            cautions.append(f"Left out for lack of a finished partner: {count_of(unpaired, 'run')} of '{name}'.")
    if lacking := int(pairs["log_ratio"].isna().sum()):
        cautions.append(f"Left out because a run failed, is infeasible or costs nothing: {count_of(lacking, 'pair')}.")
    if edited := list(pairs.loc[pairs["city_first"] != pairs["city_second"], "instance"].unique()):
        cautions.append(f"These instances have the same name in both, but not the same content: {listed(edited)}.")
    if budgets := int((pairs["budget_first"] != pairs["budget_second"]).sum()):
        cautions.append(f"The budgets differ in {count_of(budgets, 'pair')}.")
    return cautions
