"""The Gymnasium vector forms. All copies share a horizon, so they end and restart together."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, flatten_space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from copace.envs import limits
from copace.envs.arrays import Floats, Keys
from copace.envs.core.actions import action_box, as_actions
from copace.envs.core.engine import Engine, Info, name_rows
from copace.envs.core.episodes import EpisodeCounter
from copace.envs.core.observations import observation_box, observation_names
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.forms import rendering
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import each

_AUTORESET_MODES = {
    spelling: mode
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for spelling in (mode, mode.value, mode.name.lower())
}


class CoalitionVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `parallel_env`, with the same options, in one compiled step.

    Observations are (num_envs, K, features); actions and info entries are (num_envs, K). Rewards
    are (num_envs, K), or (num_envs,) with `reward="team"`. After `reset(seed=s)`, copy i plays
    episode i of seed s, then episode i + num_envs, and so on.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **rendering.METADATA}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = "symmetric",
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        if autoreset_mode not in _AUTORESET_MODES:
            raise InputError(f"autoreset_mode must be next_step or same_step, not {autoreset_mode}")
        self.metadata = self.metadata | {"autoreset_mode": _AUTORESET_MODES[autoreset_mode]}
        self.render_mode = rendering.check_mode(render_mode)
        self.scenario = load_scenario(scenario)
        bidders = len(each(self.scenario.members + self.scenario.rivals))
        self.num_envs = limits.check_batch("num_envs", num_envs, limits.COPIES, bidders)
        self.options = Options(**options)
        self.engine = Engine(self.scenario, self.engine_options())
        self._episodes = EpisodeCounter()
        self.observation_names = observation_names(self.options)
        self.single_observation_space, self.single_action_space = self.single_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def engine_options(self) -> Options:
        return self.options

    def single_spaces(self) -> tuple[Any, Box]:
        members = self.scenario.size
        actions = action_box(self.options, self.scenario.top_value, members)
        return batch_space(observation_box(self.options), members), actions

    def begin(self, keys: Keys) -> tuple[Floats, Info]:
        seen, block = self.engine.reset(keys)
        return seen.reshape(self.observation_space.shape), name_rows(block)

    def advance(self, actions: Any) -> tuple[Floats, Floats, Info]:
        seen, block = self.engine.step(as_actions(actions, (self.num_envs, self.engine.members)))
        info = name_rows(block)
        return seen.reshape(self.observation_space.shape), self.rewards(info), info

    def rewards(self, info: Info) -> Floats:
        utility = info["utility"]
        return utility.sum(axis=1) if self.options.reward == "team" else utility.copy("K")

    def _with_masks(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each info key with a mask of the copies that have it."""
        masks = np.ones((len(entries), self.num_envs), bool)
        entries.update(zip(map("_".__add__, list(entries)), masks, strict=True))
        return entries

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask is not supported: the copies can only restart together")
        observations, info = self.begin(self._episodes.take(self.num_envs, seed, options))
        if isinstance(seed, int):
            super().reset(seed=seed)
        return observations, self._with_masks(info)

    def step(self, actions: Any) -> tuple[Floats, Floats, Any, Any, dict[str, Any]]:
        self.engine.require_started()
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        if self.engine.done:  # Next-step autoreset: actions are ignored, and nothing is won.
            observations, info = self.reset()
            return observations, self.rewards(info), terminated, truncated, info

        observations, rewards, entries = self.advance(actions)
        info = self._with_masks(entries)
        if self.engine.done:
            terminated[:] = True
            if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
                final = self._with_masks({"final_obs": observations, "final_info": info})
                observations, info = self.reset()
                info |= final
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        copies = range(self.num_envs)
        return tuple(rendering.render(self.engine, self.render_mode, copy) for copy in copies)


class AgencyVectorEnv(CoalitionVectorEnv):
    """One learner acts for all members: it sees their observations in a row, and gets their sum."""

    def __init__(self, scenario: ScenarioLike = "symmetric", num_envs: int = 1, **options: Any):
        if options.setdefault("reward", "team") != "team":
            raise InputError('the agency has one reward, the sum of utilities: use reward="team"')
        super().__init__(scenario, num_envs, **options)

    def single_spaces(self) -> tuple[Any, Box]:
        observations, actions = super().single_spaces()
        return flatten_space(observations), actions


def vector_env(
    scenario: ScenarioLike = "symmetric", num_envs: int = 1, **options: Any
) -> CoalitionVectorEnv:
    """A native Gymnasium vector environment. The docstring of its class is the reference."""
    return CoalitionVectorEnv(scenario, num_envs, **options)
