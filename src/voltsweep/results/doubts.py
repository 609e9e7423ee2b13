"""Reasons to doubt runs that look fine. They hold for sweeps and tunings alike."""

import numpy as np
import pandas as pd

from voltsweep.results.runs import Runs
from voltsweep.results.wording import count_of, listed

# Percent. A new record on a public instance is smaller, and so is the rounding of a printed total.
_SUSPECT_BELOW = 0.5
_OVERRUN, _USED_UP = 1.1, 0.8  # of a budget
_CLEARLY_MORE = 1.3  # times the processor time of others
_SHORTEST_JUDGED = 0.1  # seconds; processor time is counted in hundredths
_MOST_NAMED = 3


def doubts(runs: Runs) -> list[str]:
    found = (_overruns(runs), _more_processor_time(runs), _starved(runs), _below_reference(runs), _other_costs(runs))
    return [doubt for doubt in found if doubt]


def _overruns(runs: Runs) -> str | None:
    timing = runs.timing.join(runs.table.reindex(columns=["setting"]))
    by_setting = timing.groupby("setting", sort=False)
    shares = by_setting["used"].mean()[by_setting["overrun"].mean() > _OVERRUN]
    if shares.empty:
        return None
    return (
        f"{_with_factors(shares)} overran the budget of seconds, on average by that factor in a run's slowest zone. "
        "Comparisons with settings that kept to it are not fair. Check how the solver is told its time limit."
    )


def _more_processor_time(runs: Runs) -> str | None:
    """Than the settings with the same budget on the same city. One that stopped early by itself is no measure."""
    timing = runs.timing.dropna(subset="processor")
    timing = timing[(timing["used"] >= _USED_UP) & (runs.table["seconds"][timing.index] >= _SHORTEST_JUDGED)]
    if timing.empty:
        return None
    rows = runs.table.loc[timing.index]
    budgets = [rows[name].astype(str) for name in rows.columns if name.startswith("budget.")]
    contest = timing.groupby([runs.about["city"][timing.index], *budgets], dropna=False).ngroup().rename("contest")
    shares = timing["processor"].groupby([contest, rows["setting"]], sort=False).mean()
    lower = shares.groupby(level="contest").quantile(0.25, interpolation="lower")
    rivals = pd.DataFrame({"own": shares, "others": lower.reindex(shares.index, level="contest")})
    sums = rivals[shares.groupby(level="contest").transform("size") > 1].groupby(level="setting", sort=False).sum()
    factors = (sums["own"] / sums["others"].where(sums["others"] > 0)).dropna()
    if not (factors > _CLEARLY_MORE).any():
        return None
    return (
        f"{_with_factors(factors[factors > _CLEARLY_MORE])} got that much more processor time than other settings "
        f"with the same budget, such as {factors.idxmin()}, so a lead may only reflect that. The column cpu_seconds "
        "has it. A budget with “clock: cpu” counts processor time for all."
    )


def _with_factors(factors: "pd.Series[float]") -> str:
    largest = factors.sort_values(ascending=False, kind="stable")
    return listed([f"{setting} ({factor:,.1f} times)" for setting, factor in largest.items()], _MOST_NAMED)


def _other_costs(runs: Runs) -> str | None:
    if "other_cost_stated" not in runs.table:
        return None
    settings = runs.table["setting"][runs.table["other_cost_stated"] > 0]
    names = listed(list(settings.unique()), _MOST_NAMED)
    return (
        f"In {count_of(len(settings), 'run')}, {names} stated a cost that differs "
        "from the price of its plan, so it may have solved another problem, for example with rounded distances. "
        "All figures use the price. “voltsweep solve” shows both."
    )


def _below_reference(runs: Runs) -> str | None:
    suspect = runs.table[runs.table["gap"].round(9) < -_SUSPECT_BELOW]
    if suspect.empty:
        return None
    names, row = list(suspect["instance"].unique()), int(np.nanargmin(runs.table["gap"]))
    furthest, about = runs.table.iloc[row], runs.about.iloc[row]
    name = " · ".join(
        filter(None, [furthest["setting"], furthest["instance"], about["case"], f"seed {furthest['seed']}"])
    )
    count = "1 run is well below its" if len(suspect) == 1 else f"{len(suspect):,} runs are well below their"
    return (
        f"{count} reference, on {listed(names, _MOST_NAMED)}: {name} costs {furthest['total_cost']:,.2f} against "
        f"{about['reference']:,.2f}, which is {-furthest['gap']:.2f}% less. "
        "A different convention is likelier than a record. Check that the reference has the same rounding "
        "(rules.rounding), units, vehicle costs and limits"
        f"{', and that it holds for each variant' if runs.about['case'][suspect.index].any() else ''}."
    )


def _starved(runs: Runs) -> str | None:
    if "core_share" not in runs.table:
        return None
    overran = runs.timing.index[runs.timing["overrun"] > _OVERRUN]  # those did not search less
    if (shares := runs.table["core_share"].drop(overran).dropna()).empty:
        return None
    return (
        f"In {len(shares):,} of {len(runs.table):,} runs, a job with a budget in seconds got well under a core "
        f"(as little as {shares.min():.0%}), so it searched less than its budget suggests. The column core_share "
        "marks them. Use fewer workers, or a machine that does nothing else."
    )
