"""What one member gains by leaving while the rest stay.

python -m benchmarks.studies.leaving
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from copace.agents.policy import Policy
from copace.agents.rollout import rollout
from copace.baselines import make_policy
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import search, tuning_episodes
from copace.baselines.tuning.strategies import GridSearch
from copace.envs import load_scenario
from copace.envs.arrays import Episodes, FloatArray
from copace.envs.game import Game, game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments.scoring.play import play_policies
from copace.experiments.scoring.statistics import share_half_width

from benchmarks import tables

HORIZON = 5000
EPISODES = 256
SEATS = [("symmetric", 0), ("asymmetric", 0), ("asymmetric", 2), ("asymmetric", 4)]


def best_response(game: Game) -> Policy:
    """Return the pace rule that earns the game's seat most in tuning."""

    def leaver(point: FloatArray) -> Policy:
        return PaceRule(point[0], np.sinh(point[1]), {"rounds_per_step": 10})

    def seat_utility(settings: FloatArray, episodes: Episodes) -> FloatArray:
        results = rollout(leaver(settings), game, episodes).measure()
        return results.utility[:, game.own_members].ravel()

    grid = GridSearch.even([np.linspace(0.4, 1, 7), np.linspace(0, 2, 3)])
    return leaver(search(seat_utility, grid, [tuning_episodes(game)] * 3))


def rows() -> Iterator[dict[str, Any]]:
    """Yield each seat's relative change in utility, with its interval, on leaving each rule."""
    episodes = episode_keys(0, range(EPISODES), "test")
    for name, seat in SEATS:
        scenario = load_scenario(name, horizon=HORIZON)
        row: dict[str, Any] = {"market": name, "seat": seat}
        for rule in ("ip", "cp", "hp"):
            others = make_policy(f"{rule}-tuned", scenario)
            seated = game_of(scenario, [seat], others)
            results = play_policies(game_of(scenario), [others], episodes)
            results += play_policies(seated, [best_response(seated)], episodes)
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
