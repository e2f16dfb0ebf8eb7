"""A batch of days in play, with all 48 seats. Whoever plays a seat writes its bids here."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.auctionnet.auction import SLOT, new_auction, new_working_space, play_tick
from copace.envs.auctionnet.constants import (
    CATEGORY_SIZE,
    FULL_DAY,
    LARGEST_SHARE,
    NUM_SEATS,
    NUM_SLOTS,
    NUM_TICKS,
    RESERVE_PRICE,
)
from copace.envs.auctionnet.draws import (
    BLOCK,
    DayDraws,
    Float32Array,
    draw_days,
    draw_pvalues,
    sum_pvalues,
)
from copace.envs.auctionnet.field import apply_rules
from copace.envs.auctionnet.ledger import Ledger, new_ledger
from copace.envs.jit.compiler import kernel
from copace.envs.jit.threads import map_batches

SeatIndex = tuple[IntArray, IntArray]  # Into a ledger: days, (n, 1), and seats, (n, members).
_HIGHEST_BID = 1e30  # Higher bids are lowered to this, which a float32 holds.
_WORTH_THREADS = 400_000  # Days times max_count: from here on, a tick takes several milliseconds.


class TickHistory(NamedTuple):
    """One seat's record of one tick of n opportunities, as AuctionNet gives it to a strategy."""

    pvalue_info: FloatArray  # (n, 2): pValue, pValueSigma
    bids: FloatArray  # (n,): 0 where the budget stopped it
    auction_results: FloatArray  # (n, 3): won, slot (1 to 3, or 0), price
    impression_results: FloatArray  # (n, 2): shown, converted
    least_winning_costs: FloatArray  # (n,)


class Days(ABC):
    """What simulated days and logged days have in common.

    Attributes:
        ledger: Every seat's account, shaped (days, seats).
        traffic: The opportunities in each tick of the full day, shaped (days, ticks).
        least_winning_costs: The mean of each tick that has been played, in the same shape.
        usual_pvalue: The market's mean pValue, by which observations are scaled.
        max_count: No tick plays more opportunities.
        weight: About how many of the full day's opportunities each played one stands for.
        tick: How many ticks have been played.
        applies_rules: Whether a seat whose `rule` is set in the ledger then plays by itself.
    """

    ledger: Ledger
    traffic: IntArray
    least_winning_costs: FloatArray
    usual_pvalue: float
    max_count: int
    weight = 1.0
    tick: int = 0
    applies_rules = True

    @abstractmethod
    def add_seats(self, index: SeatIndex, per_opportunity: bool) -> None:
        """Hand some seats to a policy. Call it before the first tick."""

    @abstractmethod
    def pvalue_info(self, day: int, seat: int) -> FloatArray:
        """Return a seat's pValues and pValueSigmas in the coming tick, shaped (n, 2)."""

    def category(self, day: int, seat: int) -> int:
        """Return an advertiser's category."""
        return seat // CATEGORY_SIZE

    @abstractmethod
    def set_bids(self, index: SeatIndex, bids: FloatArray) -> None:
        """Set the coming tick's bids, shaped (days, members, max_count). They are finite."""

    @abstractmethod
    def play_tick(self) -> None:
        """Play the coming tick of every day."""

    @abstractmethod
    def last_tick(self, day: int, seat: int) -> TickHistory:
        """Return the last tick of a seat that bids for each opportunity, until it bids again."""


def max_count(opportunities: int) -> int:
    """Return a bound on the opportunities that one tick of a day of this size plays."""
    return math.ceil(LARGEST_SHARE * opportunities)


class SimulatedDays(Days):
    """AuctionNet's market. A seat bids nothing until it is given a rule, an alpha or bids."""

    def __init__(
        self,
        episodes: Episodes,
        budgets: FloatArray,
        targets: FloatArray,
        mean_pvalue: float,
        opportunities: int,
    ) -> None:
        self.draws = draw_days(episodes["key"], mean_pvalue, opportunities)
        self.auction = new_auction(len(episodes), opportunities == FULL_DAY)
        self.ledger = new_ledger(budgets, targets, len(episodes))
        self.traffic = self.draws.traffic
        self.least_winning_costs = self.auction.least_winning_costs
        self.usual_pvalue = mean_pvalue
        self.max_count = max_count(opportunities)
        self.weight = FULL_DAY / opportunities

    def add_seats(self, index: SeatIndex, per_opportunity: bool) -> None:
        self.ledger["is_observed"][index] = True
        if per_opportunity:
            num_days, first, _ = self.auction.bids.shape
            rows = first + np.arange(index[1].shape[1])
            self.ledger["bid_row"][index] = rows
            self.auction = self.auction._replace(
                bids=np.zeros((num_days, rows[-1] + 1, self.max_count + BLOCK), np.float32),
                slots=np.zeros((num_days, self.max_count, NUM_SLOTS), SLOT),
            )
        _measure_means(self.draws, self.auction.bids, self.ledger, 0)

    def pvalue_info(self, day: int, seat: int, tick: int | None = None) -> FloatArray:
        """Return a seat's pValues and pValueSigmas in a tick, by default the coming one."""
        tick = self.tick if tick is None else tick
        info = np.empty((self.draws.played[day, tick], 2))
        draw_pvalues(self.draws, day, tick, seat, info)
        return info

    def set_bids(self, index: SeatIndex, bids: FloatArray) -> None:
        rows = self.ledger["bid_row"][index]
        self.auction.bids[index[0], rows, : self.max_count] = bids.clip(0, _HIGHEST_BID)

    def play_tick(self) -> None:
        self.auction.slots["converted"] = False
        apply_rules(self.ledger, self.tick)
        num_days = len(self.ledger)
        if num_days * self.max_count < _WORTH_THREADS:
            play_tick(self.draws, self.auction, self.ledger, self.tick, 0, num_days)
        else:
            map_batches(self._play_days, num_days, batch_size=num_days)
        self.tick += 1
        _measure_means(self.draws, self.auction.bids, self.ledger, self.tick)

    def _play_days(self, days: slice) -> None:
        auction = self.auction._replace(**new_working_space())
        first, end, _ = days.indices(len(self.ledger))
        play_tick(self.draws, auction, self.ledger, self.tick, first, end)

    def last_tick(self, day: int, seat: int) -> TickHistory:
        account = self.ledger[day, seat]
        pvalue_info = self.pvalue_info(day, seat, self.tick - 1)
        count = len(pvalue_info)
        bids = self.auction.bids[day, account["bid_row"], :count].astype(float)
        bids[account["stopped_at"] :] = 0

        slots = self.auction.slots[day, :count]
        won, slot = np.nonzero(slots["seat"] == seat)
        results = slots[won, slot]
        auction_results = np.zeros((count, 3))
        auction_results[won] = np.column_stack([np.ones(len(won)), slot + 1, results["price"]])
        impression_results = np.zeros((count, 2))
        impression_results[won] = np.column_stack([results["shown"], results["converted"]])
        if not self.auction.is_full_day and account["tick_conversions"]:
            # A thinned tick draws only their number. Each goes to an ad that was shown.
            chances = impression_results[:, 0] * pvalue_info[:, 0]
            generator = np.random.default_rng([self.draws.keys[day], self.tick, seat])
            conversions = int(account["tick_conversions"])
            impression_results[:, 1] = generator.multinomial(conversions, chances / chances.sum())
        prices = np.maximum(slots["price"][:, -1].astype(float), RESERVE_PRICE)
        return TickHistory(pvalue_info, bids, auction_results, impression_results, prices)


@kernel
def _measure_means(draws: DayDraws, bids: Float32Array, ledger: Ledger, tick: int) -> None:
    """Enter the observed seats' mean bid in the tick before `tick`, and mean pValue in `tick`."""
    for day in range(len(ledger)):
        for seat in range(NUM_SEATS):
            account = ledger[day, seat]
            if not account["is_observed"]:
                continue
            if tick > 0:
                count = draws.played[day, tick - 1]
                stop = account["stopped_at"]
                if account["bid_row"] >= 0:
                    total = 0.0
                    for index in range(stop):
                        total += float(bids[day, account["bid_row"], index])
                elif stop < count:
                    total = account["alpha"] * sum_pvalues(draws, day, tick - 1, seat, stop)
                else:
                    total = account["alpha"] * account["mean_pvalue"] * count
                account["mean_bid"] = total / count
            account["mean_pvalue"] = 0.0
            if tick < NUM_TICKS:
                count = draws.played[day, tick]
                account["mean_pvalue"] = sum_pvalues(draws, day, tick, seat, count) / count
