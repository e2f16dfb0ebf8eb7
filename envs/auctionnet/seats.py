"""The seats that one policy plays: their observations, info, actions and rewards."""

from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from copace.envs.arrays import FloatArray, Info, IntArray
from copace.envs.auctionnet.days import Days, TickHistory
from copace.envs.auctionnet.ledger import NO_RULE
from copace.envs.auctionnet.observations import (
    INFO_KEYS,
    RECENT,
    Observer,
    observation_names,
    observe_as_auctionnet,
    observe_scaled,
    update,
)
from copace.envs.auctionnet.options import PER_OPPORTUNITY, AuctionNetOptions
from copace.envs.core.actions import ActionEncoding, agent_name
from copace.envs.errors import InputError, NonFiniteAction
from copace.envs.seating import Side

TICKS_KEY = "ticks"
"""With a bid for each opportunity, this info entry holds a `TickView` for each day and member."""


class _BidForEachOpportunity(ActionEncoding):
    def __init__(self, options: AuctionNetOptions, max_count: int) -> None:
        super().__init__(options, 1.0)
        self.shape = (max_count,)

    def space(self, *batch: int) -> NoReturn:
        raise InputError(
            f'action="{PER_OPPORTUNITY}" is for from_strategy, and has no action space: an '
            "environment or a data set takes one shade for each tick"
        )


def make_encoding(options: AuctionNetOptions, max_count: int) -> ActionEncoding:
    """Return how actions are written. Bids for each opportunity are padded to `max_count`."""
    if options.action == PER_OPPORTUNITY:
        return _BidForEachOpportunity(options, max_count)
    return ActionEncoding(options, 1.0)


class TickView:
    """What one advertiser knows of the single opportunities of the coming tick and the last."""

    def __init__(self, days: Days, day: int, seat: int) -> None:
        self.category = days.category(day, seat)
        self.max_count = days.max_count  # The width of the actions.
        self.weight = days.weight
        self.pvalue_info: FloatArray = days.pvalue_info(day, seat)
        self.last_tick: TickHistory | None = days.last_tick(day, seat) if days.tick else None


class Seats:
    """Plays `seats`, shaped (len(rows), members), of the days `rows`, under one set of options."""

    def __init__(
        self, days: Days, rows: IntArray, seats: IntArray, options: AuctionNetOptions
    ) -> None:
        self.days = days
        self.seats = np.array(seats, np.int64, order="C")
        self.options = options
        self.encoding = make_encoding(options, days.max_count)
        self._index = rows[:, None], self.seats
        self._targets = days.ledger["target"][self._index]
        self._observer = Observer(
            days=np.array(rows, np.int64),
            seats=self.seats,
            traffic=days.traffic,
            least_winning_costs=days.least_winning_costs,
            usual_pvalue=float(days.usual_pvalue),
            totals=np.zeros((*seats.shape, RECENT + 1, 6)),
            pvalues=np.zeros(seats.shape),
            scores=np.zeros(seats.shape),
            rewards=np.zeros(seats.shape),
        )
        days.ledger["rule"][self._index] = NO_RULE
        if options.rotation:
            days.ledger["group"][self._index] = days.ledger["group"].max() + 1
        days.add_seats(self._index, options.action == PER_OPPORTUNITY)

    @property
    def accounts(self) -> Any:
        """A copy of the seats' records in the ledger, shaped (days, members)."""
        return self.days.ledger[self._index]

    @property
    def rewards(self) -> FloatArray:
        """Each member's reward for the tick that was last reported, shaped (days, members)."""
        return self._observer.rewards.copy()

    def report(self) -> tuple[FloatArray, FloatArray]:
        """Return the observations and the info block. Call it once before each tick, and after."""
        info = np.empty((len(INFO_KEYS), *self.seats.shape[::-1]))
        days = self.days
        update(self._observer, days.ledger, days.tick, self.options.expected_reward, info)
        return self.observe(), info

    def observe(self, options: AuctionNetOptions | None = None) -> FloatArray:
        """Return the observations, shaped (days, members, features), or those of other options."""
        options = options or self.options
        out = np.empty((*self.seats.shape, len(observation_names(options))), options.dtype)
        fill = observe_scaled if options.observe == "own" else observe_as_auctionnet
        fill(self._observer, self.days.ledger, self.days.tick, out)
        return out

    def info_dict(self, info_block: FloatArray) -> Info:
        """Return the latest info block as a dict of (days, members) arrays."""
        info = dict(zip(INFO_KEYS, info_block.transpose(0, 2, 1), strict=True))
        if self.options.action == PER_OPPORTUNITY and self.days.tick < self.days.traffic.shape[1]:
            views = np.empty(self.seats.shape, object)
            for (row, member), seat in np.ndenumerate(self.seats):
                views[row, member] = TickView(self.days, int(self._observer.days[row]), int(seat))
            info[TICKS_KEY] = views
        return info

    def submit(self, actions: FloatArray) -> None:
        """Enter the coming tick's actions, shaped (days, members, *encoding.shape)."""
        if not np.isfinite(actions).all():
            day, member, *_ = place = tuple(np.argwhere(~np.isfinite(actions))[0])
            where = f" in environment {day}" if len(actions) > 1 else ""
            agent = agent_name(self.seats[day, member])
            raise NonFiniteAction(f"the action of {agent}{where} is {actions[place]}, not finite")
        if self.options.action == PER_OPPORTUNITY:
            self.days.set_bids(self._index, actions)
            return
        amounts, _ = self.encoding.decode(actions)
        bidding = self.encoding.bidding
        amounts = np.minimum(np.maximum(amounts, bidding.low, dtype=float), bidding.high)
        shades = (amounts + bidding.offset) * bidding.scale
        self.days.ledger["alpha"][self._index] = shades * self._targets


class Opponents:
    """Some sides, seated in a batch of days before its first tick."""

    def __init__(self, days: Days, sides: Iterable[Side]) -> None:
        self._days = days
        self._stepped = []
        for side in sides:
            if side.compiled is not None and days.applies_rules:  # The field's rule of each seat.
                days.ledger["rule"][side.episodes[:, None], side.seats] = side.compiled[side.seats]
            else:
                options: Any = side.options
                self._stepped.append((side, Seats(days, side.episodes, side.seats, options)))

    def play_tick(self) -> None:
        """Enter their bids, and play the coming tick."""
        for side, seats in self._stepped:
            observations, info = seats.report()
            shape = *seats.seats.shape, *seats.encoding.shape
            actions = side.act(observations, seats.info_dict(info), shape)
            seats.submit(actions.astype(seats.encoding.dtype, copy=False))
        self._days.play_tick()
