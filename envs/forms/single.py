"""The plain Gymnasium form: one copy of a vector environment."""

from typing import Any

import gymnasium
import numpy as np

from copace.envs.arrays import Floats
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import INFO_KEYS
from copace.envs.forms import rendering
from copace.envs.forms.vector import AgencyVectorEnv, CoalitionVectorEnv
from copace.envs.scenarios.loading import ScenarioLike


class SingleEnv(gymnasium.Env[Floats, Floats]):
    metadata = dict(rendering.METADATA)  # noqa: RUF012
    vector_form: type[CoalitionVectorEnv]

    def __init__(self, scenario: ScenarioLike = "symmetric", **options: Any) -> None:
        self._batch = self.vector_form(scenario, 1, autoreset_mode="next_step", **options)
        self.scenario, self.render_mode = self._batch.scenario, self._batch.render_mode
        self.observation_names = self._batch.observation_names
        self.observation_space = self._batch.single_observation_space
        self.action_space = self._batch.single_action_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        observations, info = self._batch.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        return observations[0], _first(info)

    def step(self, action: Floats) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        self._batch.engine.require_running()
        batch = as_actions(action, self.action_space.shape or (), "the action")[None]
        observations, rewards, terminated, _, info = self._batch.step(batch)
        return observations[0], float(rewards[0]), bool(terminated[0]), False, _first(info)

    def render(self) -> Any:
        return rendering.render(self._batch.engine, self.render_mode)


def _first(info: dict[str, Any]) -> dict[str, Any]:
    return {
        key: np.array(info[key][0]) if info[key].ndim > 1 else float(info[key][0])
        for key in INFO_KEYS
    }


class AgencyEnv(SingleEnv):
    """`copace/Agency-v0`: one learner acts for all members and is paid the coalition's welfare."""

    vector_form = AgencyVectorEnv
