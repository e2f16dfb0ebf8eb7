"""The settings of AuctionNet's market, and who plays which seat."""

import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from copace.envs.arrays import Episodes
from copace.envs.auctionnet.constants import (
    BUDGETS,
    FULL_DAY,
    MEAN_PVALUE,
    NUM_SEATS,
    NUM_TICKS,
    TARGETS,
)
from copace.envs.auctionnet.days import SimulatedDays
from copace.envs.scenarios.loading import OTHER_MARKETS
from copace.envs.scenarios.scenario import Pacing
from copace.envs.schema import Integer, Number, Schema
from copace.envs.seating import ROTATING, check_seats, read_others, store_others

_Budget = Annotated[Number, Field(ge=1, le=1e9)]
_Target = Annotated[Number, Field(ge=0.01, le=1e6)]
_FEWEST_WINS = 600  # docs/auctionnet.md has the measurements behind `unbiased_size`.


class AuctionNetMarket(Schema):
    """AuctionNet's market, as some of its seats meet it. It stands where a `Scenario` would."""

    budgets: tuple[_Budget, ...] = BUDGETS
    """One for each seat, or one for all."""
    targets: tuple[_Target, ...] = TARGETS
    """The CPA targets: one for each seat, or one for all."""
    mean_pvalue: Annotated[Number, Field(ge=1e-5, le=0.04)] = MEAN_PVALUE
    """Up to this limit, no chance of a conversion can pass 1."""
    seats: tuple[Integer, ...] | Literal["rotating"] = (0,)
    """The members' seats. "rotating" is one seat, whose number is the episode's mod 48."""
    opponents: Any = "field"
    """Who plays the other seats: a policy, a list with one for each, in order, or a pool."""

    name: ClassVar[str] = "auctionnet"
    horizon: ClassVar[int] = NUM_TICKS
    trace: ClassVar[None] = None
    pacing: ClassVar[Pacing] = Pacing()

    @field_validator("budgets", "targets", mode="before")
    @classmethod
    def _one_for_each_seat(cls, given: Any) -> Any:
        if isinstance(given, str | dict) or not np.iterable(given):
            return (given,) * NUM_SEATS
        if len(given := tuple(given)) != NUM_SEATS:
            raise ValueError(f"must be one number or {NUM_SEATS}, not {len(given)}")
        return given

    @field_validator("seats", mode="before")
    @classmethod
    def _distinct_seats(cls, given: Any) -> Any:
        if isinstance(given, str) and given == ROTATING:
            return given
        return check_seats(list(given) if isinstance(given, set | Iterator) else given, NUM_SEATS)

    @property
    def size(self) -> int:
        """The number of members."""
        return 1 if self.seats == ROTATING else len(self.seats)

    @property
    def top_value(self) -> float:
        """The highest value that a member can have: its target times a pValue of 1."""
        return float(max(self.targets))

    def settings(self) -> dict[str, Any]:
        """Return the market as plain data. Opponents that are objects are given by name."""
        settings = self.model_dump(mode="json", exclude={"opponents"})
        return {"name": self.name, **settings, "opponents": store_others(self.opponents)}

    @property
    def unbiased_size(self) -> int:
        """The fewest opportunities, in whole thousands, whose scores are those of full days.

        Each budget must pay for enough played opportunities, at its seat's mean value.
        """
        wins = min(np.divide(self.budgets, self.targets)) / self.mean_pvalue
        size = _FEWEST_WINS / wins * FULL_DAY
        size *= math.sqrt(max(size / 10_000, 1))  # At equal wins, tighter markets are more biased.
        return min(math.ceil(size / 1000) * 1000, FULL_DAY)

    def thinning_advice(self, opportunities: int) -> list[str]:
        """Return a warning, if days of this size are too thin for the budgets."""
        if opportunities >= self.unbiased_size:
            return []
        return [
            f"Days of {opportunities:,} opportunities are too thin for this market's budgets: "
            "scores can be lower than on full days, and by more for some policies than for others. "
            f"Set opportunities={self.unbiased_size:_} or more, as an argument or in a task's "
            "options."
        ]

    def start_days(self, episodes: Episodes, opportunities: int) -> SimulatedDays:
        """Return these days before their first tick, with nobody seated yet."""
        budgets, targets = np.array([self.budgets, self.targets], float)
        return SimulatedDays(episodes, budgets, targets, self.mean_pvalue, opportunities)


def _from_file(document: dict[str, Any]) -> AuctionNetMarket:
    settings = {key: entry for key, entry in document.items() if key != "name"}
    if "opponents" in settings:
        settings["opponents"] = read_others(settings["opponents"])
    return AuctionNetMarket(**settings)


OTHER_MARKETS[AuctionNetMarket.name] = _from_file
