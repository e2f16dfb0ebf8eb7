"""What one member gains by leaving while the rest stay.

python -m benchmarks.studies.leaving
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from copace.agents.mixed_team import MixedTeam
from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines import make_policy
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import search, tuning_episodes
from copace.baselines.tuning.strategies import GridSearch
from copace.envs import Scenario, load_scenario
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.scoring.play import play_policies
from copace.experiments.scoring.statistics import share_half_width

from benchmarks import tables

HORIZON = 5000
EPISODES = 256
SEATS = [("symmetric", 0), ("asymmetric", 0), ("asymmetric", 2), ("asymmetric", 4)]


def best_response(scenario: Scenario, seat: int, others: Policy) -> Policy:
    """Return the team in which the seat plays the pace rule that earns it most in tuning."""

    def team(point: FloatArray) -> Policy:
        leaver = PaceRule(point[0], np.sinh(point[1]), {"rounds_per_step": 10})
        return MixedTeam(leaver, seat, others)

    def seat_utility(settings: FloatArray, episodes: Episodes) -> FloatArray:
        ledger = rollout(team(settings), scenario, episodes).market.ledger
        return ledger[VALUE, seat] - ledger[SPEND, seat]

    grid = GridSearch.even([np.linspace(0.4, 1, 7), np.linspace(0, 2, 3)])
    return team(search(seat_utility, grid, [tuning_episodes(scenario)] * 3))


def rows() -> Iterator[dict[str, Any]]:
    """Yield each seat's relative change in utility, with its interval, on leaving each rule."""
    episodes = episode_keys(0, range(EPISODES), "test")
    for name, seat in SEATS:
        scenario = load_scenario(name, horizon=HORIZON)
        row: dict[str, Any] = {"market": name, "seat": seat}
        for rule in ("ip", "cp", "hp"):
            others = make_policy(f"{rule}-tuned", scenario)
            teams = [others, best_response(scenario, seat, others)]
            results = play_policies(scenario, teams, episodes)
            staying, leaving = (result.utility[:, seat] for result in results)
            change = leaving.mean() / staying.mean() - 1
            row[rule] = [change, float(share_half_width(leaving, staying))]
        yield row


if __name__ == "__main__":
    columns = {"Market": "`{market}`", "Member": "{seat}"}
    columns |= {
        f"Leaving {rule.upper()}": f"{{{rule}[0]:+.1%}} ± {{{rule}[1]:.1%}}"
        for rule in ("ip", "cp", "hp")
    }
    tables.store("leaving", "python -m benchmarks.studies.leaving", columns, rows())
