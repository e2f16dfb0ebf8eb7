"""A native Stable-Baselines3 `VecEnv` over any of our vector environments, wrapped or not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from copace.envs.arrays import FloatArray
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.interfaces.vector import CoalitionVectorEnv

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """From `vector_env(...)`, each member of each copy is one SB3 environment, so one network
    learns for all. From `make_vec` of `copace/Agency-v0` or `copace/Seat-v0`, each copy is one.

    With `infos=False`, the info dicts hold only what SB3 needs, which is faster.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, infos: bool = True) -> None:
        form = getattr(envs, "unwrapped", None)
        if not isinstance(form, CoalitionVectorEnv):
            raise InputError(f"SB3VecEnv needs one of copace's vector environments, not {envs}")
        self.env: Any = envs
        self._form = form
        self._keys = form.engine.info_keys if infos else ()
        self._next_seed: int | list[int] | None = None
        observations, actions = envs.single_observation_space, envs.single_action_space
        self._seats = 1
        if len(form.single_observation_space.shape or ()) == 2:  # (members, features)
            self._seats = form.scenario.size
            observations = _of_one_member(observations, self._seats)
            actions = _of_one_member(actions, self._seats)
        super().__init__(envs.num_envs * self._seats, observations, actions)
        self.metadata = {"render_modes": envs.metadata["render_modes"]}

    def seed(self, seed: int | list[int] | None = None) -> Sequence[int | None]:
        """At the next reset, copy i starts episode i of one seed, or takes its own from a list."""
        self._next_seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        per_copy = self._next_seed if isinstance(self._next_seed, list) else [self._next_seed]
        return [one for one in per_copy for _ in range(self.num_envs // len(per_copy))]

    def reset(self) -> FloatArray:
        observations, info = self.env.reset(seed=self._next_seed, options=self._options[0] or None)
        self._next_seed, self.reset_infos = None, self._split(info)
        self._reset_options()
        return self._rows(observations)

    def step_async(self, actions: FloatArray) -> None:
        self._actions = as_actions(actions, (self.num_envs, *(self.action_space.shape or ())))

    def step_wait(self) -> VecEnvStepReturn:
        envs, actions = self.env, self._actions.reshape(self.env.action_space.shape or ())
        observations, rewards, terminated, truncated, info = envs.step(actions)
        ended = terminated | truncated
        if ended.any() != ended.all():
            raise InputError("a wrapper ended some copies early, but they only restart together")
        final_observations, self.last_info = observations, info
        added = self._added_by_wrappers(info) if envs is not self._form else {}
        if "final_obs" in info:
            final_observations, self.last_info = info["final_obs"], info["final_info"]
        elif ended[0]:
            observations, info = envs.reset()
        infos = self._split(self.last_info)
        for row, slot in enumerate(infos if added else ()):
            slot |= _of_copy(added, row // self._seats)
        if ended[0]:
            self.reset_infos = self._split(info)
            for slot, final in zip(infos, self._rows(final_observations), strict=True):
                slot |= {"terminal_observation": final, "TimeLimit.truncated": not terminated[0]}
        per_seat = np.broadcast_to(rewards.reshape(envs.num_envs, -1), (envs.num_envs, self._seats))
        dones = np.repeat(ended, self._seats)
        return self._rows(observations), per_seat.astype(np.float32).ravel(), dones, infos

    def _rows(self, observations: FloatArray) -> FloatArray:
        return observations.reshape(self.num_envs, *(self.observation_space.shape or ()))

    def _added_by_wrappers(self, info: dict[str, Any]) -> dict[str, Any]:
        """Such as "episode", from which SB3 logs returns."""
        if not isinstance(info, dict):
            raise InputError("SB3VecEnv makes the list of infos itself: take off DictInfoToList")
        own = (*self._form.engine.info_keys, "final_obs", "final_info")
        return {key: entry for key, entry in info.items() if key.removeprefix("_") not in own}

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._keys:
            return [{} for _ in range(self.num_envs)]
        columns = (
            info[key].ravel().tolist() if info[key].size == self.num_envs else info[key].copy()
            for key in self._keys
        )
        return [dict(zip(self._keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def get_images(self) -> Sequence[Any]:
        return [frame for frame in self.env.render() for _ in range(self._seats)]

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        self._require_all(indices)
        method = getattr(self._owner(method_name), method_name)
        return [method(*method_args, **method_kwargs)] * self.num_envs

    def _layers(self) -> list[Any]:
        layers = [self.env]
        while layers[-1] is not self._form:
            layers.append(layers[-1].env)
        return layers

    def _owner(self, name: str) -> Any:
        """Vector wrappers pass no attribute on, so a market's key set on one would go unnoticed."""
        return next((layer for layer in self._layers() if hasattr(layer, name)), self._form)

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("the copies are one object, so they can only be changed together")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        is_wrapped = any(isinstance(layer, wrapper_class) for layer in self._layers()[:-1])
        return [is_wrapped for _ in self._get_indices(indices)]


def _of_one_member(space: Space[Any], members: int) -> Space[Any]:
    if isinstance(space, MultiDiscrete) and space.shape == (members,):
        return Discrete(int(space.nvec[0]))
    if isinstance(space, Box) and space.shape[0] == members:
        low, high = np.atleast_1d(space.low[0], space.high[0])
        return Box(low, high, dtype=low.dtype.type)
    raise InputError(
        f'a wrapper made {space}, which has no row for each member: use rows="members"'
    )


def _of_copy(info: dict[str, Any], copy: int) -> dict[str, Any]:
    """Gymnasium's "_key" is the mask of the copies that have "key"."""
    return {
        key: _of_copy(entry, copy) if isinstance(entry, dict) else entry[copy]
        for key, entry in info.items()
        if not key.startswith("_") and (f"_{key}" not in info or info[f"_{key}"][copy])
    }
