"""The Gymnasium vector forms. All copies share a horizon, so they end and restart together."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space, flatten_space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, Info
from copace.envs.core.actions import as_actions
from copace.envs.core.engine import Engine
from copace.envs.core.observations import observation_box, observation_names
from copace.envs.errors import InputError
from copace.envs.interfaces import rendering
from copace.envs.interfaces.base import DEFAULT_SCENARIO, EnvBase
from copace.envs.interfaces.rewards import Rewards
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.scenarios.scenario import expand_groups

_AUTORESET_MODES = {
    spelling: mode
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for spelling in (mode, mode.value, mode.name.lower())
}


class CoalitionVectorEnv(EnvBase, VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `parallel_env`, with the same options, in one compiled step.

    Observations are (num_envs, K, features). Info entries are (num_envs, K), and so are actions,
    with a last axis of 2 where continuous actions carry a symbol. Rewards are (num_envs, K), or
    (num_envs,) with `reward="team"`. After `reset(seed=s)`, copy i plays episode i of seed s,
    then episode i + num_envs, and so on.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **rendering.METADATA}  # noqa: RUF012
    learner = "shared"  # Who acts in this form, as `copace train --learner` names it.

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        twins: int = 1,
        **options: Any,
    ) -> None:
        if autoreset_mode not in _AUTORESET_MODES:
            raise InputError(f"autoreset_mode must be next_step or same_step, not {autoreset_mode}")
        self.metadata = self.metadata | {"autoreset_mode": _AUTORESET_MODES[autoreset_mode]}
        self.configure(scenario, **options)
        bidders = len(expand_groups(self.scenario.members + self.scenario.rivals))
        self.copies = limits.check_batch("num_envs", num_envs, limits.COPIES, bidders)
        self.twins = limits.check_count("twins", twins, self.copies)
        if self.copies % self.twins:
            raise InputError(f"num_envs ({self.copies}) must be a multiple of twins ({self.twins})")
        self.num_envs = self.copies * self.rows_a_copy()
        self.engine = self.make_engine()
        self.observation_names = observation_names(self.scenario, self.options)
        limits.check_count(
            "num_envs × members × features",
            self.copies * self.scenario.size * len(self.observation_names),
            limits.FEATURES,
        )
        self.single_observation_space, self.single_action_space = self.single_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def rows_a_copy(self) -> int:
        return 1

    def make_engine(self) -> Engine:
        return Engine(self.scenario, self.options)

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        box, members = observation_box(self.scenario, self.options), self.scenario.size
        return batch_space(box, members), self.engine.encoding.space(members)

    def begin(self, episodes: Episodes) -> tuple[FloatArray, Info]:
        seen, block = self.engine.reset(episodes)
        return seen, self.engine.info_dict(block)

    def advance(self, actions: Any) -> tuple[FloatArray, Info]:
        engine = self.engine
        shape = self.copies, engine.members, *engine.encoding.shape
        seen, block = engine.step(as_actions(actions, shape))
        return seen, engine.info_dict(block)

    def present(
        self, seen: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        """From every member's figures to this form's."""
        return seen, rewards, info

    def _with_masks(self, entries: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each info key with a mask of the copies that have it."""
        masks = np.ones((len(entries), self.num_envs), bool)
        entries.update(zip(map("_".__add__, list(entries)), masks, strict=True))
        return entries

    def _restart(
        self, seed: Any = None, options: Any = None
    ) -> tuple[FloatArray, FloatArray, Info]:
        episodes = self.next_episodes(self.copies // self.twins, seed, options)
        seen, info = self.begin(episodes.repeat(self.twins))
        self._rewards = Rewards(self.engine, self.options.reward == "team")
        observations, rewards, info = self.present(seen, self._rewards.of(info), info)
        return observations, rewards, self._with_masks(info)

    def reset(
        self, *, seed: int | list[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[FloatArray, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("reset_mask is not supported: the copies can only restart together")
        observations, _, info = self._restart(seed, options)
        if isinstance(seed, int):
            super().reset(seed=seed)
        return observations, info

    def step(self, actions: Any) -> tuple[FloatArray, FloatArray, Any, Any, dict[str, Any]]:
        self.engine.require_started()
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        if self.engine.done:  # Next-step autoreset: actions are ignored, and nothing is won.
            observations, rewards, info = self._restart()
            return observations, rewards, terminated, truncated, info

        seen, entries = self.advance(actions)
        observations, rewards, entries = self.present(seen, self._rewards.of(entries), entries)
        info = self._with_masks(entries)
        if self.engine.done:
            terminated[:] = True
            if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
                final = self._with_masks({"final_obs": observations, "final_info": info})
                observations, _, info = self._restart()
                info |= final
        return observations, rewards, terminated, truncated, info

    def state(self) -> FloatArray:
        """Every member's observations in a row, for each copy: for a critic."""
        return self.engine.observe().reshape(self.copies, -1)

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        frames = (rendering.render(self.engine, self.render_mode, at) for at in range(self.copies))
        return tuple(frame for frame in frames for _ in range(self.rows_a_copy()))


class MemberVectorEnv(CoalitionVectorEnv):
    """`rows="members"`: row copy * K + k is member k, as a plain Gymnasium environment."""

    def rows_a_copy(self) -> int:
        return self.scenario.size

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        return observation_box(self.scenario, self.options), self.engine.encoding.space()

    def advance(self, actions: Any) -> tuple[FloatArray, Info]:
        shape = self.engine.encoding.shape
        rows = as_actions(actions, (self.num_envs, *shape))
        return super().advance(rows.reshape(self.copies, -1, *shape))

    def present(
        self, seen: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        rewards = rewards.repeat(self.scenario.size) if rewards.ndim == 1 else rewards.ravel()
        rows = {key: entry.ravel() for key, entry in info.items()}
        return seen.reshape(self.num_envs, -1), rewards, rows


class AgencyVectorEnv(CoalitionVectorEnv):
    """One learner acts for all members: their observations and actions are in a row."""

    learner = "agency"

    def __init__(
        self, scenario: ScenarioLike = DEFAULT_SCENARIO, num_envs: int = 1, **options: Any
    ):
        if options.setdefault("reward", "team") != "team":
            raise InputError('the agency has one reward, the sum of utilities: use reward="team"')
        super().__init__(scenario, num_envs, **options)

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        observations, actions = super().single_spaces()
        flat = flatten_space(actions) if isinstance(actions, Box) else actions
        return flatten_space(observations), flat

    def advance(self, actions: Any) -> tuple[FloatArray, Info]:
        if self.engine.encoding.shape:
            actions = as_actions(actions, self.action_space.shape or ())
            actions = actions.reshape(self.copies, self.scenario.size, -1)
        return super().advance(actions)

    def present(
        self, seen: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        return seen.reshape(self.copies, -1), rewards, info


def vector_env(
    scenario: ScenarioLike = DEFAULT_SCENARIO, num_envs: int = 1, **options: Any
) -> CoalitionVectorEnv:
    """A native Gymnasium vector environment. The docstring of its class is the reference.

    With `rows="members"` each member of each copy is one row, so Gymnasium's wrappers work.
    """
    forms, rows = (
        {"copies": CoalitionVectorEnv, "members": MemberVectorEnv},
        options.pop("rows", "copies"),
    )
    if rows not in forms:
        raise InputError(f'rows must be "copies" or "members", not {rows!r}')
    return forms[rows](scenario, num_envs, **options)
