"""An online linear programme: before each tick, plan the rest of an average day."""

from functools import lru_cache, partial

import numpy as np

from copace.agents.policy import Policy, Setup
from copace.baselines.tuning.search import remember
from copace.envs.arrays import FloatArray, Info
from copace.envs.auctionnet.constants import NUM_SEATS, NUM_TICKS
from copace.envs.auctionnet.field import SCRIPTED
from copace.envs.auctionnet.ledger import NO_RULE
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.game import game_of
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys

_TRAINING_DAYS = 384
_OPPORTUNITIES = 2000
_NUM_PLAYED = 16  # Alphas that are played, among which
_NUM_ALPHAS = 256  # this many are interpolated.
_MAX_SHADE = 2.0


@lru_cache(maxsize=8)
def fit_curves(market: AuctionNetMarket) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Measure what each constant alpha buys among the field, on training days, with no budget.

    Returns:
        The alphas, and the mean cost and expected conversions from each tick to the end of the
        day, each shaped (ticks, alphas).
    """
    lowest = 0.3 * min(market.targets)
    highest = _MAX_SHADE * max(market.targets)
    played = np.linspace(lowest, highest, _NUM_PLAYED)
    episodes = episode_keys(0, range(TUNING_EPISODES, TUNING_EPISODES + _TRAINING_DAYS))
    bidders = np.arange(len(episodes)), episodes["place"] % NUM_SEATS
    by_tick = np.zeros((2, NUM_TICKS, len(played)))
    for index, alpha in enumerate(played):
        days = market.start_days(episodes, _OPPORTUNITIES)
        days.ledger["rule"] = SCRIPTED["field"]
        days.ledger["rule"][bidders] = NO_RULE
        days.ledger["alpha"][bidders] = alpha
        days.ledger["remaining"][bidders] = 1e12
        for tick in range(NUM_TICKS):
            days.play_tick()
            accounts = days.ledger[bidders]
            by_tick[:, tick, index] = accounts["paid"].mean(), accounts["tick_expected"].mean()
    rest_of_day = by_tick[:, ::-1].cumsum(axis=1)[:, ::-1]
    alphas = np.linspace(lowest, highest, _NUM_ALPHAS)
    costs, conversions = np.apply_along_axis(partial(np.interp, alphas, played), 2, rest_of_day)
    return alphas, costs, conversions


class OnlineLP(Policy):
    """Maximises the conversions still to come, within the budget left and the day's CPA target.

    That programme's solution buys every opportunity whose price is below alpha * pValue, for the
    highest alpha that meets both constraints. If none meets the target, it comes as near as it can.
    """

    options = {"max_shade": _MAX_SHADE}  # noqa: RUF012
    label = "fitted on training days"

    def __init__(self, market: AuctionNetMarket) -> None:
        alone = AuctionNetMarket(
            budgets=market.budgets, targets=market.targets, mean_pvalue=market.mean_pvalue
        )
        curves = remember(game_of(alone), "online-lp", lambda: tuple(fit_curves(alone)))
        self._alphas, self._costs, self._conversions = curves

    def reset(self, setup: Setup) -> None:
        self._so_far = np.zeros(setup.budgets.shape)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        tick = int(info["round"][0, 0])
        self._so_far += info["conversions"]
        conversions = self._so_far[..., None] + self._conversions[tick]
        slack = (
            info["target"][..., None] * conversions - info["spend"][..., None] - self._costs[tick]
        )
        is_affordable = self._costs[tick] <= info["remaining_budget"][..., None]
        is_feasible = is_affordable & (slack >= 0)
        highest = np.where(is_feasible, self._alphas, 0).argmax(axis=-1)
        nearest = np.where(is_affordable, slack, -np.inf).argmax(axis=-1)
        alphas = self._alphas[np.where(is_feasible.any(axis=-1), highest, nearest)]
        return alphas / info["target"] - 1
