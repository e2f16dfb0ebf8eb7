"""Scoring a policy on logged days of AuctionNet, as its papers do."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from copace.baselines.entrants import make_partners
from copace.envs import limits
from copace.envs.auctionnet.logged_days import LoggedDays
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.data.formats import FileFormat
from copace.envs.errors import InputError
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.auctionnet.logs import read_days
from copace.experiments.auctionnet.play import play_days

BUDGET_LEVELS = (0.5, 0.75, 1.0, 1.25, 1.5)


def replay_auctionnet(
    log: Any,
    policy: Any,
    *,
    budget_levels: Sequence[float] = BUDGET_LEVELS,
    advertisers: Sequence[int] | None = None,
    seed: int = 0,
    notes: list[str] | None = None,
    **file_format: Any,
) -> pl.DataFrame:
    """Play a policy as each advertiser of a log in turn, against the logged prices.

    Args:
        log: A path or a frame with AuctionNet's columns, or a list of them, of one or more days.
        policy: Named as for `play_auctionnet`.
        budget_levels: The multiples of each logged budget to play with.
        advertisers: The numbers of those to play. By default, all in the log.
        seed: Of the conversions.
        notes: Gets what the user should know about the log.
        **file_format: How to read the log: the fields of `FileFormat`, such as `decimal`.

    Returns:
        A row for each `day`, `seat` and `budget_level`, with the columns of `play_auctionnet`.

    Raises:
        InputError: If the log, the policy or an argument cannot be used.
    """
    levels = np.array(budget_levels, float)
    if not len(levels) or not all(math.isfinite(level) and level > 0 for level in levels):
        raise InputError(f"budget levels must be numbers above 0, not {list(budget_levels)}")
    seed = limits.check_seed(seed)
    market = AuctionNetMarket()
    player = make_partners(game_of(market), [policy], free_seats=[0])
    frames = []
    for logged in read_days(
        log, FileFormat(**file_format), advertisers, [] if notes is None else notes
    ):
        days = LoggedDays(logged, levels * logged.budget, market.mean_pvalue, seed)
        seats = np.full((len(levels), 1), logged.seat)
        results = play_days(player, days, episode_keys(seed, [logged.period] * len(levels)), seats)
        keys = {"day": [logged.period] * len(levels), "seat": seats[:, 0], "budget_level": levels}
        frames.append(pl.DataFrame(keys | results))
    return pl.concat(frames)
