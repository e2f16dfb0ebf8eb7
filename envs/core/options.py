"""The options shared by every environment."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from copace.envs import limits
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import Integer, Positive, Schema

# No task fixes these: how actions are encoded, and how the entrant is rewarded in training.
ENTRANT_OPTIONS = ("action", "levels", "max_shade", "dtype", "reward")


def how_to_set(key: object) -> str | None:
    """Return the call that changes a key of the scenario, or None if `key` is not one."""
    if key in ("horizon", "rho", "logs"):
        return f"load_scenario(name, {key}=...)"
    if key in Scenario.model_fields.keys() - {"name", "notes"}:
        return f"load_scenario(name).replace({key}=...)"
    return None


class Options(Schema):
    """The options that every environment takes. `CoalitionEnv` describes their effects."""

    model_config = ConfigDict(use_attribute_docstrings=True)  # They are the flags' help.

    action: Literal["shade", "bid"] = "shade"
    """shade: bid = value * max_shade * (action + 1) / 2. bid: the action is the bid, in money."""
    observe: Literal["coalition", "own"] = "coalition"
    """own: a member sees nothing about the other members."""
    reward: Literal["own", "team"] = "own"
    """team: the sum of all members' utilities."""
    rotation: bool = False
    """The agency forwards only the highest member bid."""
    rounds_per_step: Integer = Field(1, ge=1, le=limits.HORIZON)
    """How many auctions one shading action holds for."""
    budget: Literal["hard", "soft"] = "hard"
    """hard: bids are capped at the remaining budget. soft: overspend is reported as a cost."""
    dtype: Literal["float32", "float64"] = "float32"
    """Of observations and actions. Budgets and payments are always float64."""
    max_shade: Positive = 1.0
    """The highest shade, or the highest bid in money as a multiple of the top value."""
    levels: Integer | None = Field(None, ge=2, le=limits.LEVELS)
    """Discrete actions: this many evenly spaced shades."""
    messages: Integer | None = Field(None, ge=1, le=limits.SYMBOLS)
    """Members learn their values a round early, and say one of this many symbols with each bid."""
    feedback: Literal["own", "public"] = "own"
    """public: a member also sees which member won, what it paid, and who said which symbol."""

    _quiet: ClassVar[tuple[str, ...]] = ("max_shade", "feedback")

    @model_validator(mode="before")
    @classmethod
    def _point_to_the_scenario(cls, value: Any) -> Any:
        for key in value if isinstance(value, dict) else ():
            if advice := how_to_set(key):
                raise ValueError(f"{key} belongs to the scenario: use {advice}")
        return value

    @field_validator("dtype", mode="before")
    @classmethod
    def _name_dtype(cls, value: Any) -> Any:
        try:
            return np.dtype(value).name
        except TypeError:
            return value

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.action == "bid" and self.rounds_per_step > 1:
            raise ValueError('rounds_per_step above 1 needs action="shade": a bid fits one value')
        if self.action == "bid" and self.levels:
            raise ValueError('levels needs action="shade": the levels are shades')
        return self
