"""A policy as the agents of a plain PettingZoo loop."""

import os
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.inference.trained_policy import load_run
from copace.agents.loading import as_folder, resolve_pretrained
from copace.agents.policy import (
    Policy,
    Setup,
    as_policy,
    check_actions,
    differing_options,
    make_setup,
    options_of,
    reset_policy,
)
from copace.agents.wrappers.decentralised import TaskPolicy
from copace.envs.arrays import FloatArray
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.scenarios.scenario import Scenario


def _build_baseline(name: str, scenario: Scenario) -> Policy:
    """For a seat's other members. The baselines sit above this package, and load on demand."""
    return pkgutil.resolve_name("copace.baselines.registry:scripted_policy")(name, scenario)


class Team:
    """Plays every member of a `parallel_env` with one policy.

    It notices each new episode, and resets the policy. In a task's environment it plays under the
    task's rules, so each member may get its own copy of the policy.

    Args:
        policy: A `Policy`, its class, a function of (observations, info), a run folder, or in a
            task's environment "pretrained", which is the first of the task's shipped runs.
        env: A parallel environment that has the policy's options, apart from `reward` and `dtype`.

    Attributes:
        policy: The `Policy` that plays.

    Raises:
        InputError: If the environment has other options than the policy.

    Examples:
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
        task = self._env.task
        policy = resolve_pretrained(policy, task)
        is_path = isinstance(policy, str | os.PathLike)
        self.policy = self._load_run(policy) if is_path else as_policy(policy)
        self._player = TaskPolicy(self.policy, task) if task else self.policy
        self._adopt_options(options_of(self._player, type(self._env.options)))
        self._next_round = 0

    def _load_run(self, path: str | os.PathLike[str]) -> Policy:
        folder = as_folder(path)
        if folder is None:
            raise InputError(
                f"{os.fspath(path)!r} is not a run folder; for a baseline or module:name, give "
                "Team what copace.baselines.make_policy returns"
            )
        run = load_run(folder)
        if self._env.task:
            run.seat = None  # In a task one policy plays every member, as in the task's table.
        return run.for_market(self._env.scenario, _build_baseline)

    def _adopt_options(self, options: Options) -> None:
        differences = differing_options(options, self._env.options)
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
        actions = check_actions(self._player.act(batch, info), shape, self._options)
        if self._options.levels:
            engine.encoding.check(actions)
            return dict(zip(agents, actions[0].astype(np.int64), strict=True))
        rows = actions.reshape(len(agents), -1).astype(engine.options.dtype)
        return dict(zip(agents, rows, strict=True))

    def _start_episode(self, budgets: FloatArray) -> None:
        engine = self._env.engine

        def setup_for(options: Options) -> Setup:
            return make_setup(engine.scenario, options, budgets, engine.episodes)

        self._adopt_options(reset_policy(self._player, setup_for, type(engine.options)))
