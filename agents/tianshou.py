"""Our vector environments as Tianshou's collectors expect them. It does not import Tianshou."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.interfaces.vector import CoalitionVectorEnv

__all__ = ["TianshouVectorEnv"]


class TianshouVectorEnv:
    """A vector environment for Tianshou's `Collector`, in which each row is one environment.

    So each member's transition holds its own reward and next observation. Through the AEC
    interface, Tianshou stores an auction's rewards only with the move of the last member to bid.
    All rows step and restart together.

    Args:
        envs: `vector_env(..., rows="members")`, or `gymnasium.make_vec` of `copace/Agency-v0` or
            `copace/Seat-v0`, with the default `autoreset_mode`. It may be wrapped.

    Raises:
        InputError: If `envs` is anything else.

    Examples:
        >>> from copace.agents.tianshou import TianshouVectorEnv
        >>> from copace.envs import vector_env
        >>> envs = TianshouVectorEnv(vector_env("symmetric", num_envs=2, rows="members"))
        >>> observations, infos = envs.reset(seed=0)
        >>> len(envs), observations.shape
        (10, (10, 12))
    """

    is_async = False

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        base = getattr(envs, "unwrapped", None)
        if not isinstance(base, CoalitionVectorEnv) or len(base.observation_space.shape or ()) != 2:
            raise InputError(
                'TianshouVectorEnv needs vector_env(..., rows="members"), or make_vec of the '
                f"agency or a seat, not {envs}"
            )
        if envs.metadata["autoreset_mode"] != AutoresetMode.NEXT_STEP:
            raise InputError("Tianshou resets by itself: leave autoreset_mode at its default")
        self.env = envs
        self._info_keys = base.engine.info_keys
        self._next_seed = None
        self.observation_space = [envs.single_observation_space] * len(self)
        self.action_space = [envs.single_action_space] * len(self)

    def __len__(self) -> int:
        return self.env.num_envs

    def seed(self, seed: Any = None) -> None:
        """Seed the action space, and the next reset.

        Args:
            seed: At the next reset, market i starts episode i of this seed.
        """
        self._next_seed = seed
        self.env.single_action_space.seed(seed)

    def reset(self, env_id: Any = None, seed: Any = None, options: Any = None) -> tuple[Any, Any]:
        """Start a new episode in every row.

        Args:
            env_id: None, or all the rows in order.
            seed: As for the wrapped environment. By default, any that `seed` was given.
            options: As for the wrapped environment.

        Returns:
            Observations shaped (rows, features), and an array of one info dict for each row.

        Raises:
            InputError: If `env_id` names only some rows.
        """
        self._require_all(env_id)
        if seed is None:
            seed = self._next_seed
        self._next_seed = None
        observations, info = self.env.reset(seed=seed, options=options)
        return observations, self._split_info(info)

    def step(self, action: FloatArray, id: Any = None) -> tuple[Any, ...]:
        """Play one step in every row.

        Args:
            action: One action for each row.
            id: None, or all the rows in order.

        Returns:
            Observations shaped (rows, features); then rewards, terminations, truncations and info
            dicts, each shaped (rows,).

        Raises:
            InputError: If `id` names only some rows.
        """
        self._require_all(id)
        observations, rewards, terminated, truncated, info = self.env.step(action)
        return observations, rewards, terminated, truncated, self._split_info(info)

    def _split_info(self, info: dict[str, Any]) -> Any:
        rows = zip(*(info[key] for key in self._info_keys), strict=True)
        return np.array([dict(zip(self._info_keys, row, strict=True)) for row in rows])

    def _require_all(self, rows: Any) -> None:
        if rows is not None and not np.array_equal(rows, np.arange(len(self))):
            raise InputError(
                f"all {len(self)} rows step and restart together: collect a number of steps, or "
                f"a multiple of {len(self)} episodes"
            )

    def render(self) -> Any:
        """Return one frame for each row, or None without a `render_mode`."""
        return self.env.render()

    def close(self) -> None:
        """Close the wrapped environment."""
        self.env.close()
