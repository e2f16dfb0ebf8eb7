"""Random bidding."""

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info
from copace.envs.sampling.hashing import uniforms


class RandomShading(Policy):
    """Bids a uniformly random share of the value."""

    def reset(self, setup: Setup) -> None:
        """Keep each episode's seed."""
        self._seeds = setup.seeds

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return a uniform action in [-1, 1] for every member."""
        # A hash rather than a generator, so that an episode is the same in any batch.
        shares = uniforms(self._seeds, int(info["round"][0, 0]), range(observations.shape[1]))
        return 2 * shares.T - 1
