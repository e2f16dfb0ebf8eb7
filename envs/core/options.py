"""The options shared by every environment form."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, field_validator, model_validator

from copace.envs import limits
from copace.envs.schema import Schema, Whole


class Options(Schema):
    model_config = ConfigDict(use_attribute_docstrings=True)  # They are the flags' help.

    action: Literal["shade", "bid"] = "shade"
    """shade: bid = value * (action + 1) / 2. bid: the action is the bid, in money."""
    observe: Literal["coalition", "own"] = "coalition"
    """own: a member sees nothing about the other members."""
    reward: Literal["own", "team"] = "own"
    """team: the sum of all members' utilities."""
    rotation: bool = False
    """The agency forwards only the highest member bid."""
    rounds_per_step: Whole = Field(1, ge=1, le=limits.HORIZON)
    """How many auctions one shading action holds for."""
    budget: Literal["hard", "soft"] = "hard"
    """hard: bids are capped at the remaining budget. soft: overspend is reported as a cost."""
    dtype: Literal["float32", "float64"] = "float32"
    """Of observations and actions. The books are always float64."""

    @model_validator(mode="before")
    @classmethod
    def _point_to_the_scenario(cls, given: Any) -> Any:
        for key in ("horizon", "rho", "logs"):
            if isinstance(given, dict) and key in given:
                raise ValueError(
                    f"{key} belongs to the scenario: use load_scenario(name, {key}=...)"
                )
        return given

    @field_validator("dtype", mode="before")
    @classmethod
    def _name_dtype(cls, given: Any) -> Any:
        try:
            return np.dtype(given).name
        except TypeError:
            return given

    @model_validator(mode="after")
    def _only_shading_holds(self) -> Self:
        if self.action == "bid" and self.rounds_per_step > 1:
            raise ValueError('rounds_per_step above 1 needs action="shade": a bid fits one value')
        return self
