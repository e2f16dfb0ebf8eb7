"""Utilities over time in a two-member market, for the two examples that need them."""

from typing import Any

import numpy as np

from copace.baselines.pacing.fast_path import RULES
from copace.envs.arrays import FloatArray
from copace.envs.core.metrics import checkpoints
from copace.envs.jit.threads import map_lanes
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.paper.parts import Rows, solve_all_three, start_all_three, utilities
from copace.experiments.scoring.statistics import half_width


def follow(scenario: Scenario, runs: int, seed: int) -> dict[str, Any]:
    """Rows to plot, final utilities (rules, runs, members), and utilities at equilibrium."""
    episodes, rounds = episode_keys(seed, range(runs)), checkpoints(scenario.horizon).tolist()

    def play(lanes: slice) -> FloatArray:
        run, path = (
            start_all_three(scenario, episodes[lanes], draw_budgets(scenario, episodes[lanes])),
            [],
        )
        for now in rounds:
            run.play_until(now)
            path.append(utilities(run))
        return np.array(path).transpose(2, 1, 3, 0)  # (lanes, rules, members, rounds)

    paths, theory = np.concatenate(map_lanes(play, runs)), solve_all_three(scenario)
    means, halves = paths.mean(axis=0), half_width(paths)
    rows: Rows = []
    for member in range(scenario.size):
        for at, rule in enumerate(RULES):
            row = {"panel": f"Bidder {member + 1}", "algorithm": rule}
            for now, mean, half in zip(rounds, means[at, member], halves[at, member], strict=True):
                rows.append(row | {"measure": "utility", "round": now, "value": mean, "ci95": half})
            for now in (rounds[0], rounds[-1]):
                value = theory[rule].utility[member]
                rows.append(
                    row
                    | {"measure": "equilibrium utility", "round": now, "value": value, "ci95": None}
                )
    return {
        "rows": rows,
        "final": paths[..., -1].transpose(1, 0, 2).tolist(),
        "equilibrium": [theory[rule].utility.tolist() for rule in RULES],
    }
