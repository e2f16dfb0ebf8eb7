"""A batch of days, as the entrant's seats meet them."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.auctionnet.constants import NUM_TICKS
from copace.envs.auctionnet.days import Days, max_count
from copace.envs.auctionnet.ledger import score
from copace.envs.auctionnet.observations import INFO_KEYS
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.auctionnet.rendering import render
from copace.envs.auctionnet.seats import Opponents, Seats, make_encoding
from copace.envs.errors import InputError
from copace.envs.game import Engine
from copace.envs.results import Results

if TYPE_CHECKING:
    from copace.envs.auctionnet.game import AuctionNetGame

# The members' metrics whose sums are the team's. Of the others, it has the mean.
_SUMMED = ("value", "spend", "conversions", "expected_conversions", "allowed_spend")


def measure(days: Days, seats: IntArray) -> Results:
    """Return the results so far of `seats`, shaped (days, members). Amounts are for the day.

    An entry of `members` or `team` is in `env.metrics()`, `--json` and the CSV files at once.
    """
    accounts = np.take_along_axis(days.ledger, seats, axis=1)
    budget, target, conversions = accounts["budget"], accounts["target"], accounts["conversions"]
    spend = budget - accounts["remaining"]
    value = target * accounts["expected_conversions"]
    members = {
        "day_score": np.vectorize(score, [float])(conversions, spend, target),
        "utility": value - spend,
        "value": value,
        "spend": spend,
        "budget": budget,
        "budget_used": spend / budget,
        "conversions": conversions,
        "expected_conversions": accounts["expected_conversions"],
        "target": target,
        "allowed_spend": conversions * target,
        "target_missed": (spend > conversions * target).astype(float),
    }
    team = {
        "welfare": members["utility"].sum(axis=1),
        "revenue": (days.ledger["budget"] - days.ledger["remaining"]).sum(axis=1),
        "feasible": np.ones(len(seats)),  # No budget can be passed, and the score prices a target.
        **{name: members[name].sum(axis=1) for name in _SUMMED},
        **{name: members[name].mean(axis=1) for name in ("target", "target_missed")},
        "budget_used": spend.sum(axis=1) / budget.sum(axis=1),
    }
    return Results(value, spend, members, team, {"budget": budget.sum(axis=0)})


class AuctionNetEngine(Engine):
    """Plays a batch of days. Its rounds are ticks, and a step is always one.

    Attributes:
        seats: The entrant's view of the days in play, with its accounts and rewards.
    """

    options: AuctionNetOptions
    seats: Seats

    def __init__(self, game: "AuctionNetGame", options: AuctionNetOptions) -> None:
        self._game = game
        self.options = options
        self.members = game.size
        self.horizon = NUM_TICKS
        self.info_keys = INFO_KEYS
        self.encoding = make_encoding(options, max_count(options.opportunities))
        self._history_bytes = game.history_bytes(options.settings())  # Refuses what cannot play.
        for advice in game.advice(options):
            warnings.warn(advice, stacklevel=1)

    def check_memory(self, num_envs: int) -> None:
        if num_envs * self._history_bytes > limits.HISTORY_BYTES:
            raise InputError(
                f"the strategies' histories of {num_envs:,} days at once would take "
                f"{num_envs * self._history_bytes / 1e9:,.1f} GB, above the limit of "
                f"{limits.HISTORY_BYTES / 1e9:g} GB; lower num_envs (in training, copies) to "
                f"{limits.HISTORY_BYTES // self._history_bytes:,}, or give strategies fewer seats"
            )

    def reset(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        self.check_memory(len(episodes))
        game = self._game
        days = game.scenario.start_days(episodes, self.options.opportunities)
        seats = game.seats_in(episodes)
        self._opponents = Opponents(
            days, game.partners.sides(episodes, days.ledger["budget"], seats)
        )
        self.episodes = episodes
        self.seats = Seats(days, np.arange(len(episodes)), seats, self.options)
        self._curves: list[FloatArray] = []
        self.round = 0
        self.done = False
        return self.seats.report()

    def play(self, actions: FloatArray, until: int | None = None) -> None:
        self.require_running()
        self.seats.submit(actions)
        self._opponents.play_tick()
        self.round = self.seats.days.tick
        self.done = self.round == NUM_TICKS

    def report(self) -> tuple[FloatArray, FloatArray]:
        return self.seats.report()

    def rewards(self, info: Info) -> FloatArray:
        rewards = self.seats.rewards
        return rewards.sum(axis=1) if self.options.reward == "team" else rewards

    def observe(self) -> FloatArray:
        self.require_started()
        return self.seats.observe()

    def info_dict(self, info: FloatArray) -> Info:
        return self.seats.info_dict(info)

    def read_checkpoint(self, index: int, multipliers: FloatArray | None) -> None:
        accounts = self.seats.accounts
        spend = accounts["budget"] - accounts["remaining"]
        utility = accounts["target"] * accounts["expected_conversions"] - spend
        self._curves.append(np.sum([utility, spend], axis=1))

    def measure(self) -> Results:
        self.require_started()
        results = measure(self.seats.days, self.seats.seats)
        if self._curves:
            results.sums["utility_curve"], results.sums["spend_curve"] = np.stack(self._curves, 1)
        return results

    def render(self, mode: str, env: int) -> Any:
        self.require_started()
        return render(self.seats, self._game.agent_names(), mode, env)
