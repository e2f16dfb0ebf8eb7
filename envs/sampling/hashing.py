"""Counter-based random numbers. Each rule also works on numpy arrays, from Python."""

import numpy as np

from copace.envs.arrays import FloatArray, KeyArray
from copace.envs.jit.compiler import rule

# Each round has this many streams. The first are the rows of its draws; these are the rest.
STREAMS = 4096
COMMON_FACTOR = STREAMS - 1  # Of correlated values.
POLICY = STREAMS - 2  # Derives a policy's own seeds.
MARKET = STREAMS - 3  # Derives the keys of an episode's market.
POOL = STREAMS - 4  # Draws the partners from a pool.
RECORDED_POOL = STREAMS - 5  # Draws the recorded policy from one.
ORDER = 2100  # The public order of messages. It takes one stream for each member.
BEFORE_PLAY = -1  # The round in which budgets are drawn.


@rule
def splitmix(key: KeyArray, counter: KeyArray) -> KeyArray:
    """Return output number `counter` of SplitMix64."""
    word = key + (counter + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@rule
def uniform(key: KeyArray, round_index: int, stream: int) -> FloatArray:
    """Return the uniform draw of a key, round and stream. It is strictly between 0 and 1."""
    counter = np.uint64((round_index + 1) * STREAMS + stream)
    # Exactly (the top 52 bits + 0.5) / 2**52. AVX2 cannot convert a vector of integers to floats.
    bits = splitmix(key, counter)  # type: ignore[arg-type]
    from_1_to_2 = np.uint64(bits >> np.uint64(12) | np.uint64(0x3FF << 52))
    return from_1_to_2.view(np.float64) - (1 - 2.0**-53)  # type: ignore


def uniforms(keys: KeyArray, round_index: int, streams: range) -> FloatArray:
    """Return a round's uniform draws, shaped (streams, keys)."""
    return uniform(keys, round_index, np.array(streams)[:, None])  # type: ignore[arg-type]


def derive(parents: KeyArray, counters: KeyArray | int) -> KeyArray:
    """Return keys that are independent of their parents' draws and of each other."""
    mixed = splitmix(parents, np.zeros(1, np.uint64))
    return splitmix(mixed, np.atleast_1d(np.asarray(counters, np.uint64)))
