"""Tune the scripted rows of the task `auctionnet`, on days that no table or learner plays.

Prints the constants of baselines/auctionnet/scripted.py. It takes about five minutes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from copace.agents import Policy
from copace.baselines.auctionnet import scripted
from copace.baselines.auctionnet.lineup import PolicyLineup, play_out
from copace.envs.auctionnet.field import SCRIPTED
from copace.envs.auctionnet.market import AuctionNetMarket
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys
from copace.experiments.auctionnet.play import day_results

DAYS = episode_keys(0, range(TUNING_EPISODES, TUNING_EPISODES + 2880))
MARKET = AuctionNetMarket(seats="rotating")
OPPORTUNITIES = 3000
STARTS: dict[str, Any] = {
    "CONSTANT": (scripted.constant, [1.0], 12),
    "PACE_RULE": (scripted.pace_rule, [1.0, 1.0], 35),
    "PID_GAINS": (scripted.BudgetAndCpaPID, [0.0, 1.0, 0.0, 0.0, 1.0, 0.0], 120),
}


def mean_score(policy: Policy) -> float:
    days = MARKET.start_days(DAYS, OPPORTUNITIES)
    days.ledger["rule"] = SCRIPTED["field"]
    seats = MARKET.seats_in(DAYS)
    lineup = PolicyLineup(policy, MARKET)
    lineup.reset(days, DAYS, seats)
    play_out(days, lineup)
    return day_results(days, seats)["score"].mean()


def tune(
    build: Callable[..., Policy], start: list[float], evaluations: int
) -> tuple[tuple[float, ...], float]:
    best = optimize.minimize(
        lambda point: -mean_score(build(*point)),
        start,
        method="COBYQA",
        options={"maxfev": evaluations, "initial_tr_radius": 0.3, "final_tr_radius": 0.01},
    )
    return tuple(np.round(best.x, 2).tolist()), -best.fun


if __name__ == "__main__":
    for name, settings in STARTS.items():
        point, score = tune(*settings)
        print(f"{name} = {point}  # scores {score:.2f}", flush=True)
