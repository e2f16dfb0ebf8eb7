"""The objectives that a scenario can have. Other code asks an `Objective`, and never its name."""

from dataclasses import dataclass

from copace.envs.arrays import FloatArray


@dataclass(frozen=True)
class Objective:
    """What rewards, bounds, tuning and ranking count.

    Attributes:
        name: The value of a scenario's `objective` key.
        label: What tables and plots call the coalition's result.
        metric: The members' metric that is each one's payoff.
        is_relative: Whether the result is the smallest ratio of a member's payoff to its
            IP-equilibrium utility, less 1. If not, it is the sum of the payoffs, in money.
    """

    name: str
    label: str
    metric: str
    is_relative: bool = False

    @property
    def subtracts_spend(self) -> bool:
        """Whether a member's payoff is its value won less its spend."""
        return self.metric == "utility"

    @property
    def is_welfare(self) -> bool:
        """Whether the result is the sum of utilities, as in the paper."""
        return self.subtracts_spend and not self.is_relative

    def payoff(self, value: FloatArray, spend: FloatArray) -> FloatArray:
        """Return each member's payoff, from the value that it won and its spend."""
        return value - spend if self.subtracts_spend else value


OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("utility", "welfare", "utility"),
        Objective("value", "value", "value"),
        Objective("worst-gain", "worst gain", "utility", is_relative=True),
        Objective("score", "AuctionNet's score", "day_score"),
    )
}
