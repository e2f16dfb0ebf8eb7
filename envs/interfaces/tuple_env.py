"""`copace/Tuple-v0`: all members in one `gymnasium.Env`, as EPyMARL expects."""

from collections.abc import Sequence
from typing import Any

import gymnasium
from gymnasium.spaces import Tuple

from copace.envs import rendering
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.interfaces.base import may_assign
from copace.envs.interfaces.parallel import CoalitionEnv, Infos
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.tasks.lookup import DEFAULT_SCENARIO

Observations = tuple[FloatArray, ...]


class TupleEnv(gymnasium.Env[Observations, Sequence[int]]):
    """`parallel_env` with tuples in place of dicts, and 11 `levels` by default.

    The reward is a list, with one for each member. Under `reward="team"`, as in a task, each is
    the whole team's. Each info entry is the sum over the members, since EPyMARL adds infos up.

    Attributes:
        n_agents: The number of members.
        env: The parallel environment inside.
    """

    metadata = dict(rendering.METADATA)  # noqa: RUF012

    def __init__(
        self, scenario: ScenarioLike = DEFAULT_SCENARIO, levels: int | None = 11, **options: Any
    ) -> None:
        env = CoalitionEnv(scenario, levels=levels, **options)
        self.scenario = env.scenario
        self.render_mode = env.render_mode
        self.observation_names = env.observation_names
        self.n_agents = len(env.possible_agents)
        self.observation_space: Any = Tuple(env.observation_spaces.values())
        self.action_space: Any = Tuple(env.action_spaces.values())
        self._next_seed: int | None = None
        self.env = env

    def __setattr__(self, name: str, value: Any) -> None:
        if may_assign(self, name, hasattr(self, "env")):
            super().__setattr__(name, value)

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Make the next `reset()` start at episode 0 of `seed`."""
        self._next_seed = seed
        return [seed]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, float]]:
        """Start the next episode, or episode 0 of `seed`. Returns the observations and the info."""
        seed = self._next_seed if seed is None else seed
        observations, infos = self.env.reset(seed=seed, options=options)
        super().reset(seed=None if seed is None else int(seed))
        self._next_seed = None
        return tuple(observations.values()), _team_info(infos)

    def step(  # type: ignore[override]
        self, action: Sequence[int]
    ) -> tuple[Observations, list[float], bool, bool, dict[str, float]]:
        """Play one step. Returns the observations, rewards, terminated, truncated and info."""
        if not hasattr(action, "__len__") or len(action) != self.n_agents:
            raise InputError(f"the action must hold one for each of the {self.n_agents} members")
        actions = dict(zip(self.env.possible_agents, action, strict=True))
        observations, rewards, *ends, infos = self.env.step(actions)
        terminated, truncated = (all(by_agent.values()) for by_agent in ends)
        info = _team_info(infos)
        return tuple(observations.values()), list(rewards.values()), terminated, truncated, info

    def metrics(self) -> dict[str, Any]:
        """Return the episode so far, as `parallel_env`'s `metrics` does."""
        return self.env.metrics()

    def render(self) -> Any:
        """Return the episode so far as text or an RGB array, or None without a `render_mode`."""
        return self.env.render()


def _team_info(infos: Infos) -> dict[str, float]:
    members = list(infos.values())
    summed = (key for key in members[0] if key not in ("round", "tie_break"))
    return {key: sum(member[key] for member in members) for key in summed}
