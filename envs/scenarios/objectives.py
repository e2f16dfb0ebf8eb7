"""The objectives that a scenario can have. Other code asks an `Objective`, and never its name."""

from dataclasses import dataclass

from copace.envs.arrays import FloatArray


@dataclass(frozen=True)
class Objective:
    """What rewards, bounds, tuning and ranking count.

    Attributes:
        name: The value of a scenario's `objective` key.
        label: What tables and plots call the coalition's result.
        subtracts_spend: Whether a member's payoff is its value won less its spend (its utility).
            If not, the payoff is the value won.
        is_relative: Whether the result is the smallest ratio of a member's payoff to its
            IP-equilibrium utility, less 1. If not, it is the sum of the payoffs, in money.
    """

    name: str
    label: str
    subtracts_spend: bool
    is_relative: bool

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
        Objective("utility", "welfare", subtracts_spend=True, is_relative=False),
        Objective("value", "value", subtracts_spend=False, is_relative=False),
        Objective("worst-gain", "worst gain", subtracts_spend=True, is_relative=True),
    )
}
