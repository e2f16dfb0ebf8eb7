"""AuctionNet's game, as the layers above its engine see it, and its task."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.auctionnet.constants import FULL_DAY, NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.engine import AuctionNetEngine
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.auctionnet.observations import observation_box, observation_names
from copace.envs.auctionnet.options import (
    DEFAULT_OPPORTUNITIES,
    PER_OPPORTUNITY,
    THINNING_MATTERS,
    AuctionNetOptions,
)
from copace.envs.core.options import Options
from copace.envs.errors import InputError, TaskConflict
from copace.envs.game import GAMES, Column, Engine, Game, Role, Tuning
from copace.envs.results import Figures
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.envs.seating import ROTATING, check_others, describe_others, policies_in
from copace.envs.tasks.builtin import declare_task
from copace.envs.tasks.task import Task

TASK_MARKET = AuctionNetMarket(seats=ROTATING)
_BATCH_DAYS = 1024
_BATCH_BYTES = 144_000_000
OPPORTUNITY_BYTES = 72  # In the histories of one seat that bids for each.
_NOTE = (
    "The opponents are copace's scripted field, not AuctionNet's networks, so these scores cannot "
    "be compared with its published ones."
)


def days_in_a_batch(history_bytes: int) -> int:
    """Return how many days fit in memory, when the histories of each take so much."""
    return min(max(_BATCH_BYTES // max(history_bytes, 1), 1), _BATCH_DAYS)


def wanted_opportunities(policies: Sequence[Any], default: int = DEFAULT_OPPORTUNITIES) -> int:
    """Return the size of the largest day that any of these policies asks for, or the default."""
    asked = (getattr(policy, "options", {}).get("opportunities") for policy in policies)
    return max(filter(None, asked), default=default)


class AuctionNetGame(Game):
    """48 advertisers bid for three slots. The market's members are the entrant's seats.

    It has no ceiling, since the opponents react.
    """

    name = default_task = "auctionnet"
    options_type = AuctionNetOptions
    market_settings = tuple(AuctionNetMarket.model_fields)
    default_others = "field"
    unit = "day"
    columns = (
        Column("conversions", "conversions", ".1f"),
        Column("budget_used", "budget used", ".0%"),
        Column("cpa_over_target", "CPA / target", ".2f"),
        Column("target_missed", "target missed", ".0%"),
    )
    num_seats = NUM_SEATS
    objective = OBJECTIVES["score"]

    scenario: AuctionNetMarket

    def __init__(
        self, scenario: AuctionNetMarket, seats: Any, others: Any, apart: bool, task: Any
    ) -> None:
        super().__init__(scenario, seats, others, apart, task)
        # The market holds the seating too, as its stored files and fingerprints do.
        given = {"seats": seats, "opponents": others}
        self.scenario = scenario.replace(**{k: v for k, v in given.items() if v is not None})
        self.seats = self.scenario.seats
        count = NUM_SEATS if self.seats == ROTATING else NUM_SEATS - self.size
        name = "opponents" if others is None else "others"
        self.others = check_others(self.scenario.opponents, count, name)

    def make_engine(self, options: Any) -> Engine:
        return AuctionNetEngine(self, options)

    def budgets(self, episodes: Episodes) -> FloatArray:
        return np.array(self.scenario.budgets, float)[self.seats_in(episodes)]

    def observation_names(self, options: Any) -> tuple[str, ...]:
        return observation_names(options)

    def observation_box(self, options: Any) -> Box:
        return observation_box(options)

    def history_bytes(self, options: Mapping[str, Any]) -> int:
        """Return the most that all strategies keep of a day, if the entrant has these options."""
        strategies = self.size * (options.get("action") == PER_OPPORTUNITY)
        strategies += self.partners.count_seats(action=PER_OPPORTUNITY)
        return strategies * options.get("opportunities", DEFAULT_OPPORTUNITIES) * OPPORTUNITY_BYTES

    def batch_size(self, options: Mapping[str, Any]) -> int:
        return days_in_a_batch(self.history_bytes(options))

    def training_options(self, horizon: int) -> dict[str, Any]:
        if horizon < NUM_TICKS:
            raise InputError(f"train_horizon: a day of AuctionNet's game has {NUM_TICKS} ticks")
        return {"expected_reward": True}  # It is less noisy.

    def fixed_options(self) -> Sequence[str]:
        """Return those that the task names, and the rotation where it would be an aid."""
        named = list(self.task.options) if self.task else []
        return named if self.size == 1 else [*named, "rotation"]

    def options_for(self, chosen: Mapping[str, Any]) -> Options:
        """Return all the options. The day is as large as any opponent asks for, by default."""
        if not self.task or "opportunities" not in self.task.options:
            chosen = {"opportunities": wanted_opportunities(policies_in(self.others)), **chosen}
        if not self.task:
            return super().options_for(chosen)
        conflict = f"conflicts with the task {self.task.name}"
        for name in chosen.keys() & self.market_settings:
            raise TaskConflict(
                f"{name} {conflict}, which fixes the market; auctionnet.vector_env and "
                "auctionnet.parallel_env let you set it"
            )
        options: Any = super().options_for(chosen)
        if options.opportunities < self.task.options.get("opportunities", DEFAULT_OPPORTUNITIES):
            raise TaskConflict(
                f"opportunities={options.opportunities} {conflict}, whose days have at least "
                f"{DEFAULT_OPPORTUNITIES:,}"
            )
        return options

    def table_rows(self) -> dict[str, Role]:
        return {
            "constant": "ladder",
            "pace-rule": "ladder",
            "pid": "scripted",
            "online-lp": "scripted",
            "hindsight": "reference",
        }

    def column_values(self, team: Figures) -> dict[str, float]:
        # A ratio of sums, since a day without conversions has no CPA.
        allowed = max(team["allowed_spend"].sum(), team["target"][0])
        ratio = np.array([team["spend"].sum() / allowed])
        return super().column_values(team | {"cpa_over_target": ratio})

    def notes(self, episodes: Episodes, pacer_plays: bool = False) -> list[str]:
        is_field = self.others == self.default_others
        note = _NOTE if is_field else f"The opponents are {describe_others(self.others)}."
        return [note, *self.advice(self.options_for({}))]

    def advice(self, options: Any, pacer_plays: bool = False) -> list[str]:
        return self.scenario.thinning_advice(options.opportunities)

    def label_for(self, options: Mapping[str, Any]) -> list[str]:
        """Name the day's size, and what follows from it, where that affects how a row compares."""
        size = options["opportunities"]
        parts = []
        if size < FULL_DAY and options["action"] == PER_OPPORTUNITY:
            parts.append(f"its histories hold only about {size / FULL_DAY:.0%} of its costs")
        if size != self.options_for({}).settings()["opportunities"]:
            parts.append("it meets the baselines' markets, but not their luck")
            if size < self.scenario.unbiased_size:
                parts.append("its days are too thin for the budgets")
        if any(THINNING_MATTERS in str(partner.label) for partner in self.partners.policies):
            parts.append(f"an opponent {THINNING_MATTERS}")
        return [*parts, f"days of {size:,} opportunities"] if parts else []

    @property
    def tuning(self) -> Tuning:
        return Tuning(NUM_SEATS, 2.0, {}, "tuned on training days", self.scenario == TASK_MARKET)


GAMES[AuctionNetMarket] = AuctionNetGame
declare_task(
    Task(
        "auctionnet",
        TASK_MARKET,
        episodes=4800,
        problem="Win conversions within a budget and a CPA target, among 47 scripted advertisers",
    ),
    scripted="pid",
    validation_episodes=1920,
    quick_episodes=NUM_SEATS,
    in_all=False,
)
