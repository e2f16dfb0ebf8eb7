"""Time and memory of a generated task and of a replay, at ten times the size."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from copace.envs import Scenario, load_scenario, vector_env

from benchmarks.speed.timing import Figure, at_most, best_times

SMALL = {"members": 5, "horizon": 500, "copies": 64}


def _generated(members: int, horizon: int) -> Scenario:
    scenario = load_scenario("unseen", horizon=horizon)
    return scenario.replace(members=[scenario.members[0].replace(count=members)])


def _replay(members: int, horizon: int) -> Scenario:
    rows = np.random.default_rng(0).random((8 * horizon, members + 1))
    trace = {"path": rows, "episodes": horizon}
    return load_scenario({"trace": trace, "members": [{"count": members, "rho": 0.05}]})


def _play(scenario: Scenario, copies: int) -> None:
    envs = vector_env(scenario, copies, messages=4)
    envs.reset(seed=0)
    actions = np.zeros(envs.action_space.shape or ())
    for _ in range(scenario.horizon):
        envs.step(actions)


def _peak(job: Callable[[], None]) -> int:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(scratch: Path) -> Iterator[Figure]:
    for kind, make in (("a generated task", _generated), ("a replay", _replay)):
        sizes = [SMALL, *(SMALL | {key: 10 * size} for key, size in SMALL.items())]
        jobs = [
            partial(_play, make(one["members"], one["horizon"]), one["copies"]) for one in sizes
        ]
        costs: dict[str, list[float]] = {
            "Time": best_times(*jobs, repeats=5),
            "Memory": [*map(_peak, jobs)],
        }
        for cost, (small, *large) in costs.items():
            detail = f" ({', '.join(f'{one / small:.1f}' for one in large)})"
            what = f"{cost} of {kind} at ten times the members, horizon or copies"
            yield at_most(what, max(large) / small, 12, "×", detail)
