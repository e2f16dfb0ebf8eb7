"""How a policy sees and acts in AuctionNet's game."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from copace.envs import limits
from copace.envs.auctionnet.constants import FULL_DAY
from copace.envs.core.options import Options
from copace.envs.schema import Integer, Positive

DEFAULT_OPPORTUNITIES = 10_000
MIN_OPPORTUNITIES = 1_000
PER_OPPORTUNITY = "per-opportunity"
THINNING_MATTERS = "may bid otherwise on full days"  # In the label of a strategy that does.

# The first game's settings that this one lacks: which values are refused, and why.
_REFUSED = {
    "action": (lambda value: value == "bid", "one amount of money fits no tick's many pValues"),
    "observe": (lambda value: value == "coalition", 'choose "own" or "auctionnet"'),
    "rounds_per_step": (lambda value: value != 1, "a step is always one tick"),
    "budget": (lambda value: value != "hard", "no budget is ever passed"),
    "messages": (lambda value: value is not None, "advertisers send no messages"),
    "feedback": (lambda value: value != "own", "advertisers are no coalition"),
    "horizon": (lambda value: True, "a day has 48 ticks"),
    "rho": (lambda value: True, "set `budgets`"),
    "scenario": (lambda value: True, "set `budgets`, `targets` and `mean_pvalue`"),
}


class AuctionNetOptions(Options):
    """The environment options of AuctionNet's game. The others are as in `Options`."""

    action: Literal["shade", "per-opportunity"] = "shade"  # type: ignore[assignment]
    """shade: every bid of the tick is shade * target * pValue. The other is from_strategy's."""
    observe: Literal["own", "auctionnet"] = "own"  # type: ignore[assignment]
    """own: features that are scaled for learning. auctionnet: AuctionNet's 16 features."""
    max_shade: Annotated[Positive, Field(le=limits.SHADE)] = 2.0
    """The highest shade."""
    opportunities: Integer = Field(DEFAULT_OPPORTUNITIES, ge=MIN_OPPORTUNITIES, le=FULL_DAY)
    """How many of a day's 500,000 opportunities are played. Each stands for several."""
    expected_reward: bool = False
    """Average each reward over its tick's conversions: the same mean return, with less noise."""

    _quiet = ("feedback",)

    @model_validator(mode="before")
    @classmethod
    def _point_to_the_scenario(cls, given: Any) -> Any:
        for key, (is_refused, reason) in _REFUSED.items():
            if isinstance(given, dict) and key in given and is_refused(given[key]):
                raise ValueError(
                    f"{key}={given[key]!r:.40} has no meaning in AuctionNet's game: {reason}"
                )
        return given

    @model_validator(mode="after")
    def _check_action(self) -> Self:
        if self.action == PER_OPPORTUNITY and self.levels:
            raise ValueError('levels needs action="shade": the levels are shades')
        return self
