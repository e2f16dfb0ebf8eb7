"""Plain Gymnasium environments, each a vector environment of one."""

from typing import Any

import gymnasium
import numpy as np

from copace.envs import rendering
from copace.envs.arrays import FloatArray
from copace.envs.core.actions import as_actions
from copace.envs.interfaces.base import may_assign
from copace.envs.interfaces.vector import AgencyVectorEnv, CoalitionVectorEnv
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.tasks.lookup import DEFAULT_SCENARIO


class GymnasiumEnv(gymnasium.Env[FloatArray, Any]):
    """A `gymnasium.Env` over one environment of the vector class `vector_class`."""

    metadata = dict(rendering.METADATA)  # noqa: RUF012
    vector_class: type[CoalitionVectorEnv]

    def __init__(self, scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> None:
        batch = self.vector_class(scenario, 1, autoreset_mode="next_step", **options)
        self.scenario = batch.scenario
        self.render_mode = batch.render_mode
        self.observation_names = batch.observation_names
        self.observation_space = batch.single_observation_space
        self.action_space = batch.single_action_space
        self.batch = batch

    def __setattr__(self, name: str, value: Any) -> None:
        if may_assign(self, name, hasattr(self, "batch")):
            super().__setattr__(name, value)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        """Start the next episode, or episode 0 of `seed`. Returns the observation and the info."""
        observations, info = self.batch.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return observations[0], self._first(info)

    def step(self, action: Any) -> tuple[FloatArray, float, bool, bool, dict[str, Any]]:
        """Play one step. Returns the observation, reward, terminated, truncated and info."""
        self.batch.engine.require_running()
        actions = as_actions(action, self.action_space.shape or (), "the action")[None]
        observations, rewards, terminated, _, info = self.batch.step(actions)
        return observations[0], float(rewards[0]), bool(terminated[0]), False, self._first(info)

    def metrics(self) -> dict[str, Any]:
        """Return the episode so far, as `parallel_env`'s `metrics` does."""
        return self.batch.measure_one()

    def set_others(self, others: Any) -> None:
        """From the next episode on, play the other seats with a copy of `others` as it is now."""
        self.batch.set_others(others)

    def render(self) -> Any:
        """Return the episode so far as text or an RGB array, or None without a `render_mode`."""
        return self.batch.draw(self.render_mode)

    def _first(self, info: dict[str, Any]) -> dict[str, Any]:
        return {
            key: np.array(info[key][0]) if info[key].ndim > 1 else float(info[key][0])
            for key in self.batch.engine.info_keys
        }


class AgencyEnv(GymnasiumEnv):
    """`copace/Agency-v0`: one learner acts for all members and gets the coalition's reward."""

    vector_class = AgencyVectorEnv
