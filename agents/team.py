"""A policy as the agents of a plain PettingZoo loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import as_policy, make_setup, options_of, reset_policy
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import as_actions
from copace.envs.core.options import Options
from copace.envs.errors import InputError


class Team:
    """Plays every member of a `parallel_env` with one policy.

        policy = HP()
        env = parallel_env("symmetric", **policy.options)
        team = Team(policy, env)
        observations, infos = env.reset(seed=0)
        while env.agents:
            observations, rewards, _, _, infos = env.step(team.act(observations, infos))

    It notices a new episode by itself, and resets the policy.
    """

    def __init__(self, policy: Any, env: Any) -> None:
        self.policy, self._env = as_policy(policy), env.unwrapped
        task = self._env.task
        self._player = TaskPolicy(self.policy, task) if task else self.policy
        self._check(options_of(self._player))
        self._next_round = 0

    def _check(self, options: Options) -> None:
        self._options = options
        wrong = [
            f"{name}={getattr(options, name)!r}"
            for name in Options.model_fields
            if name not in ("reward", "dtype")
            and getattr(options, name) != getattr(self._env.options, name)
        ]
        if wrong:
            raise InputError(
                f"this policy plays under {', '.join(wrong)}: "
                "make the environment with parallel_env(scenario, **policy.options)"
            )

    def act(
        self, observations: Mapping[str, FloatArray], infos: Mapping[str, Mapping[str, float]]
    ) -> dict[str, Any]:
        engine, agents = self._env.engine, self._env.possible_agents
        info = {key: np.array([[infos[a][key] for a in agents]]) for key in engine.info_keys}
        now = int(info["round"][0, 0])
        if now == 0:
            budgets, episodes = info["remaining_budget"], engine.episodes
            self._check(
                reset_policy(
                    self._player, lambda own: make_setup(engine.scenario, own, budgets, episodes)
                )
            )
        elif now != self._next_round:
            raise InputError(f"act() must see every step once, but got round {now} out of turn")
        self._next_round = now + self._options.rounds_per_step
        stacked = np.array([[observations[agent] for agent in agents]], self._options.dtype)
        shape = 1, len(agents), *engine.encoding.shape
        actions = as_actions(self._player.act(stacked, info), shape, "the policy's actions")
        if self._options.levels:
            engine.encoding.check(actions)
            return dict(zip(agents, actions[0].astype(np.int64), strict=True))
        rows = actions.reshape(len(agents), -1).astype(engine.options.dtype)
        return dict(zip(agents, rows, strict=True))
