"""Which episodes a comparison or a recording plays."""

from typing import NamedTuple, Self

from copace.envs import limits
from copace.envs.arrays import Episodes
from copace.envs.sampling.episodes import check_split, episode_keys
from copace.envs.scenarios.scenario import Scenario, expand_groups


class _DefaultCount(int):
    """The default number of episodes, told apart from the same number when it is asked for."""


DEFAULT_EPISODES = _DefaultCount(20)


class EvaluationSet(NamedTuple):
    """A market, and some of its episodes."""

    scenario: Scenario
    seed: int
    split: str
    episodes: Episodes

    @classmethod
    def of(cls, scenario: Scenario, count: int, seed: int, split: str | None = None) -> Self:
        """Return the first `count` episodes of a seed.

        Args:
            scenario: The market.
            count: The number of episodes. In a trace of several episodes, `DEFAULT_EPISODES`
                stands for each of the split's, once.
            seed: Picks the auctions.
            split: By default "test" in a trace that has test episodes, and otherwise "train".
        """
        trace = scenario.trace
        split = split or ("test" if trace and trace.tests else "train")
        check_split(split, scenario)
        if isinstance(count, _DefaultCount) and trace and len(trace.starts) > 2:
            count = len(trace.episodes(split == "test"))
        bidders = len(expand_groups(scenario.members + scenario.rivals))
        count = limits.check_batch("episodes", count, limits.EPISODES, bidders)
        return cls(scenario, seed, split, episode_keys(seed, range(count), split))
