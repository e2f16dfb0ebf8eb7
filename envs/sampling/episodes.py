"""Which episodes are played. All of an episode's draws follow from (seed, episode number)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from copace.envs import limits
from copace.envs.arrays import Episodes, IntArray
from copace.envs.errors import InputError
from copace.envs.sampling.hashing import derive
from copace.envs.scenarios.scenario import Scenario

# An environment plays episodes 0, 1, ... Our own training, validation and tuning start far from
# them and from each other. The test split starts beyond any number that a reset accepts.
_RANGE, _LAST_EPISODE = 1 << 56, 1 << 62
TRAINING_EPISODES, VALIDATION_EPISODES, TUNING_EPISODES = _RANGE, 2 * _RANGE, 3 * _RANGE
_TEST_EPISODES = 1 << 63
# `place` counts from the start of the range, and says which episode of a trace is played.
_RECORD = np.dtype([("key", np.uint64), ("place", np.int64), ("test", bool)], align=True)


def check_split(split: object, scenario: Scenario) -> str:
    if split not in ("train", "test"):
        raise InputError(f'split must be "train" or "test", not {split!r}')
    if split == "test" and scenario.trace and not scenario.trace.tests:
        raise InputError(
            'split="test" needs test episodes, and this trace has none: give it `episodes` '
            'and `test`, or use split="train"'
        )
    return str(split)


def episode_keys(seeds: int | list[int], numbers: Iterable[int], split: str = "train") -> Episodes:
    """`seeds` is one seed, or one for each number."""
    counters = np.fromiter(numbers, np.uint64)
    each_seed = seeds if isinstance(seeds, list) else [seeds]
    parents = np.array([limits.check_seed(seed) for seed in each_seed], np.uint64)
    episodes = np.zeros(len(counters), _RECORD)
    episodes["place"], episodes["test"] = counters % np.uint64(_RANGE), split == "test"
    episodes["key"] = derive(parents, counters + np.uint64(_TEST_EPISODES * (split == "test")))
    return episodes


def trace_episodes(scenario: Scenario, episodes: Episodes) -> IntArray:
    """Which of the trace's episodes each one replays: its split's, in order and then again."""
    assert scenario.trace is not None
    train, test = map(scenario.trace.episodes, (False, True))
    places = episodes["place"]
    return np.where(episodes["test"], test.start + places % len(test), places % len(train))


def episode_lengths(scenario: Scenario, episodes: Episodes) -> IntArray:
    """Real rounds. Those of a shorter episode of a trace are followed by worthless ones."""
    if not scenario.trace:
        return np.full(len(episodes), scenario.horizon, np.int64)
    rows = np.diff(scenario.trace.starts)[trace_episodes(scenario, episodes)]
    return np.minimum(rows, scenario.horizon).astype(np.int64)


class EpisodeCounter:
    """Hands out episodes: a seed starts at episode 0, and each reset takes the next ones."""

    def __init__(self, split: str) -> None:
        # No seed is chosen before the first reset, or pickled clones would all play alike.
        self._seeds: int | list[int] | None = None
        self._next, self._split = 0, split

    def take(self, count: int, seed: Any, options: Mapping[str, Any] | None) -> Episodes:
        """A list of seeds gives each copy its own. options["episode"] says where to start."""
        seeds, first = self._seeds, self._next
        if seed is not None:
            seeds, first = (list(seed) if np.ndim(seed) else seed), 0
        elif seeds is None:
            seeds = int(np.random.default_rng().integers(2**63))
        if options and "episode" in options:
            first = limits.check_count("episode", options["episode"], _LAST_EPISODE, least=0)
        if not isinstance(seeds, list):
            episodes, taken = episode_keys(seeds, range(first, first + count), self._split), count
        elif len(seeds) == count:
            episodes, taken = episode_keys(seeds, [first] * count, self._split), 1
            # In a trace, copies with different seeds play different episodes too.
            ranks = {seed: rank for rank, seed in enumerate(dict.fromkeys(seeds))}
            episodes["place"] = first % _RANGE * len(ranks) % _RANGE
            episodes["place"] += [ranks[seed] for seed in seeds]
        else:
            raise InputError(f"got {len(seeds)} seeds for {count} copies")
        self._seeds, self._next = seeds, first + taken
        return episodes
