"""Random bidding."""

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import Floats
from copace.envs.core.draws import fill_uniform
from copace.envs.core.engine import Info


class RandomShading(Policy):
    """Bids a uniformly random share of the value."""

    def reset(self, setup: Setup) -> None:
        self._seeds = setup.seeds

    def act(self, observations: Floats, info: Info) -> Floats:
        # A hash rather than a generator, so that an episode is the same in any batch.
        shares = np.empty((observations.shape[1], len(self._seeds)))
        for member, row in enumerate(shares):
            fill_uniform(self._seeds, int(info["round"][0, 0]), member, row)
        return 2 * shares.T - 1
