"""What a model would have tried next, and what it would have raced."""

from collections.abc import Callable, Iterator

import numpy as np

from voltsweep.studies.tuning.space.candidates import Judge, descended, different, distinct, drawn, near
from voltsweep.studies.tuning.space.dimensions import Floats
from voltsweep.studies.tuning.surrogate.model import Model

_ANYWHERE, _NEARBY, _POOL = 1000, 1000, 600
_BOLDNESS = 1.5  # settings a little off the best say most about where the best lies


def by_thompson(
    model: Model, count: int, is_open: Callable[[Floats], bool], usable: Judge, chance: np.random.Generator
) -> Iterator[Floats]:
    """The best guess first. Then the best of one plausible truth after another, which is Thompson's sampling."""
    space, known = model.space, model.rows[model.tried]
    anywhere = usable(drawn(space, _ANYWHERE, chance))
    starts = np.vstack([known, anywhere])
    optima = descended(space, starts[different(space, starts, model.promise(starts), 3)], model.promise, usable, chance)
    centres = np.vstack([optima, optima[:1], known[np.argsort(model.promise(known))[:8]]])
    strides = np.exp(chance.uniform(np.log(0.03), np.log(0.35), (_NEARBY, 1)))
    pool = distinct(np.vstack([optima, usable(near(space, centres, _NEARBY, strides, chance)), anywhere]))
    promise = model.promise(pool)
    hopeful = np.argsort(promise - 3 * _BOLDNESS * model.doubt(pool), kind="stable")
    kept = np.union1d(hopeful[: 2 * _POOL // 3], np.argsort(promise, kind="stable")[: _POOL // 3])
    pool, promise = pool[kept], promise[kept]
    draws = promise + _BOLDNESS * model.deviations(pool, 2 * count, chance)
    for values in (promise, *draws):
        best = next((pool[number] for number in np.argsort(values) if is_open(pool[number])), None)
        if best is None:
            return
        yield best


def optima(model: Model, count: int, usable: Judge, chance: np.random.Generator) -> Floats:
    """Where the model expects the lowest responses, tried or not."""
    space, known = model.space, model.rows[model.tried]
    starts = known[different(space, known, model.expected(known), count + 1)]
    ends = descended(space, starts, model.expected, usable, chance)
    ends = descended(space, ends, model.expected, usable, chance)
    return ends[different(space, ends, model.expected(ends), count, 0.02)]


def leaders(model: Model, count: int) -> list[int]:
    """Trials with a feasible run: the best by the model, by their own runs, and of other regions, in turn."""
    numbers = np.flatnonzero(model.evidence.feasible)
    estimates, evidence = model.estimates()[numbers], model.evidence
    doubt = np.sqrt((evidence.noise or 0) / evidence.feasible[numbers])
    alone = np.lexsort((evidence.means[numbers] + doubt, evidence.troubled[numbers] > 0))
    by_model, apart = (
        np.argsort(estimates, kind="stable"),
        different(model.space, model.rows[numbers], estimates, count),
    )
    turns = [by_model[0], alone[0], *apart[1:], *by_model]
    return [int(numbers[place]) for place in dict.fromkeys(turns)][:count]
