"""Policies from classes that were written for AuctionNet."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from copace.agents.copies.copier import Copier, Method, Trial, Undecided, doubt_note
from copace.agents.copies.probe import Probe
from copace.agents.copies.reachable import Reachable
from copace.agents.external.thinning import Tick, thinning_doubt
from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info, KeyArray
from copace.envs.auctionnet.constants import FULL_DAY, MIN_BUDGET, NUM_TICKS
from copace.envs.auctionnet.days import TickHistory
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.auctionnet.options import (
    DEFAULT_OPPORTUNITIES,
    PER_OPPORTUNITY,
    THINNING_MATTERS,
    AuctionNetOptions,
)
from copace.envs.auctionnet.seats import TICKS_KEY, TickView
from copace.envs.errors import InputError
from copace.envs.game import game_of
from copace.envs.sampling.hashing import derive


def from_strategy(strategy: Callable[[], Any], *, opportunities: int = FULL_DAY) -> Policy:
    """Return a policy that runs a strategy written for AuctionNet, unchanged, in any seats.

    Each seat gets a new instance for each day. As in AuctionNet, its `budget`, `cpa` and `category`
    are set and `reset()` is called. Then, in each tick with at least 0.1 of its budget left,
    `remaining_budget` is set and `bidding` is asked for one bid for each opportunity.

    Days are played side by side. If instances turn out to have memory in common, such as a model
    that is loaded once, each gets its own copy of that.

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
        self._methods: Sequence[Method] = ()  # Of copying `build` for each day, if that is needed.
        self._copier: Copier | None = None
        self.__name__ = type(self._new_strategy()).__name__
        self.label = "a bid for each opportunity"
        self._note = ""  # The end of the label, which is about the latest days.
        self._notes = {1.0: ""}  # By the days' weight, once the strategy is checked for it.
        self._ticks: list[Tick] = []  # Those of the batch's first seat and day, until then.
        self._advertisers: dict[tuple[int, ...], _Advertiser] = {}
        try:
            self._keep_days_apart()
        except Undecided as reason:
            self.label += f"; {doubt_note(str(reason))}"

    def _keep_days_apart(self) -> None:
        """Days take turns here, as they do not in AuctionNet. So instances must share no memory."""
        probe = Probe(game_of(AuctionNetMarket()), (1, 2), {0: 0, 1: 1})
        trial = Trial(Reachable(self.build))

        def player(build: Callable[[], Any]) -> Policy:
            policy = copy.copy(self)
            policy.build = build
            policy.options = {**self.options, "opportunities": DEFAULT_OPPORTUNITIES}
            policy._ticks = []
            return policy

        def is_apart() -> bool:
            return probe.plays_as_if_alone(
                trial, lambda: {row: player(self.build) for row in (0, 1)}
            )

        if is_apart():
            return
        copier = Copier(self.build, lambda build: probe.play(player(build)))
        self._methods = copier.methods
        if not (copier.mould and is_apart()):
            raise InputError(
                f"the instances of {self.__name__} have memory in common that cannot be copied, "
                "so days would mix; give each instance its own in __init__"
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_advertisers": {}, "_copier": None}  # Networks may not pickle.

    def _new_strategy(self, seeds: KeyArray | None = None) -> Any:
        name = getattr(self.build, "__name__", repr(self.build))
        build = self._copier.copy(seeds) if self._copier else self.build
        try:
            strategy = build()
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
        self._seeds = setup.seeds
        self._copier = Copier(self.build, None, self._methods) if self._methods else None

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the bids, shaped (days, members, n). Days with fewer opportunities end in 0s."""
        views: Any = info[TICKS_KEY]
        bids = np.zeros((*views.shape, views.flat[0].max_count))
        for index, view in np.ndenumerate(views):
            tick = int(info["round"][index])
            remaining = float(info["remaining_budget"][index])
            if tick == 0:
                target = float(info["target"][index])
                strategy = self._new_strategy(derive(self._seeds[[index[0]]], index[1]))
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
