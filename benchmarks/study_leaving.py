"""What one member gains by leaving while the rest stay: python benchmarks/study_leaving.py"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.agents.wrappers.mixed_team import MixedTeam
from copace.baselines import make_policy
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import tuning_episodes, zoom
from copace.envs import Scenario, load_scenario
from copace.envs.arrays import FloatArray
from copace.envs.core.rules import SPEND, VALUE
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.scoring.evaluation import play_policies
from copace.experiments.scoring.statistics import share_half_width

import tables

HORIZON, EPISODES = 5000, 256
SEATS = [("symmetric", 0), ("asymmetric", 0), ("asymmetric", 2), ("asymmetric", 4)]


def best_response(scenario: Scenario, seat: int, others: Policy) -> Policy:
    """The pace rule that earns the seat most, on episodes kept for tuning."""
    episodes = tuning_episodes(scenario)

    def leaver(point: FloatArray) -> Policy:
        return MixedTeam(
            PaceRule(point[0], np.sinh(point[1]), {"rounds_per_step": 10}), seat, others
        )

    def earnings(points: FloatArray) -> FloatArray:
        policy = leaver(np.repeat(points, len(episodes), axis=0).T[..., None])
        ledger = rollout(policy, scenario, np.tile(episodes, len(points))).market.ledger
        return (ledger[VALUE, seat] - ledger[SPEND, seat]).reshape(len(points), -1).mean(axis=1)

    return leaver(zoom(earnings, [np.linspace(0.4, 1, 7), np.linspace(0, 2, 3)], stages=2))


def rows() -> Iterator[dict[str, Any]]:
    episodes = episode_keys(0, range(EPISODES), "test")
    for name, seat in SEATS:
        scenario, row = load_scenario(name, horizon=HORIZON), {"market": name, "seat": seat}
        for rule in ("ip", "cp", "hp"):
            others = make_policy(f"{rule}-tuned", scenario)
            played = play_policies(
                scenario, [others, best_response(scenario, seat, others)], episodes
            )
            staying, leaving = (ledger.utility[:, seat] for ledger in played)
            row[rule] = [
                leaving.mean() / staying.mean() - 1,
                float(share_half_width(leaving, staying)),
            ]
        yield row


if __name__ == "__main__":
    columns = {"Market": "`{market}`", "Member": "{seat}"}
    columns |= {
        f"Leaving {rule.upper()}": f"{{{rule}[0]:+.1%}} ± {{{rule}[1]:.1%}}"
        for rule in ("ip", "cp", "hp")
    }
    tables.store("leaving", "python benchmarks/study_leaving.py", columns, rows())
