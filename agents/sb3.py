"""A native Stable-Baselines3 `VecEnv` over any of our vector environments."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from copace.envs.arrays import Floats
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.forms.vector import CoalitionVectorEnv

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """From `vector_env(...)`, each member of each copy is one SB3 environment, so one network
    learns for all. From `make_vec` of `copace/Agency-v0` or `copace/Seat-v0`, each copy is one.

    With `infos=False`, the info dicts hold only what SB3 needs, which is faster.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any], *, infos: bool = True) -> None:
        if not isinstance(envs, CoalitionVectorEnv):
            raise InputError(
                f"SB3VecEnv needs one of copace's vector environments, unwrapped, not {envs}"
            )
        self._envs, self._keys = envs, envs.engine.info_keys if infos else ()
        self._next_seed: int | list[int] | None = None
        observations, actions = envs.single_observation_space, envs.single_action_space
        assert isinstance(observations, Box)
        assert isinstance(actions, Box)
        self._seats = observations.shape[0] if len(observations.shape) == 2 else 1
        if len(observations.shape) == 2:
            observations = Box(
                observations.low[0], observations.high[0], dtype=observations.low.dtype.type
            )
            actions = Box(actions.low[:1], actions.high[:1], dtype=actions.low.dtype.type)
        super().__init__(envs.num_envs * self._seats, observations, actions)
        self.metadata = {"render_modes": envs.metadata["render_modes"]}

    def seed(self, seed: int | list[int] | None = None) -> Sequence[int | None]:
        """At the next reset, copy i starts episode i of one seed, or takes its own from a list."""
        self._next_seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed
        per_copy = self._next_seed if isinstance(self._next_seed, list) else [self._next_seed]
        return [one for one in per_copy for _ in range(self.num_envs // len(per_copy))]

    def reset(self) -> Floats:
        observations, info = self._envs.reset(
            seed=self._next_seed, options=self._options[0] or None
        )
        self._next_seed, self.reset_infos = None, self._split(info)
        self._reset_options()
        return self._rows(observations)

    def step_async(self, actions: Floats) -> None:
        self._actions = as_actions(actions, (self.num_envs, *(self.action_space.shape or ())))

    def step_wait(self) -> VecEnvStepReturn:
        envs = self._envs
        observations, rewards, terminated, _, info = envs.step(
            self._actions.reshape(envs.num_envs, -1)
        )
        final_observations, self.last_info = observations, info
        if terminated[0] and envs.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
            final_observations, self.last_info = info["final_obs"], info["final_info"]
        elif terminated[0]:
            observations, info = envs.reset()
        infos = self._split(self.last_info)
        if terminated[0]:
            self.reset_infos = self._split(info)
            for slot, final in zip(infos, self._rows(final_observations), strict=True):
                slot |= {"terminal_observation": final, "TimeLimit.truncated": False}
        per_seat = np.broadcast_to(rewards.reshape(envs.num_envs, -1), (envs.num_envs, self._seats))
        dones = np.repeat(terminated, self._seats)
        return self._rows(observations), per_seat.astype(np.float32).ravel(), dones, infos

    def _rows(self, observations: Floats) -> Floats:
        return observations.reshape(self.num_envs, -1)

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._keys:
            return [{} for _ in range(self.num_envs)]
        columns = (
            info[key].ravel().tolist() if info[key].size == self.num_envs else info[key].copy()
            for key in self._keys
        )
        return [dict(zip(self._keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def get_images(self) -> Sequence[Any]:
        return [frame for frame in self._envs.render() for _ in range(self._seats)]

    def close(self) -> None:
        self._envs.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        setattr(self._envs, attr_name, value)

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        self._require_all(indices)
        return [getattr(self._envs, method_name)(*method_args, **method_kwargs)] * self.num_envs

    def _require_all(self, indices: VecEnvIndices) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise InputError("the copies are one object, so they can only be changed together")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
