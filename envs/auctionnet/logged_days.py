"""The papers' replay: one advertiser meets the prices of a logged day, which do not react to it."""

from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.auctionnet.constants import MIN_BUDGET, NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.days import Days, SeatIndex, TickHistory
from copace.envs.auctionnet.ledger import new_ledger


class LoggedDay(NamedTuple):
    """One advertiser's rows of one day, in the order of their ticks."""

    period: int
    seat: int
    category: int
    budget: float
    target: float
    starts: IntArray  # (ticks + 1,): each tick's first row, and the end
    pvalue_info: FloatArray  # (rows, 2): pValue, pValueSigma
    prices: FloatArray  # (rows,): leastWinningCost


class LoggedDays(Days):
    """One logged day, played once at each of several budgets.

    The advertiser wins where its bid is at least the logged price, pays that price, and is always
    shown. Its luck with conversions depends on the seed and the day, and not on its bids.
    """

    applies_rules = False

    def __init__(self, log: LoggedDay, budgets: FloatArray, usual_pvalue: float, seed: int) -> None:
        self._log = log
        self._generator = np.random.default_rng([seed, log.period, log.seat])
        each_budget = np.array(budgets, float)[:, None]
        self.ledger = new_ledger(each_budget, np.full(NUM_SEATS, log.target), len(budgets))
        self.traffic = np.tile(np.diff(log.starts), (len(budgets), 1))
        self.least_winning_costs = np.zeros(self.traffic.shape)
        self.usual_pvalue = usual_pvalue
        self.max_count = int(self.traffic.max())
        self._bids: FloatArray | None = None
        self._last_ticks: list[TickHistory] = []

    def add_seats(self, index: SeatIndex, per_opportunity: bool) -> None:
        self.ledger["mean_pvalue"] = self.pvalue_info(0, self._log.seat)[:, 0].mean()

    def _rows(self) -> slice:
        return slice(*self._log.starts[self.tick : self.tick + 2])

    def pvalue_info(self, day: int, seat: int) -> FloatArray:
        return self._log.pvalue_info[self._rows()].copy()

    def category(self, day: int, seat: int) -> int:
        return self._log.category

    def set_bids(self, index: SeatIndex, bids: FloatArray) -> None:
        self._bids = np.maximum(bids[:, 0], 0)

    def play_tick(self) -> None:
        pvalue_info = self._log.pvalue_info[self._rows()]
        prices = self._log.prices[self._rows()]
        pvalues, sigmas = pvalue_info.T
        chances = self._generator.normal(pvalues, sigmas).clip(0, 1)
        would_convert = self._generator.random(len(prices)) < chances
        self._last_ticks = []
        for day, account in enumerate(self.ledger[:, self._log.seat]):
            if self._bids is None:
                bids = account["alpha"] * pvalues
            else:
                bids = self._bids[day, : len(prices)].copy()
            spent = np.cumsum(prices * (bids >= prices))
            is_affordable = (spent <= account["remaining"]) & (account["remaining"] >= MIN_BUDGET)
            bids[~is_affordable] = 0
            won = is_affordable & (bids >= prices)
            converted = won & would_convert
            account["paid"] = spent[is_affordable].max(initial=0)
            account["remaining"] -= account["paid"]
            account["wins"] = won.sum()
            account["mean_bid"] = bids.mean()
            account["tick_conversions"] = converted.sum()
            account["tick_expected"] = account["tick_chance"] = pvalues[won].sum()
            account["conversions"] += account["tick_conversions"]
            account["expected_conversions"] += account["tick_expected"]
            if self._bids is not None:
                results = np.column_stack([won, won, prices * won])
                impressions = np.column_stack([converted, converted]).astype(float)
                self._last_ticks.append(
                    TickHistory(pvalue_info.copy(), bids, results, impressions, prices.copy())
                )
        self.least_winning_costs[:, self.tick] = prices.mean()
        self.tick += 1
        is_over = self.tick == NUM_TICKS
        self.ledger["mean_pvalue"] = 0 if is_over else self.pvalue_info(0, 0)[:, 0].mean()

    def last_tick(self, day: int, seat: int) -> TickHistory:
        """Return the last tick. As in the papers, the results are (won, won, cost)."""
        return self._last_ticks[day]
