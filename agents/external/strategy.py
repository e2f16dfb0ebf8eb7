"""Policies from classes that were written for AuctionNet."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from copace.agents.external.thinning import Tick, thinning_doubt
from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info
from copace.envs.auctionnet.constants import FULL_DAY, MIN_BUDGET, NUM_TICKS
from copace.envs.auctionnet.days import TickHistory
from copace.envs.auctionnet.options import PER_OPPORTUNITY, THINNING_MATTERS, AuctionNetOptions
from copace.envs.auctionnet.seats import TICKS_KEY, TickView
from copace.envs.errors import InputError


def from_strategy(strategy: Callable[[], Any], *, opportunities: int = FULL_DAY) -> Policy:
    """Return a policy that runs a strategy written for AuctionNet, unchanged, in any seats.

    Each seat gets a new instance for each day. As in AuctionNet, its `budget`, `cpa` and `category`
    are set and `reset()` is called. Then, in each tick with at least 0.1 of its budget left,
    `remaining_budget` is set and `bidding` is asked for one bid for each opportunity.

    Args:
        strategy: A class with AuctionNet's `bidding` method, or a function of no arguments that
            builds an instance of one.
        opportunities: The size of the days that it plays, unless the caller sets one. On a thinned
            day its arrays are shorter, and their prices add up to only a part of its cost.
            If that changes its bids, there is a warning, and its label says so.

    Returns:
        A policy for `play_auctionnet`, for the task `auctionnet`, or as `opponents`.

    Raises:
        InputError: If `strategy` builds no strategy. In play, if bids are not finite or have the
            wrong shape: the message names the strategy and the tick.

    Examples:
        >>> from copace.agents import from_strategy
        >>> from copace.experiments import play_auctionnet
        >>> class AtTarget:
        ...     def reset(self):
        ...         pass
        ...     def bidding(self, timeStepIndex, pValues, pValueSigmas, *histories):
        ...         return self.cpa * pValues
        >>> days = play_auctionnet([from_strategy(AtTarget)] + ["field"] * 47, days=1)
        >>> bool(days["cost"][0] <= days["budget"][0])
        True
    """
    if not callable(strategy) or (hasattr(strategy, "bidding") and not isinstance(strategy, type)):
        raise InputError(
            "from_strategy takes a class, or a function that builds an instance, since each seat "
            f"needs its own; got {strategy!r:.80}"
        )
    return StrategyPolicy(strategy, opportunities)


class _Advertiser:
    """One instance of a strategy, in one seat for one day."""

    def __init__(self, strategy: Any, budget: float, target: float, category: int) -> None:
        self._strategy = strategy
        self._histories: tuple[list[FloatArray], ...] = tuple([] for _ in TickHistory._fields)
        strategy.budget = strategy.remaining_budget = budget
        strategy.cpa = target
        strategy.category = category
        if hasattr(strategy, "reset"):
            strategy.reset()

    def bid(self, tick: int, remaining: float, view: TickView) -> FloatArray:
        """Return the tick's bids, which are checked."""
        for history, record in zip(self._histories, view.last_tick or (), strict=False):
            history.append(record)
        pvalues, sigmas = view.pvalue_info.T.copy()
        self._strategy.remaining_budget = remaining
        if remaining < MIN_BUDGET:
            return np.zeros(len(pvalues))
        returned = self._strategy.bidding(tick, pvalues, sigmas, *map(list, self._histories))
        owner = f"the bids of {type(self._strategy).__name__} at tick {tick}"
        try:
            bids = np.asarray(returned, float)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{owner} are not an array of numbers: {error}") from None
        if bids.shape != pvalues.shape:
            raise InputError(
                f"{owner} have shape {bids.shape}, but there are {len(pvalues)} opportunities, "
                f"so they must have shape {pvalues.shape}"
            )
        if not np.isfinite(bids).all():
            index = np.isfinite(bids).argmin()
            raise InputError(f"{owner} must be finite, but bid {index} is NaN or infinite")
        return bids


class StrategyPolicy(Policy):
    """What `from_strategy` returns."""

    def __init__(self, build: Callable[[], Any], opportunities: int) -> None:
        self.build = build
        # In a replay, a bid that equals the logged price wins, so bids must not be rounded.
        self.options = {
            "action": PER_OPPORTUNITY,
            "opportunities": opportunities,
            "dtype": "float64",
        }
        AuctionNetOptions(**self.options)
        self.__name__ = type(self._new_strategy()).__name__
        self.label = "a bid for each opportunity"
        self._note = ""  # The end of the label, which is about the latest days.
        self._notes = {1.0: ""}  # By the days' weight, once the strategy is checked for it.
        self._ticks: list[Tick] = []  # Those of the batch's first seat and day, until then.
        self._advertisers: dict[tuple[int, ...], _Advertiser] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_advertisers": {}}  # They may hold networks that cannot be pickled.

    def _new_strategy(self) -> Any:
        name = getattr(self.build, "__name__", repr(self.build))
        try:
            strategy = self.build()
        except TypeError as error:
            raise InputError(
                f"{name} cannot be built without arguments ({error}); give a function that does it"
            ) from error
        if not callable(getattr(strategy, "bidding", None)):
            raise InputError(f"{name} builds a {type(strategy).__name__}, which has no bidding()")
        return strategy

    def reset(self, setup: Setup) -> None:
        """Forget the days before."""
        self._advertisers = {}

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the bids, shaped (days, members, n). Days with fewer opportunities end in 0s."""
        views: Any = info[TICKS_KEY]
        bids = np.zeros((*views.shape, views.flat[0].max_count))
        for index, view in np.ndenumerate(views):
            tick = int(info["round"][index])
            remaining = float(info["remaining_budget"][index])
            if tick == 0:
                target = float(info["target"][index])
                strategy = self._new_strategy()
                self._advertisers[index] = _Advertiser(strategy, remaining, target, view.category)
            bids[index][: len(view.pvalue_info)] = self._advertisers[index].bid(
                tick, remaining, view
            )
        self._watch_thinning(views.flat[0], info)
        return bids

    def _watch_thinning(self, view: TickView, info: Info) -> None:
        """At the end of the first thinned day of each size, check that thinning is harmless."""
        if view.weight not in self._notes:
            tick = int(info["round"].flat[0])
            self._ticks[tick:] = [(float(info["remaining_budget"].flat[0]), view)]
            if tick < NUM_TICKS - 1:
                return
            ticks, self._ticks = self._ticks, []
            seat = ticks[0][0], float(info["target"].flat[0]), view.category
            doubt = thinning_doubt(lambda: _Advertiser(self._new_strategy(), *seat), ticks)
            note = f"{THINNING_MATTERS}: {doubt}"
            self._notes[view.weight] = f"; it {note}" if doubt else ""
            if doubt:
                advice = f"For its true results, play days of {FULL_DAY:,} opportunities"
                warnings.warn(f"{self.__name__} {note}. {advice}.", stacklevel=1)
        self.label = self.label.removesuffix(self._note) + self._notes[view.weight]
        self._note = self._notes[view.weight]
