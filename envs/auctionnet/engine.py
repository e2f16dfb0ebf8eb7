"""A batch of days for the members of a market, in the shape of the first game's engine."""

import pkgutil
from typing import Protocol

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.days import Days, max_count
from copace.envs.auctionnet.field import SCRIPTED
from copace.envs.auctionnet.market import AuctionNetMarket
from copace.envs.auctionnet.observations import INFO_KEYS, observation_names
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.auctionnet.seats import Seats, make_encoding


class Lineup(Protocol):
    """The policies of some seats."""

    def reset(self, days: Days, episodes: Episodes, seats: IntArray) -> None:
        """Take `seats`, shaped (days, n), before the first tick."""

    def bid(self) -> None:
        """Enter the bids of the coming tick."""


class _Scripted:
    """Seats that play the field's rules, which the days apply themselves."""

    def __init__(self, name: str) -> None:
        self._rules = np.array(SCRIPTED[name])

    def reset(self, days: Days, episodes: Episodes, seats: IntArray) -> None:
        np.put_along_axis(days.ledger["rule"], seats, self._rules[seats], axis=1)

    def bid(self) -> None:
        pass


def scripted_lineup(policy: object) -> Lineup | None:
    """Return the lineup of "field" or of one of its rules, or None for any other policy."""
    return _Scripted(policy) if isinstance(policy, str) and policy in SCRIPTED else None


def _make_opponents(market: AuctionNetMarket) -> Lineup:
    if lineup := scripted_lineup(market.opponents):
        return lineup
    # Policies belong to the layers above this one, so their code is loaded on demand.
    return pkgutil.resolve_name("copace.baselines.auctionnet.lineup:make_opponents")(market)


class AuctionNetEngine:
    """Plays a batch of days, all in the same tick. Its rounds are ticks.

    `reset` and `step` return fresh observations, shaped (days, members, features), and a fresh
    info block, shaped (info_keys, members, days).

    Attributes:
        seats: The members' view of the days in play, with their accounts and rewards.
        round: How many ticks have been played. None before the first reset.
    """

    episodes: Episodes
    seats: Seats
    horizon = NUM_TICKS
    info_keys: tuple[str, ...] = INFO_KEYS

    def __init__(self, scenario: AuctionNetMarket, options: AuctionNetOptions) -> None:
        self.scenario = scenario
        self.options = options
        self.members = scenario.size
        self.top_value = scenario.top_value
        self.encoding = make_encoding(options, max_count(options.opportunities))
        self.observation_names = observation_names(options)
        self.round: int | None = None
        self.done = False
        if self.members < NUM_SEATS:
            self._opponents = _make_opponents(scenario)

    def reset(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        """Start one day for each episode."""
        days = self.scenario.start_days(episodes, self.options.opportunities)
        seats = self.scenario.seats_in(episodes)
        is_opponent = np.ones((len(episodes), NUM_SEATS), bool)
        np.put_along_axis(is_opponent, seats, False, axis=1)
        if self.members < NUM_SEATS:
            self._opponents.reset(days, episodes, is_opponent.nonzero()[1].reshape(len(seats), -1))
        self.episodes = episodes
        self.seats = Seats(days, seats, self.options)
        self.round = 0
        self.done = False
        return self.seats.report()

    def step(self, actions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Play one tick. `actions` is (days, members, *encoding.shape)."""
        self.play(actions)
        return self.report()

    def step_decoded(self, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Play one tick, from continuous actions shaped (members, days)."""
        return self.step(amounts.T)

    def play(self, actions: FloatArray, until: int | None = None) -> None:
        """Play one tick, and leave it to be reported. A step is one round, whatever `until` is."""
        self.require_running()
        self.seats.submit(actions)
        if self.members < NUM_SEATS:
            self._opponents.bid()
        self.seats.days.play_tick()
        self.round = self.seats.days.tick
        self.done = self.round == NUM_TICKS

    def report(self) -> tuple[FloatArray, FloatArray]:
        """End the step."""
        return self.seats.report()

    def observe(self) -> FloatArray:
        """Return the latest observations again."""
        self.require_started()
        return self.seats.observe()

    def info_dict(self, info_block: FloatArray) -> Info:
        """Return the latest info block as a dict of (days, members) arrays."""
        return self.seats.info_dict(info_block)

    def require_started(self) -> int:
        """Return the tick, or raise RuntimeError before the first reset."""
        if self.round is None:
            raise RuntimeError("no episode has started: call reset() first")
        return self.round

    def require_running(self) -> int:
        """Return the tick, or raise RuntimeError unless a day is in play."""
        if self.done:
            raise RuntimeError("the episode has ended: call reset() to start another")
        return self.require_started()
