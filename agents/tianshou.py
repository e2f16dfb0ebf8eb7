"""Our vector environments as Tianshou's collectors expect them. It does not import Tianshou."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.interfaces.vector import CoalitionVectorEnv

__all__ = ["TianshouVectorEnv"]


class TianshouVectorEnv:
    """Each row of `vector_env(..., rows="members")`, or each agency or seat, is one environment.

    So each member's transition holds its own reward and next observation. Through the AEC form,
    Tianshou stores an auction's rewards only with the move of the last member to bid.
    """

    is_async = False

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        form = getattr(envs, "unwrapped", None)
        if not isinstance(form, CoalitionVectorEnv) or len(form.observation_space.shape or ()) != 2:
            raise InputError(
                'TianshouVectorEnv needs vector_env(..., rows="members"), or make_vec of the '
                f"agency or a seat, not {envs}"
            )
        if envs.metadata["autoreset_mode"] != AutoresetMode.NEXT_STEP:
            raise InputError("Tianshou resets by itself: leave autoreset_mode at its default")
        self.env, self._keys, self._next_seed = envs, form.engine.info_keys, None
        self.observation_space = [envs.single_observation_space] * len(self)
        self.action_space = [envs.single_action_space] * len(self)

    def __len__(self) -> int:
        return self.env.num_envs

    def seed(self, seed: Any = None) -> None:
        """At the next reset, copy i starts episode i of this seed."""
        self._next_seed = seed
        self.env.single_action_space.seed(seed)

    def reset(self, env_id: Any = None, seed: Any = None, options: Any = None) -> tuple[Any, Any]:
        self._require_all(env_id)
        seed, self._next_seed = self._next_seed if seed is None else seed, None
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._split(info)

    def step(self, action: FloatArray, id: Any = None) -> tuple[Any, ...]:
        self._require_all(id)
        *results, info = self.env.step(action)
        return *results, self._split(info)

    def _split(self, info: dict[str, Any]) -> Any:
        rows = zip(*(info[key] for key in self._keys), strict=True)
        return np.array([dict(zip(self._keys, row, strict=True)) for row in rows])

    def _require_all(self, rows: Any) -> None:
        if rows is not None and not np.array_equal(rows, np.arange(len(self))):
            raise InputError(
                f"all {len(self)} rows step and restart together: collect a number of steps, or "
                f"a multiple of {len(self)} episodes"
            )

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()
