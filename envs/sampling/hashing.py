"""Random numbers as hashes. Each rule also works on numpy arrays, from Python."""

import numpy as np

from copace.envs.arrays import FloatArray, KeyArray
from copace.envs.jit.compiler import rule

# Each round has this many streams. The first are the rows of its draws; these are the rest.
STREAMS = 4096
COMMON_FACTOR, POLICY, MARKET = STREAMS - 1, STREAMS - 2, STREAMS - 3
ORDER = 2100  # And on, one for each member.
BEFORE_PLAY = -1  # The round in which budgets are drawn.


@rule
def splitmix(key: KeyArray, counter: KeyArray) -> KeyArray:
    """Output number `counter` of SplitMix64."""
    word = key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@rule
def uniform(key: KeyArray, round_index: int, stream: int) -> FloatArray:
    """Strictly between 0 and 1."""
    counter = np.uint64((round_index + 1) * STREAMS + stream)
    return (np.int64(splitmix(key, counter) >> np.uint64(12)) + 0.5) * 2.0**-52  # type: ignore


def uniforms(keys: KeyArray, round_index: int, streams: range) -> FloatArray:
    """Shaped (streams, keys)."""
    return uniform(keys, round_index, np.array(streams)[:, None])  # type: ignore[arg-type]


def derive(parents: KeyArray, counters: KeyArray | int) -> KeyArray:
    """Keys that are unrelated to their parents' draws and to each other."""
    mixed = splitmix(parents, np.zeros(1, np.uint64))
    return splitmix(mixed, np.atleast_1d(np.asarray(counters, np.uint64)))
