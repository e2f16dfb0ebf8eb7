"""Which episodes are played. An episode's draws follow from its seed, split and number."""

import copy
import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from copace.envs import limits
from copace.envs.arrays import Episodes, IntArray
from copace.envs.errors import InputError
from copace.envs.sampling.hashing import derive
from copace.envs.scenarios.scenario import Market
from copace.envs.schema import is_list_or_array

# An environment plays episodes 0, 1, ... Our own training, validation and tuning start far from
# them and from each other. The test split starts beyond any number that a reset accepts.
_RANGE = 1 << 56
_LAST_EPISODE = 1 << 62
TRAINING_EPISODES = _RANGE
VALIDATION_EPISODES = 2 * _RANGE
TUNING_EPISODES = 3 * _RANGE
_FIRST_EPISODE = {"train": 0, "validation": VALIDATION_EPISODES, "test": 1 << 63}
# `key` seeds the draws. `place` counts from the start of the range, and picks a trace's episode.
_RECORD = np.dtype([("key", np.uint64), ("place", np.int64), ("test", bool)], align=True)


def check_split(split: object, scenario: Market | None = None) -> str:
    """Return `split` if it names a split that the scenario has, and raise InputError if not."""
    if not isinstance(split, str) or split not in _FIRST_EPISODE:
        raise InputError(f'split must be "train", "validation" or "test", not {split!r}')
    if split == "test" and scenario and scenario.trace and not scenario.trace.tests:
        raise InputError(
            'split="test" needs test episodes, and this trace has none: give it `episodes` '
            'and `test`, or use split="train"'
        )
    return split


def episode_keys(seeds: int | list[int], numbers: Iterable[int], split: str = "train") -> Episodes:
    """Return the records that identify some episodes.

    Args:
        seeds: One seed for all episodes, or one for each.
        numbers: The episodes' numbers within the split.
        split: "train", "validation" or "test". A trace validates on its training episodes.
    """
    counters = np.fromiter(numbers, np.uint64)
    seed_list = seeds if isinstance(seeds, list) else [seeds]
    parents = np.array([limits.check_seed(seed) for seed in seed_list], np.uint64)
    episodes = np.zeros(len(counters), _RECORD)
    episodes["key"] = derive(parents, counters + np.uint64(_FIRST_EPISODE[split]))
    episodes["place"] = counters % np.uint64(_RANGE)
    episodes["test"] = split == "test"
    return episodes


def digest_episodes(episodes: Episodes) -> str:
    """Return a SHA-256 that is equal only for the same episodes, in the same order."""
    fields = (episodes[name].tobytes() for name in ("key", "place", "test"))
    return hashlib.sha256(b"".join(fields)).hexdigest()


def trace_episodes(scenario: Market, episodes: Episodes) -> IntArray:
    """Return which of the trace's episodes each one replays: its split's, in order, repeating."""
    assert scenario.trace is not None
    train = scenario.trace.episodes(False)
    test = scenario.trace.episodes(True)
    places = episodes["place"]
    return np.where(episodes["test"], test.start + places % len(test), places % len(train))


def episode_lengths(scenario: Market, episodes: Episodes) -> IntArray:
    """Return each episode's number of real rounds.

    An episode of a trace may be shorter than the horizon. It is padded with rounds of no value.
    """
    if not scenario.trace:
        return np.full(len(episodes), scenario.horizon, np.int64)
    rows = np.diff(scenario.trace.starts)[trace_episodes(scenario, episodes)]
    return np.minimum(rows, scenario.horizon).astype(np.int64)


class EpisodeCounter:
    """Hands out episodes: a seed starts at episode 0, and each reset takes the next ones.

    Attributes:
        seeds: The seed or seeds in use. None before the first reset, or else pickled clones of an
            environment would all play the same episodes.
    """

    def __init__(self, split: str) -> None:
        self.seeds: int | list[int] | None = None
        self._next_number = 0
        self._split = split
        # Environments that a list of seeds left out, with the counter that they go on with.
        self._unseeded: list[tuple[set[int], EpisodeCounter]] = []

    def take(self, count: int, seed: Any, options: Mapping[str, Any] | None) -> Episodes:
        """Return the next `count` episodes.

        Args:
            count: How many episodes.
            seed: A seed to start again from, a list of `count` seeds, or None to go on. As in
                Gymnasium, a None in the list lets that environment go on.
            options: Those of `reset`. `options["episode"]` is the number to start at.
        """
        seeds = self.seeds
        first = self._next_number
        unseeded = self._unseeded
        if is_list_or_array(seed):
            seeds = [_random_seed() if entry is None else entry for entry in seed]
            first = 0
            unseeded = self._counters_of({at for at, entry in enumerate(seed) if entry is None})
        elif seed is not None:
            seeds, first, unseeded = seed, 0, []
        elif seeds is None:
            seeds = _random_seed()
        if options and "episode" in options:
            first = limits.check_count("episode", options["episode"], _LAST_EPISODE, least=0)

        if not isinstance(seeds, list):
            episodes = episode_keys(seeds, range(first, first + count), self._split)
            self._next_number = first + count
        elif len(seeds) == count:
            episodes = episode_keys(seeds, [first] * count, self._split)
            # In a trace, environments with different seeds play different episodes too.
            ranks = {seed: rank for rank, seed in enumerate(dict.fromkeys(seeds))}
            episodes["place"] = first % _RANGE * len(ranks) % _RANGE
            episodes["place"] += [ranks[seed] for seed in seeds]
            self._next_number = first + 1
        else:
            raise InputError(f"got {len(seeds)} seeds for {count} independent environments")
        for envs, counter in unseeded:
            episodes[list(envs)] = counter.take(count, None, options)[list(envs)]
        self.seeds = seeds
        self._unseeded = unseeded
        return episodes

    def _counters_of(self, envs: set[int]) -> list[tuple[set[int], "EpisodeCounter"]]:
        """Return these environments in groups, each with a counter that goes on as it would."""
        if self.seeds is None:
            return []
        own = copy.copy(self)
        own._unseeded = []
        groups = [(group & envs, counter) for group, counter in self._unseeded]
        groups.append((envs.difference(*(group for group, _ in groups)), own))
        return [(group, counter) for group, counter in groups if group]


def _random_seed() -> int:
    return int(np.random.default_rng().integers(2**63))
