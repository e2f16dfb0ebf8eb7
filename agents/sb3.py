"""A native Stable-Baselines3 `VecEnv` over any of our vector environments, wrapped or not."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from copace.envs.arrays import FloatArray
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.schema import is_list, is_list_or_array

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """One of copace's vector environments as a Stable-Baselines3 `VecEnv`.

    From `vector_env(...)`, each seat of each market is one SB3 environment (a row), so one
    network learns for all members. From `gymnasium.make_vec` of `copace/Agency-v0` or
    `copace/Seat-v0`, each market is one row. All rows end and restart together.

    Args:
        envs: The vector environment, with or without Gymnasium's vector wrappers.
        infos: Whether the info dicts hold the environment's info keys. Without them they hold only
            what SB3 needs, which is faster.

    Raises:
        InputError: If `envs` is not one of copace's, or a wrapper has merged the members' rows.

    Examples:
        >>> from copace.agents.sb3 import SB3VecEnv
        >>> from copace.envs import vector_env
        >>> envs = SB3VecEnv(vector_env("symmetric", num_envs=4))
        >>> envs.num_envs, envs.reset().shape
        (20, (20, 12))
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, infos: bool = True) -> None:
        base = getattr(envs, "unwrapped", None)
        if not isinstance(base, CoalitionVectorEnv):
            raise InputError(f"SB3VecEnv needs one of copace's vector environments, not {envs}")
        self.env: Any = envs
        self._base = base
        self._info_keys = base.engine.info_keys if infos else ()
        self._next_seed: int | list[int] | None = None
        observation_space = envs.single_observation_space
        action_space = envs.single_action_space
        self._rows_per_env = 1
        if len(base.single_observation_space.shape or ()) == 2:  # (members, features)
            self._rows_per_env = base.game.size
            observation_space = _member_space(observation_space, self._rows_per_env)
            action_space = _member_space(action_space, self._rows_per_env)
        super().__init__(envs.num_envs * self._rows_per_env, observation_space, action_space)
        self.metadata = {"render_modes": envs.metadata["render_modes"]}

    def seed(self, seed: int | list[int] | None = None) -> Sequence[int | None]:
        """Seed the next reset.

        Args:
            seed: With one seed, market i starts episode i of that seed. A list gives each market
                its own. None picks a seed at random.

        Returns:
            The seed of each row.
        """
        self._next_seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        seeds: Any = self._next_seed if is_list_or_array(self._next_seed) else [self._next_seed]
        return [entry for entry in seeds for _ in range(self.num_envs // len(seeds))]

    def set_options(self, options: Any = None) -> None:
        """Set the options of the next reset.

        Args:
            options: A dict, or a list of equal ones. With `{"episode": i}`, the first market plays
                episode i, the second i + 1, and so on.

        Raises:
            InputError: If the dicts differ.
        """
        first, *rest = (options or [{}]) if is_list(options) else [options or {}]
        if not all(data_equivalence(first, other, exact=True) for other in rest):
            raise InputError(
                "the rows restart together, so their options cannot differ: give one dict. With "
                '{"episode": i}, the markets play episodes i, i + 1, and so on'
            )
        super().set_options(dict(first))

    def reset(self) -> FloatArray:
        """Start new episodes, and return observations shaped (rows, features)."""
        observations, info = self.env.reset(seed=self._next_seed, options=self._options[0] or None)
        self._next_seed = None
        self.reset_infos = self._split_info(info)
        self._reset_options()
        return self._as_rows(observations)

    def step_async(self, actions: FloatArray) -> None:
        """Take the actions that `step_wait` will play.

        Args:
            actions: One action for each row.

        Raises:
            InputError: If they are not numbers of that shape.
        """
        self._actions = as_actions(actions, (self.num_envs, *(self.action_space.shape or ())))

    def step_wait(self) -> VecEnvStepReturn:
        """Play one step, and restart the episodes if it was their last.

        Returns:
            Observations shaped (rows, features); rewards and dones shaped (rows,); and an info
            dict for each row, which has "terminal_observation" after an episode's last step.

        Raises:
            InputError: If a wrapper ends only some of the episodes.
        """
        envs = self.env
        actions = self._actions.reshape(envs.action_space.shape or ())
        observations, rewards, terminated, truncated, info = envs.step(actions)
        ended = terminated | truncated
        if ended.any() != ended.all():
            raise InputError("a wrapper ended some episodes early, but they only restart together")
        wrapper_info = self._added_by_wrappers(info) if envs is not self._base else {}

        final_observations = observations
        self.last_info = info
        if "final_obs" in info:  # Same-step autoreset has restarted them already.
            final_observations = info["final_obs"]
            self.last_info = info["final_info"]
        elif ended[0]:
            observations, info = envs.reset()

        infos = self._split_info(self.last_info)
        if wrapper_info:
            for row, row_info in enumerate(infos):
                row_info |= _info_of_env(wrapper_info, row // self._rows_per_env)
        if ended[0]:
            self.reset_infos = self._split_info(info)
            for row_info, final in zip(infos, self._as_rows(final_observations), strict=True):
                row_info["terminal_observation"] = final
                row_info["TimeLimit.truncated"] = not terminated[0]

        shape = (envs.num_envs, self._rows_per_env)
        row_rewards = np.broadcast_to(rewards.reshape(envs.num_envs, -1), shape)
        dones = np.repeat(ended, self._rows_per_env)
        return self._as_rows(observations), row_rewards.astype(np.float32).ravel(), dones, infos

    def _as_rows(self, observations: FloatArray) -> FloatArray:
        return observations.reshape(self.num_envs, *(self.observation_space.shape or ()))

    def _added_by_wrappers(self, info: dict[str, Any]) -> dict[str, Any]:
        """Such as "episode", from which SB3 logs returns."""
        if not isinstance(info, dict):
            raise InputError("SB3VecEnv makes the list of infos itself: take off DictInfoToList")
        base_keys = (*self._base.engine.info_keys, "final_obs", "final_info")
        return {key: entry for key, entry in info.items() if key.removeprefix("_") not in base_keys}

    def _split_info(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._info_keys:
            return [{} for _ in range(self.num_envs)]
        # A number for each row, or for the agency, an array with one for each member.
        columns = (
            info[key].ravel().tolist() if info[key].size == self.num_envs else info[key].copy()
            for key in self._info_keys
        )
        return [dict(zip(self._info_keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def get_images(self) -> Sequence[Any]:
        """Return one frame for each row. The environment needs `render_mode="rgb_array"`."""
        return [frame for frame in self.env.render() for _ in range(self._rows_per_env)]

    def close(self) -> None:
        """Close the wrapped environment."""
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of the outermost wrapper that has it, or of the environment.

        Args:
            attr_name: The attribute.
            indices: The rows. By default, all.

        Returns:
            The same value for each of those rows.
        """
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute of the outermost wrapper that has it, or of the environment.

        The market and the options are fixed, so setting one of their keys only gives a warning.

        Args:
            attr_name: The attribute.
            value: Its new value.
            indices: None, or all the rows.

        Raises:
            InputError: If `indices` names only some rows.
        """
        self._require_all(indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        """Call a method once, on the outermost wrapper that has it or on the environment.

        Args:
            method_name: The method, such as "set_others".
            *method_args: Its positional arguments.
            indices: None, or all the rows.
            **method_kwargs: Its keyword arguments.

        Returns:
            An entry for each row. A result with a first axis over the rows or the markets, such
            as action masks or `metrics()`, is split along it. Any other is repeated.

        Raises:
            InputError: If `indices` names only some rows.
        """
        self._require_all(indices)
        method = getattr(self._owner(method_name), method_name)
        return self._split_result(method(*method_args, **method_kwargs))

    def _split_result(self, result: Any) -> list[Any]:
        rows = self.num_envs
        markets = self._base.num_markets
        if isinstance(result, Mapping) and result:
            columns = map(self._split_result, result.values())
            return [dict(zip(result, row, strict=True)) for row in zip(*columns, strict=True)]
        # A pair such as (observations, info) is no batch of two.
        is_batch = is_list_or_array(result) and len({type(entry) for entry in result}) == 1
        if not is_batch or len(result) not in (rows, markets):
            return [result] * rows
        if getattr(result, "shape", ())[:2] == (markets, rows // markets) and rows > markets:
            return [entry for market in result for entry in market]
        return [entry for entry in result for _ in range(rows // len(result))]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return whether the environment has a wrapper of some class.

        Args:
            wrapper_class: A Gymnasium vector wrapper.
            indices: The rows. By default, all.

        Returns:
            The same answer for each of those rows.
        """
        is_wrapped = any(isinstance(layer, wrapper_class) for layer in self._layers()[:-1])
        return [is_wrapped for _ in self._get_indices(indices)]

    def _layers(self) -> list[Any]:
        """The wrappers from the outermost in, and then the environment."""
        layers = [self.env]
        while layers[-1] is not self._base:
            layers.append(layers[-1].env)
        return layers

    def _owner(self, name: str) -> Any:
        """Vector wrappers pass no attribute on, so a market's key set on one would go unnoticed."""
        return next((layer for layer in self._layers() if hasattr(layer, name)), self._base)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("the rows are one environment, so they can only be changed together")


def _member_space(space: Space[Any], members: int) -> Space[Any]:
    """One member's part of a space that has a row for each."""
    if isinstance(space, MultiDiscrete) and space.shape == (members,):
        return Discrete(int(space.nvec[0]))
    if isinstance(space, Box) and space.shape[0] == members:
        low, high = np.atleast_1d(space.low[0], space.high[0])
        return Box(low, high, dtype=low.dtype.type)
    raise InputError(
        f'a wrapper made {space}, which has no row for each member: use rows="members"'
    )


def _info_of_env(info: dict[str, Any], index: int) -> dict[str, Any]:
    """Gymnasium's "_key" is the mask of the environments that have "key"."""
    return {
        key: _info_of_env(entry, index) if isinstance(entry, dict) else entry[index]
        for key, entry in info.items()
        if not key.startswith("_") and (f"_{key}" not in info or info[f"_{key}"][index])
    }
