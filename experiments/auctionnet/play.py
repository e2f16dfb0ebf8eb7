"""Playing days of AuctionNet's game with a policy in every seat."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from copace.baselines.auctionnet.lineup import MixedLineup, play_out
from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, IntArray
from copace.envs.auctionnet.constants import BUDGETS, MEAN_PVALUE, NUM_SEATS, TARGETS
from copace.envs.auctionnet.days import Days
from copace.envs.auctionnet.ledger import score
from copace.envs.auctionnet.market import AuctionNetMarket
from copace.envs.auctionnet.options import PER_OPPORTUNITY, AuctionNetOptions, wanted_opportunities
from copace.envs.errors import InputError
from copace.envs.sampling.episodes import check_split, episode_keys

_BATCH_DAYS = 1024
_BATCH_OPPORTUNITIES = 2_000_000  # Of a seat that keeps each one's history: about 150 MB.


def day_results(days: Days, seats: IntArray) -> dict[str, FloatArray]:
    """Return the figures of finished days for `seats`. Each is shaped (days, members) too."""
    accounts = np.take_along_axis(days.ledger, seats, axis=1)
    cost = accounts["budget"] - accounts["remaining"]
    prices = np.average(days.least_winning_costs, axis=1, weights=days.traffic)
    return {
        "budget": accounts["budget"],
        "target": accounts["target"],
        "cost": cost,
        "conversions": accounts["conversions"],
        "expected_conversions": accounts["expected_conversions"],
        "score": np.vectorize(score, [float])(accounts["conversions"], cost, accounts["target"]),
        "least_winning_cost": np.broadcast_to(prices[:, None], cost.shape),
    }


def batches(episodes: Episodes, opportunities: int, num_strategies: int) -> list[Episodes]:
    """Split days into batches that fit in memory, when so many seats keep their histories."""
    size = (
        _BATCH_OPPORTUNITIES // (opportunities * num_strategies) if num_strategies else _BATCH_DAYS
    )
    size = min(max(size, 1), _BATCH_DAYS)
    return np.split(episodes, range(size, len(episodes), size))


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
        policies: A list with a policy for each of the 48 seats, or one policy for all. A policy is
            a baseline's name, a `Policy`, a function, a run folder or "module:name". One that is
            listed for several seats plays them together, as its members. With the option
            `rotation=True`, it forwards only their highest bid.
        days: How many days: numbers 0, 1, ... of the seed.
        opportunities: How many of a day's 500,000 are played, from 1,000 up. By default, the most
            that any policy asks for (a strategy asks for all), or else 10,000.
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

    Examples:
        >>> from copace.experiments import play_auctionnet
        >>> days = play_auctionnet(["pace-rule"] + ["field"] * 47, days=2)
        >>> days.shape
        (96, 9)
    """
    market = AuctionNetMarket(budgets=budgets, targets=targets, mean_pvalue=mean_pvalue)
    num_days = limits.check_count("days", days, limits.EPISODES)
    episodes = episode_keys(limits.check_seed(seed), range(num_days), check_split(split))
    if not isinstance(policies, list | tuple):
        policies = [policies] * NUM_SEATS
    if len(policies) != NUM_SEATS:
        raise InputError(
            f"policies: needs one for each of the {NUM_SEATS} seats, or one for all, "
            f"not {len(policies)}"
        )
    lineup = MixedLineup(policies, market, range(NUM_SEATS))
    if opportunities is None:
        opportunities = wanted_opportunities(lineup.policies)
    opportunities = AuctionNetOptions(opportunities=opportunities).opportunities
    num_strategies = sum(
        policy.options.get("action") == PER_OPPORTUNITY for policy in lineup.policies
    )

    frames = []
    for batch in batches(episodes, opportunities, num_strategies):
        seats = np.tile(np.arange(NUM_SEATS), (len(batch), 1))
        played = market.start_days(batch, opportunities)
        lineup.reset(played, batch, seats)
        play_out(played, lineup)
        columns = {"day": batch["place"].repeat(NUM_SEATS), "seat": seats} | day_results(
            played, seats
        )
        frames.append(pl.DataFrame({name: np.ravel(column) for name, column in columns.items()}))
    return pl.concat(frames)
