"""Random numbers for kernels: SplitMix64 (Steele, Lea and Flood, 2014), whose whole state is one word."""

import numpy as np
from numpy.typing import NDArray

from voltsweep.solvers.kernel.jit import inlined

Stream = NDArray[np.uint64]
GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)


def new_stream(seed: int) -> Stream:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64).astype(np.uint64)


@inlined
def scramble(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def uniform(stream: Stream) -> float:
    """In [0, 1)."""
    stream[0] += GOLDEN_STEP
    return float(np.int64(scramble(stream[0]) >> np.uint64(11))) * 2.0**-53


@inlined
def below(stream: Stream, limit: int) -> int:
    """One of 0 … limit - 1."""
    return int(uniform(stream) * limit)
