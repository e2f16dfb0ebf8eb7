"""The base class of policies that wrap one other."""

from collections.abc import Mapping
from typing import Any

from copace.agents.policy import Policy, Setup
from copace.envs.arrays import FloatArray, Info


class PolicyWrapper(Policy):
    """Plays, and is described, as the policy `inner`."""

    def __init__(self, policy: Policy) -> None:
        self.inner = policy

    @property
    def options(self) -> Mapping[str, Any]:  # type: ignore[override]
        """The inner policy's options."""
        return self.inner.options

    @property
    def label(self) -> str:  # type: ignore[override]
        """The inner policy's label."""
        return self.inner.label

    @property
    def multipliers(self) -> FloatArray | None:  # type: ignore[override]
        """The inner policy's multipliers."""
        return self.inner.multipliers

    def reset(self, setup: Setup) -> None:
        """Reset the inner policy."""
        self.inner.reset(setup)

    def act(self, observations: FloatArray, info: Info) -> Any:
        """Return the inner policy's actions."""
        return self.inner.act(observations, info)
