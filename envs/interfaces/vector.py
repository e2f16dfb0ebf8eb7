"""Gymnasium vector environments. Their episodes share a horizon, so they restart together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space, flatten_space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from copace.envs import limits, rendering
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import as_actions
from copace.envs.errors import InputError
from copace.envs.interfaces.base import EnvBase
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.tasks.lookup import DEFAULT_SCENARIO

_AUTORESET_MODES = {
    spelling: mode
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for spelling in (mode, mode.value, mode.name.lower())
}


class CoalitionVectorEnv(EnvBase, VectorEnv[Any, Any, Any]):
    """Many markets, played in one compiled step. `vector_env` makes one. K is the number of seats.

    Observations are (num_envs, K, features). Info entries are (num_envs, K), and so are actions,
    with a last axis of 2 where continuous actions carry a symbol. Rewards are (num_envs, K), or
    (num_envs,) with `reward="team"`. After `reset(seed=s)`, environment i plays episode i of seed
    s, then episode i + num_envs, and so on.

    A subclass reshapes the same markets, through `single_spaces`, `to_markets` and `to_rows`.

    Attributes:
        num_markets: The number of markets. It is `num_envs`, unless each member has its own row.
        observation_names: The names of a member's features, in order.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **rendering.METADATA}  # noqa: RUF012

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
        bidders = self.game.count_bidders()
        self.num_markets = limits.check_batch("num_envs", num_envs, limits.NUM_ENVS, bidders)
        self.engine.check_memory(self.num_markets)
        self.twins = limits.check_count("twins", twins, self.num_markets)
        if self.num_markets % self.twins:
            raise InputError(
                f"num_envs ({self.num_markets}) must be a multiple of twins ({self.twins})"
            )
        self.num_envs = self.num_markets * self.rows_per_market()
        limits.check_count(
            "num_envs × members × features",
            self.num_markets * self.scenario.size * len(self.observation_names),
            limits.FEATURES,
        )
        self.single_observation_space, self.single_action_space = self.single_spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    @property
    def copies(self) -> int:
        """The number of markets, under its name in 0.2.0."""
        return self.num_markets

    def rows_per_market(self) -> int:
        """Return how many of Gymnasium's `num_envs` each market takes."""
        return 1

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        """Return the observation space and the action space of one row."""
        members = self.game.size
        box = self.game.observation_box(self.options)
        return batch_space(box, members), self.engine.encoding.space(members)

    def to_markets(self, actions: Any) -> FloatArray:
        """Return actions in this class's shapes as the engine takes them."""
        engine = self.engine
        return as_actions(actions, (self.num_markets, engine.members, *engine.encoding.shape))

    def to_rows(
        self, observations: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        """Return every member's observations, rewards and info in this class's shapes."""
        return observations, rewards, info

    def _with_masks(self, info: dict[str, Any]) -> dict[str, Any]:
        """Gymnasium pairs each info key with a mask of the environments that have it."""
        masks = np.ones((len(info), self.num_envs), bool)
        info.update(zip(["_" + key for key in info], masks, strict=True))
        return info

    def _restart(
        self, seed: Any = None, options: Any = None
    ) -> tuple[FloatArray, FloatArray, Info]:
        episodes = self.next_episodes(self.num_markets // self.twins, seed, options)
        return self._report(*self.start(episodes.repeat(self.twins)))

    def _report(
        self, observations: FloatArray, info_array: FloatArray
    ) -> tuple[FloatArray, FloatArray, Info]:
        info = self.engine.info_dict(info_array)
        observations, rewards, info = self.to_rows(observations, self.engine.rewards(info), info)
        return observations, rewards, self._with_masks(info)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[FloatArray, dict[str, Any]]:
        """Start an episode in every environment.

        Args:
            seed: Start again at episode 0 of this seed. A list gives each environment, or each
                group of `twins`, a seed of its own, or None to go on. By default, play the next
                episodes.
            options: `{"episode": i}` starts at episode i.

        Returns:
            The observations and the info.
        """
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError(
                "reset_mask is not supported: the environments can only restart together"
            )
        observations, _, info = self._restart(seed, options)
        if isinstance(seed, int):
            super().reset(seed=seed)
        return observations, info

    def step(self, actions: Any) -> tuple[FloatArray, FloatArray, Any, Any, dict[str, Any]]:
        """Play `rounds_per_step` auctions in every environment.

        Args:
            actions: An array in `action_space`.

        Returns:
            The observations, rewards, terminations, truncations and info.

        Raises:
            InputError: If an action cannot be used. Nothing is played.
        """
        self.engine.require_started()
        terminated, truncated = np.zeros((2, self.num_envs), bool)
        if self.engine.done:  # Next-step autoreset: actions are ignored, and nothing is won.
            observations, rewards, info = self._restart()
            self._finished = None
            return observations, rewards, terminated, truncated, info

        observations, rewards, info = self._report(*self.engine.step(self.to_markets(actions)))
        if self.engine.done:
            terminated[:] = True
            if self.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP:
                final = self._with_masks({"final_obs": observations, "final_info": info})
                observations, _, info = self._restart()
                info |= final
        return observations, rewards, terminated, truncated, info

    def metrics(self) -> dict[str, Any]:
        """Return the episode so far, as in a table's row. It covers all members, in any seats.

        After an episode's last step it describes that episode, until the next step.

        Returns:
            `utility`, `spend`, `budget_used` and more for each member, and `welfare`, `revenue`,
            `feasible` and `objective` for all together. Amounts are per round played, or in
            AuctionNet's game for the day. docs/metrics.md defines them.
            Each has a first axis over the markets.

        Raises:
            RuntimeError: Before the first reset.
        """
        return self.measure()

    def state(self) -> FloatArray:
        """Return all members' observations, concatenated, for a critic: (markets, K * features)."""
        return self.engine.observe().reshape(self.num_markets, -1)

    def render(self) -> Any:
        """Return a text or an RGB array for each environment, or None without a `render_mode`."""
        if self.render_mode is None:
            return None
        frames = (self.draw(self.render_mode, market) for market in range(self.num_markets))
        return tuple(frame for frame in frames for _ in range(self.rows_per_market()))


class MemberVectorEnv(CoalitionVectorEnv):
    """`rows="members"`: row i * K + k is member k of market i, as a single-agent environment."""

    def rows_per_market(self) -> int:
        return self.game.size

    def single_spaces(self) -> tuple[Space[Any], Space[Any]]:
        return self.game.observation_box(self.options), self.engine.encoding.space()

    def to_markets(self, actions: Any) -> FloatArray:
        shape = self.engine.encoding.shape
        return as_actions(actions, (self.num_envs, *shape)).reshape(self.num_markets, -1, *shape)

    def to_rows(
        self, observations: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        rewards = rewards.repeat(self.engine.members) if rewards.ndim == 1 else rewards.ravel()
        rows = {key: entry.ravel() for key, entry in info.items()}
        return observations.reshape(self.num_envs, -1), rewards, rows


class AgencyVectorEnv(CoalitionVectorEnv):
    """One learner acts for all members, whose observations and actions are concatenated."""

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

    def to_markets(self, actions: Any) -> FloatArray:
        if self.engine.encoding.shape:
            actions = as_actions(actions, self.action_space.shape or ())
            actions = actions.reshape(self.num_markets, self.engine.members, -1)
        return super().to_markets(actions)

    def to_rows(
        self, observations: FloatArray, rewards: FloatArray, info: Info
    ) -> tuple[FloatArray, FloatArray, Info]:
        return observations.reshape(self.num_markets, -1), rewards, info


def vector_env(
    scenario: ScenarioLike = DEFAULT_SCENARIO, num_envs: int = 1, **options: Any
) -> CoalitionVectorEnv:
    """Make a Gymnasium vector environment, which steps many markets in one compiled call.

    Args:
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.
        num_envs: The number of markets.
        **options: `task`, `seats`, `others`, `split` and `render_mode`, as for
            [`parallel_env`][copace.envs.parallel_env]. `action`, `max_shade`, `levels`, `messages`,
            `observe`, `feedback`, `reward`, `rotation`, `rounds_per_step`, `budget` and `dtype`, as
            for [`CoalitionEnv`][copace.envs.interfaces.parallel.CoalitionEnv]. And three more:

            - `twins=n`: common random numbers. Each n consecutive markets meet the same auctions,
              so their returns differ only by their actions.
            - `rows="members"`: each member of each market is one row, as Gymnasium's wrappers need.
            - `autoreset_mode`: "next_step" (the default) or "same_step".

    Returns:
        An environment with observations (num_envs, K, features), actions (num_envs, K), and
        rewards (num_envs, K), or (num_envs,) for a team's. Continuous actions with messages are
        (num_envs, K, 2). With `rows="members"`, the first two axes are one. With `seats`, K is
        their number.

    Raises:
        InputError: If the scenario or an option cannot be used, or conflicts with the task.

    Examples:
        >>> from copace.envs import vector_env
        >>> envs = vector_env(task="talk", num_envs=8, twins=4)
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, *_ = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((8, 5, 21), (8,))
    """
    rows = options.pop("rows", "copies")
    if rows not in ("copies", "members"):
        raise InputError(f'rows must be "copies" or "members", not {rows!r}')
    env_class = MemberVectorEnv if rows == "members" else CoalitionVectorEnv
    return env_class(scenario, num_envs, **options)
