"""The one interface behind scripted, learned and users' own policies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copace.envs.arrays import Floats, Keys
from copace.envs.core.draws import policy_seeds
from copace.envs.core.engine import Info
from copace.envs.core.observations import observation_names
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.scenarios.scenario import Pacing, Scenario


@dataclass(frozen=True)
class Setup:
    """What a policy is told when a batch of episodes starts. It holds no distribution or draw."""

    budgets: Floats  # (episodes, members)
    horizon: int
    top_value: float
    observation_names: tuple[str, ...]
    pacing: Pacing  # the scenario's step_scale, initial and cap
    seeds: Keys  # (episodes,), for the policy's own randomness


class Policy:
    """Acts for all members of a batch of episodes. Subclass it and write `act`."""

    options: Mapping[str, Any] = {}
    """The environment options it plays under, where they differ from the defaults."""
    label: str = ""
    """What a reader of the results must know, such as extra knowledge. Shown in every table."""

    def reset(self, setup: Setup) -> None:
        """Called before the first step of each batch of episodes."""

    def act(self, observations: Floats, info: Info) -> ArrayLike:
        """Actions, shaped (episodes, members).

        `observations` is (episodes, members, features). `info` has the environment's info keys,
        each (episodes, members).
        """
        raise NotImplementedError(f"{type(self).__name__} must define act(observations, info)")

    @property
    def multipliers(self) -> Floats | None:
        """Pacing multipliers, (episodes, members), for a policy that keeps any."""
        return None


class _FunctionPolicy(Policy):
    def __init__(self, function: Callable[[Floats, Info], ArrayLike]) -> None:
        self._function = function
        self.options = getattr(function, "options", {})

    def act(self, observations: Floats, info: Info) -> ArrayLike:
        return self._function(observations, info)


def as_policy(given: Any) -> Policy:
    """From a policy, its class, or a plain function of (observations, info)."""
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


def make_setup(scenario: Scenario, options: Options, budgets: Floats, keys: Keys) -> Setup:
    return Setup(
        budgets=np.array(budgets),
        horizon=scenario.horizon,
        top_value=scenario.top_value,
        observation_names=observation_names(options),
        pacing=scenario.pacing,
        seeds=policy_seeds(keys),
    )
