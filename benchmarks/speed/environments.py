"""The environments, K = 5, on one core, with actions drawn beforehand."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv

from copace.agents.inference.trained_policy import read_run
from copace.envs import load_scenario, parallel_env, vector_env
from copace.envs.tasks.builtin import TASKS
from copace.experiments import train

from benchmarks.speed.timing import Figure, at_least, at_most, best_times

COPIES, STEPS = 1024, 200


class DoNothing(ParallelEnv):
    """Returns fresh observations of the same shape, and infos with the same keys."""

    def __init__(self, agents: list[str], features: int, keys: list[str]) -> None:
        self.agents, self._features, self._info = agents, features, dict.fromkeys(keys, 0.0)

    def step(self, actions: dict[str, Any]) -> Any:
        agents = self.agents
        return (
            {agent: np.zeros(self._features, np.float32) for agent in agents},
            dict.fromkeys(agents, 0.0),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, False),
            {agent: self._info.copy() for agent in agents},
        )


def _stepping(env: Any, actions: list[Any]) -> Any:
    def job() -> None:
        for action in actions:
            env.step(action)

    return job


def against_floors() -> Iterator[Figure]:
    scenario = load_scenario(horizon=10**6)
    env = parallel_env(scenario)
    _, infos = env.reset(seed=0)
    idle = DoNothing(env.agents, len(env.observation_names), list(infos["bidder_0"]))
    actions = [{a: env.action_space(a).sample() for a in env.agents} for _ in range(STEPS)]
    ours, floor = best_times(_stepping(env, actions), _stepping(idle, actions), repeats=500)
    measured = f"{ours / floor:.3g}× ({STEPS / ours / 1e3:.0f}k steps/s)"
    yield Figure("parallel_env.step over a do-nothing env", measured)

    jobs = []
    for envs in (vector_env(scenario, COPIES), gymnasium.make_vec("CartPole-v1", COPIES)):
        envs.reset(seed=0)
        jobs.append(_stepping(envs, [envs.action_space.sample() for _ in range(STEPS)]))
    ours, cartpole = best_times(*jobs, repeats=50)
    measured = f"{cartpole / ours:.3g}× ({STEPS * COPIES / ours / 1e6:.1f}M auctions/s)"
    yield Figure("vector_env over CartPole, 1,024 copies", measured)


def _episode(envs: Any) -> Any:
    """A whole one, with its reset."""
    actions = envs.action_space.sample()

    def job() -> None:
        envs.reset()
        while not envs.step(actions)[2][0]:
            pass

    return job


def _tasks() -> Iterator[Figure]:
    """Each against `symmetric` with as many rounds, and as many of them in a step."""
    for name, task in TASKS.items():
        held = task.options_for({}).rounds_per_step
        plain = vector_env(load_scenario(horizon=task.scenario.horizon), 256, rounds_per_step=held)
        ours, usual = best_times(
            _episode(vector_env(num_envs=256, task=name)), _episode(plain), repeats=3
        )
        yield at_least(
            f"The speed of `{name}` over `symmetric`'s, resets included", usual / ours, 0.25, "×"
        )


def _strangers() -> Figure:
    """Whole episodes of 500 steps each, with their resets."""
    talk = TASKS["talk"]
    short = vector_env(load_scenario(talk.scenario, horizon=500), 256, **talk.options)
    ours, usual = best_times(
        _episode(vector_env(num_envs=256, task="strangers")), _episode(short), repeats=10
    )
    return at_most("A step of `strangers` over one of `talk`, 256 at once", ours / usual, 5, "×")


def measure(scratch: Path) -> Iterator[Figure]:
    yield from against_floors()
    yield from _tasks()
    yield _strangers()
    for learner, steps, limit in (("shared", 300_000, 10), ("seat", 60_000, 15)):
        train(out=scratch / learner, learner=learner, steps=1, checkpoints=1)  # Compiles.
        run = train(
            out=scratch / learner, overwrite=True, learner=learner, steps=steps, checkpoints=1
        )
        timing = read_run(run)[0]["timing"]
        share = 100 * timing["environment_seconds"] / timing["seconds"]
        yield at_most(
            f"The environment's share of training the {learner} learner", share, limit, "%"
        )
