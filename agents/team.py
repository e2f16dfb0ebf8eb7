"""A policy as the agents of a plain PettingZoo loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import as_policy, make_setup, options_of
from copace.envs.arrays import Floats
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import INFO_KEYS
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
        self._options, found = options_of(self.policy), self._env.options
        wrong = [
            f"{name}={getattr(self._options, name)!r}"
            for name in ("action", "observe", "rotation", "rounds_per_step", "budget")
            if getattr(self._options, name) != getattr(found, name)
        ]
        if wrong:
            raise InputError(
                f"this policy plays under {', '.join(wrong)}: "
                "make the environment with parallel_env(scenario, **policy.options)"
            )
        self._next_round = 0

    def act(
        self, observations: Mapping[str, Floats], infos: Mapping[str, Mapping[str, float]]
    ) -> dict[str, Floats]:
        env, agents = self._env, self._env.possible_agents
        info = {key: np.array([[infos[agent][key] for agent in agents]]) for key in INFO_KEYS}
        now = int(info["round"][0, 0])
        if now == 0:
            budgets = info["remaining_budget"]
            self.policy.reset(make_setup(env.scenario, self._options, budgets, env.engine.keys))
        elif now != self._next_round:
            raise InputError(f"act() must see every step once, but got round {now} out of turn")
        self._next_round = now + self._options.rounds_per_step
        stacked = np.array([[observations[agent] for agent in agents]], self._options.dtype)
        actions = as_actions(
            self.policy.act(stacked, info), (1, len(agents)), "the policy's actions"
        )
        return dict(zip(agents, actions.T.astype(env.options.dtype), strict=True))
