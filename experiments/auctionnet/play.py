"""Playing days of AuctionNet's game with a policy in every seat."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from copace.agents.partners import Partners
from copace.baselines.entrants import make_partners
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.auctionnet.constants import BUDGETS, MEAN_PVALUE, NUM_SEATS, NUM_TICKS, TARGETS
from copace.envs.auctionnet.days import Days
from copace.envs.auctionnet.engine import measure
from copace.envs.auctionnet.game import OPPORTUNITY_BYTES, days_in_a_batch, wanted_opportunities
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.auctionnet.options import DEFAULT_OPPORTUNITIES, PER_OPPORTUNITY, AuctionNetOptions
from copace.envs.auctionnet.seats import Opponents
from copace.envs.game import game_of
from copace.envs.sampling.episodes import check_split, episode_keys
from copace.envs.seating import check_others

# The columns of the results, and the metric that each holds.
_COLUMNS = {
    "budget": "budget",
    "target": "target",
    "cost": "spend",
    "conversions": "conversions",
    "expected_conversions": "expected_conversions",
    "score": "day_score",
}


def play_days(
    players: Partners, days: Days, episodes: Episodes, seats: IntArray
) -> dict[str, FloatArray]:
    """Play `seats`, shaped (days, n), through whole days, and return their flat columns."""
    is_empty = np.ones((len(seats), NUM_SEATS), bool)
    np.put_along_axis(is_empty, seats, False, axis=1)
    empty = is_empty.nonzero()[1].reshape(len(seats), NUM_SEATS - seats.shape[1])
    seated = Opponents(days, players.sides(episodes, days.ledger["budget"], empty))
    for _ in range(NUM_TICKS):
        seated.play_tick()
    members = measure(days, seats).members
    prices = np.average(days.least_winning_costs, axis=1, weights=days.traffic)
    columns = {column: members[metric].ravel() for column, metric in _COLUMNS.items()}
    return columns | {"least_winning_cost": prices.repeat(seats.shape[1])}


def play_auctionnet(
    policies: Any = "field",
    *,
    days: int = 8,
    opportunities: int | None = None,
    seed: int = 0,
    split: str = "train",
    budgets: float | Sequence[float] = BUDGETS,
    targets: float | Sequence[float] = TARGETS,
    mean_pvalue: float = MEAN_PVALUE,
) -> pl.DataFrame:
    """Play days of AuctionNet's game, and return every seat's results.

    Args:
        policies: A list with a policy for each of the 48 seats, one policy for all, or a `Pool`.
            A policy is a baseline's name, a `Policy`, a function, a run folder or "module:name".
            One that is listed for several seats plays them together, as its members. With the
            option `rotation=True`, it forwards only their highest bid.
        days: How many days: numbers 0, 1, ... of the seed.
        opportunities: How many of a day's 500,000 are played, from 1,000 up. By default, the most
            that any policy asks for (a strategy asks for all), or else 10,000, or more where the
            budgets are too tight for that.
        seed: With the day's number, it decides every draw.
        split: "train", "validation" or "test". They share no day.
        budgets: One for each seat, or one for all, from 1 to 1e9.
        targets: The CPA targets, likewise, from 0.01 to 1e6.
        mean_pvalue: The market's mean pValue, from 0.00001 to 0.04.

    Returns:
        A row for each `day` and `seat`, with its `budget`, `target`, `cost`, `conversions`,
        `expected_conversions` (the sum of the pValues shown), `score`, and the day's mean
        `least_winning_cost`.

    Raises:
        InputError: If an argument, or a policy's options or bids, cannot be used.

    Warns:
        UserWarning: If the days are too thin for the budgets, or for a strategy.

    Examples:
        >>> from copace.experiments import play_auctionnet
        >>> days = play_auctionnet(["pace-rule"] + ["field"] * 47, days=2)
        >>> days.shape
        (96, 9)
    """
    market = AuctionNetMarket(budgets=budgets, targets=targets, mean_pvalue=mean_pvalue)
    num_days = limits.check_count("days", days, limits.EPISODES)
    episodes = episode_keys(limits.check_seed(seed), range(num_days), check_split(split))
    policies = check_others(policies, NUM_SEATS, "policies")
    players = make_partners(game_of(market), policies, range(NUM_SEATS))
    if opportunities is None:
        default = max(market.unbiased_size, DEFAULT_OPPORTUNITIES)
        opportunities = wanted_opportunities(players.policies, default)
    opportunities = AuctionNetOptions(opportunities=opportunities).opportunities
    for advice in market.thinning_advice(opportunities):
        warnings.warn(advice, stacklevel=2)
    strategies = players.count_seats(action=PER_OPPORTUNITY)
    size = days_in_a_batch(strategies * opportunities * OPPORTUNITY_BYTES)

    frames = []
    for batch in np.split(episodes, range(size, num_days, size)):
        seats = np.tile(np.arange(NUM_SEATS), (len(batch), 1))
        columns = play_days(players, market.start_days(batch, opportunities), batch, seats)
        keys = {"day": batch["place"].repeat(NUM_SEATS), "seat": seats.ravel()}
        frames.append(pl.DataFrame(keys | columns))
    return pl.concat(frames)
