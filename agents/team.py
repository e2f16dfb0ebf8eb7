"""A policy as the agents of a plain PettingZoo loop."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.policy import (
    Policy,
    check_actions,
    differing_options,
    options_of,
    reset_for_episodes,
)
from copace.agents.wrappers.decentralised import innermost
from copace.envs.arrays import FloatArray
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.seating import resolver


class Team:
    """Plays every agent of a `parallel_env` with one policy, as it would play in a table.

    It notices each new episode, and resets the policy. In a task, or in some seats, each member may
    get its own copy of the policy.

    A member whose action you overwrite is still in the coalition: the policy sees its value, and
    may elect it and hold the others back. To play beside a policy that coordinates without you, use
    `parallel_env(seats=..., others=...)`.

    Args:
        policy: A baseline's name, a run folder, "module:name", a `Policy`, its class, or a function
            of (observations, info). In a task, "pretrained" is the first of its shipped runs.
        env: A parallel environment that has the policy's options, apart from `reward` and `dtype`.

    Attributes:
        policy: The `Policy` that plays.

    Raises:
        InputError: If the environment has other options than the policy.

    Examples:
        >>> from copace.agents import Team
        >>> from copace.envs import load_scenario, parallel_env
        >>> env = parallel_env(load_scenario("symmetric", horizon=100), action="bid")
        >>> team = Team("hp", env)
        >>> observations, infos = env.reset(seed=0)
        >>> while env.agents:
        ...     observations, rewards, _, _, infos = env.step(team.act(observations, infos))
        >>> infos["bidder_0"]["round"]
        100.0
    """

    def __init__(self, policy: Any, env: Any) -> None:
        self._env = env.unwrapped
        self._player: Policy = resolver().build_policy(policy, self._env.game)
        self.policy = innermost(self._player)
        self._adopt_options(options_of(self._player, type(self._env.options)))
        self._next_round = 0

    def _adopt_options(self, options: Options) -> None:
        differences = differing_options(options, self._env.options)
        if differences:
            raise InputError(
                f"this policy plays under {', '.join(differences)}: "
                "make the environment with those options, or with **policy.options"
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
            self._adopt_options(reset_for_episodes(self._player, self._env.game, engine.episodes))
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
