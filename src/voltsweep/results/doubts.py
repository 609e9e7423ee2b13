"""Reasons to doubt runs that look fine. They hold for sweeps and tunings alike."""

from voltsweep.results.runs import Runs
from voltsweep.results.wording import listed

# Percent. A new record on a public instance is smaller, and so is the rounding of a printed total.
SUSPECT_BELOW = 0.5
_MOST_NAMED = 3


def doubts(runs: Runs) -> list[str]:
    return [doubt for doubt in (_below_reference(runs), _starved(runs)) if doubt]


def _below_reference(runs: Runs) -> str | None:
    suspect = runs.table[runs.table["gap"].round(9) < -SUSPECT_BELOW]
    if suspect.empty:
        return None
    names, furthest = list(suspect["instance"].unique()), suspect.loc[suspect["gap"].idxmin()]
    about = runs.about.loc[furthest.name]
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
    shares = runs.table["core_share"].dropna()
    return (
        f"In {len(shares):,} of {len(runs.table):,} runs, a job with a budget in seconds got well under a core "
        f"(as little as {shares.min():.0%}), so it searched less than its budget suggests. The column core_share "
        "marks them. Use fewer workers, or a machine that does nothing else."
    )
