"""How much each parameter matters."""

import numpy as np

from voltsweep.studies.tuning.surrogate.model import Model

_DRAWS = 600


def importances(model: Model) -> dict[str, float]:
    """Sobol's total effects in the model, as shares, the largest first.

    Each is how much the response changes when that parameter alone is drawn again. So one that is seldom active
    counts for less, and what a choice switches on counts for the choice too.
    """
    space, chance = model.space, np.random.default_rng(0)
    positions, others = chance.random((2, _DRAWS, len(space)))
    rows = space.all_at(positions)
    before, effects = model.promise(rows), {}
    for name, column in space.columns.items():
        changed = space.all_at(np.where(np.arange(len(space)) == column, others, positions))
        allowed = space.allows(rows) & space.allows(changed)
        effects[name] = float(np.square(model.promise(changed) - before) @ allowed)
    total = sum(effects.values())
    if total < 1e-6 * _DRAWS:
        return {}
    return {name: effects[name] / total for name in sorted(effects, key=lambda name: -effects[name])}
