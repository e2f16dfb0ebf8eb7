"""Which episodes a reset plays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.envs import limits
from copace.envs.arrays import Keys
from copace.envs.core.draws import episode_keys
from copace.envs.errors import InputError


class EpisodeCounter:
    """Hands out episodes: a seed starts at episode 0, and each reset takes the next ones."""

    def __init__(self) -> None:
        # No seed is chosen before the first reset, or pickled clones would all play alike.
        self._seeds: int | list[int] | None = None
        self._next = 0

    def take(self, count: int, seed: Any = None, options: Mapping[str, Any] | None = None) -> Keys:
        """A list of seeds gives each copy its own. options["episode"] says where to start."""
        seeds, first = self._seeds, self._next
        if seed is not None:
            seeds, first = (list(seed) if np.ndim(seed) else seed), 0
        elif seeds is None:
            seeds = int(np.random.default_rng().integers(2**63))
        if options and "episode" in options:
            first = limits.check_count("episode", options["episode"], 2**62, least=0)
        if not isinstance(seeds, list):
            keys, taken = episode_keys(seeds, range(first, first + count)), count
        elif len(seeds) == count:
            keys, taken = episode_keys(seeds, [first] * count), 1
        else:
            raise InputError(f"got {len(seeds)} seeds for {count} copies")
        self._seeds, self._next = seeds, first + taken
        return keys
