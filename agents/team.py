"""A policy as the agents of a plain PettingZoo loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import Setup, as_policy, make_setup, options_of, reset_policy
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import as_actions
from copace.envs.core.options import Options
from copace.envs.errors import InputError


class Team:
    """Plays every member of a `parallel_env` with one policy.

    It notices each new episode, and resets the policy. In a task's environment it plays under the
    task's rules, so each member may get its own copy of the policy.

    Args:
        policy: A `Policy`, its class, or a function of (observations, info).
        env: A parallel environment that has the policy's options, apart from `reward` and `dtype`.

    Attributes:
        policy: The `Policy` that plays.

    Raises:
        InputError: If the environment has other options than the policy.

    Example:
        >>> from copace.agents import Team
        >>> from copace.baselines import HP
        >>> from copace.envs import load_scenario, parallel_env
        >>> policy = HP()
        >>> env = parallel_env(load_scenario("symmetric", horizon=100), **policy.options)
        >>> team = Team(policy, env)
        >>> observations, infos = env.reset(seed=0)
        >>> while env.agents:
        ...     observations, rewards, _, _, infos = env.step(team.act(observations, infos))
        >>> infos["bidder_0"]["round"]
        100.0
    """

    def __init__(self, policy: Any, env: Any) -> None:
        self._env = env.unwrapped
        self.policy = as_policy(policy)
        task = self._env.task
        self._player = TaskPolicy(self.policy, task) if task else self.policy
        self._adopt_options(options_of(self._player))
        self._next_round = 0

    def _adopt_options(self, options: Options) -> None:
        differences = [
            f"{name}={getattr(options, name)!r}"
            for name in Options.model_fields
            if name not in ("reward", "dtype")
            and getattr(options, name) != getattr(self._env.options, name)
        ]
        if differences:
            raise InputError(
                f"this policy plays under {', '.join(differences)}: "
                "make the environment with parallel_env(scenario, **policy.options)"
            )
        self._options = options

    def act(
        self, observations: Mapping[str, FloatArray], infos: Mapping[str, Mapping[str, float]]
    ) -> dict[str, Any]:
        """Return every agent's action. Call it once for each step, in order.

        Args:
            observations: By agent, as the environment's `reset` or `step` returned them.
            infos: By agent, from the same call.

        Returns:
            By agent, an action in that agent's action space, for the environment's `step`.

        Raises:
            InputError: If a step was skipped or repeated, or the policy's actions do not fit.
        """
        engine = self._env.engine
        agents = self._env.possible_agents
        info = {
            key: np.array([[infos[agent][key] for agent in agents]]) for key in engine.info_keys
        }
        round_index = int(info["round"][0, 0])
        if round_index == 0:
            self._start_episode(budgets=info["remaining_budget"])
        elif round_index != self._next_round:
            raise InputError(
                f"act() must see every step once, but got round {round_index} out of turn"
            )
        self._next_round = round_index + self._options.rounds_per_step

        batch = np.array([[observations[agent] for agent in agents]], self._options.dtype)
        shape = (1, len(agents), *engine.encoding.shape)
        actions = as_actions(self._player.act(batch, info), shape, "the policy's actions")
        if self._options.levels:
            engine.encoding.check(actions)
            return dict(zip(agents, actions[0].astype(np.int64), strict=True))
        rows = actions.reshape(len(agents), -1).astype(engine.options.dtype)
        return dict(zip(agents, rows, strict=True))

    def _start_episode(self, budgets: FloatArray) -> None:
        engine = self._env.engine

        def setup_for(options: Options) -> Setup:
            return make_setup(engine.scenario, options, budgets, engine.episodes)

        self._adopt_options(reset_policy(self._player, setup_for))
