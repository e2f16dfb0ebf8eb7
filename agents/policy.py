"""The one interface behind scripted, learned and users' own policies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray, KeyArray
from copace.envs.core.observations import observation_names
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.sampling.episodes import episode_lengths
from copace.envs.sampling.hashing import POLICY, derive
from copace.envs.scenarios.scenario import Pacing, Scenario, return_targets


@dataclass(frozen=True)
class Setup:
    """What a policy is told when a batch of episodes starts. It holds no distribution or draw."""

    budgets: FloatArray
    """(episodes, members)."""
    horizon: int
    top_value: float
    """The highest value that any member can have."""
    observation_names: tuple[str, ...]
    pacing: Pacing
    """The scenario's step_scale, initial and cap."""
    seeds: KeyArray
    """(episodes,), for the policy's own randomness."""
    member: int | None = None
    """Whom it plays, if it has one member's row alone."""
    lengths: IntArray = None  # type: ignore[assignment]
    """(episodes,): real rounds, which in a replay may be fewer than the horizon."""
    return_on_spend: FloatArray | None = None
    """(members,): each one's return target, or 0. None if nobody has one."""

    def __post_init__(self) -> None:
        if self.lengths is None:
            object.__setattr__(self, "lengths", np.full(len(self.budgets), self.horizon))


class Policy:
    """Acts for all members of a batch of episodes. Subclass it and write `act`."""

    options: Mapping[str, Any] = {}
    """The environment options it plays under, where they differ from the defaults."""
    label: str = ""
    """What a reader of the results must know, such as extra knowledge. Shown in every table."""
    multipliers: FloatArray | None = None
    """Pacing multipliers, (episodes, members), for a policy that keeps any. They are plotted."""

    def reset(self, setup: Setup) -> None:
        """Called before the first step of each batch of episodes."""

    def act(self, observations: FloatArray, info: Info) -> ArrayLike:
        """Actions, shaped (episodes, members), or (episodes, members, 2) with continuous messages.

        `observations` is (episodes, members, features). `info` has the environment's info keys,
        each (episodes, members).
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(observations, info)")


class _FunctionPolicy(Policy):
    def __init__(self, function: Callable[[FloatArray, Info], ArrayLike]) -> None:
        self._function = function
        # A partial hides its function's attributes.
        owners = function, getattr(function, "func", None)
        for name in ("options", "label"):
            if found := [getattr(one, name) for one in owners if hasattr(one, name)]:
                setattr(self, name, found[0])

    def act(self, observations: FloatArray, info: Info) -> ArrayLike:
        return self._function(observations, info)


def as_policy(given: Any) -> Policy:
    """From a policy, its class, or a plain function of (observations, info)."""
    if isinstance(given, partial) and isinstance(given.func, type):
        return as_policy(given())
    if isinstance(given, type) and issubclass(given, Policy):
        try:
            return given()
        except TypeError as error:
            raise InputError(
                f"{given.__name__} needs arguments ({error}); name an instance"
            ) from None
    if isinstance(given, Policy):
        return given
    if callable(given) and not isinstance(given, type):
        return _FunctionPolicy(given)
    raise InputError(f"{given!r} is neither a copace.agents.Policy nor a function")


def options_of(policy: Policy) -> Options:
    try:
        return Options(**policy.options)
    except InputError as error:
        raise InputError(f"{type(policy).__name__}.options: {error}") from None


def make_setup(
    scenario: Scenario, options: Options, budgets: FloatArray, episodes: Episodes
) -> Setup:
    return Setup(
        budgets=np.array(budgets),
        horizon=scenario.horizon,
        top_value=scenario.top_value,
        observation_names=observation_names(scenario, options),
        pacing=scenario.pacing,
        seeds=derive(episodes["key"], POLICY),
        lengths=episode_lengths(scenario, episodes),
        return_on_spend=return_targets(scenario),
    )


def reset_policy(policy: Policy, setup_under: Callable[[Options], Setup]) -> Options:
    """Reset a policy, and return the options that it plays under, which `reset` may have set."""
    options = options_of(policy)
    for _ in range(2):
        policy.reset(setup_under(options))
        before, options = options, options_of(policy)
        if options == before:
            return options
    raise InputError(f"{type(policy).__name__} changes its options at every reset")


def stack_info(info: Info, keys: Sequence[str], shape: tuple[int, ...]) -> FloatArray:
    """Entries of `info` as one array for compiled code, which checks no shape itself."""
    for key in keys:
        if np.shape(info[key]) != shape:
            raise InputError(
                f"info[{key!r}] has shape {np.shape(info[key])}, but the policy was reset for "
                f"{shape} (episodes, members)"
            )
    return np.array([info[key] for key in keys], float, order="C")
