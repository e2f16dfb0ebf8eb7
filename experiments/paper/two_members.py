"""Utilities over time in a two-member market, for the two examples that need them."""

from typing import Any

import numpy as np

from copace.baselines.pacing.fast_path import RULES
from copace.envs.arrays import FloatArray
from copace.envs.jit.threads import map_batches
from copace.envs.results import checkpoint_rounds
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.paper.experiment import (
    FigureData,
    solve_all_three,
    start_all_three,
    utilities_per_round,
)
from copace.experiments.scoring.statistics import half_width


def follow(scenario: Scenario, runs: int, seed: int) -> dict[str, Any]:
    """Play IP, CP and HP, and follow each member's utility per round through the episode.

    Returns:
        "rows", the figure's data; "final", the utilities at the end, shaped (rules, runs, members);
        and "equilibrium", those at equilibrium, shaped (rules, members).
    """
    episodes = episode_keys(seed, range(runs))
    rounds = checkpoint_rounds(scenario.horizon).tolist()

    def play(batch: slice) -> FloatArray:
        run = start_all_three(scenario, episodes[batch], draw_budgets(scenario, episodes[batch]))
        path = []
        for played in rounds:
            run.play_until(played)
            path.append(utilities_per_round(run))
        return np.array(path).transpose(2, 1, 3, 0)  # (episodes, rules, members, rounds)

    paths = np.concatenate(map_batches(play, runs))
    means = paths.mean(axis=0)
    half_widths = half_width(paths)
    equilibria = solve_all_three(scenario)
    rows: FigureData = []
    for member in range(scenario.size):
        for index, rule in enumerate(RULES):
            row = {"panel": f"Bidder {member + 1}", "algorithm": rule}
            curve = zip(rounds, means[index, member], half_widths[index, member], strict=True)
            rows += [
                row | {"measure": "utility", "round": played, "value": mean, "ci95": ci95}
                for played, mean, ci95 in curve
            ]
            utility = equilibria[rule].utility[member]
            line = row | {"measure": "equilibrium utility"}
            rows += [
                line | {"round": played, "value": utility, "ci95": None}
                for played in (rounds[0], rounds[-1])
            ]
    return {
        "rows": rows,
        "final": paths[..., -1].transpose(1, 0, 2).tolist(),
        "equilibrium": [equilibria[rule].utility.tolist() for rule in RULES],
    }
