"""Copies of a policy that have no state in common, with each other or with the original."""

import copy
import functools
from types import BuiltinMethodType, ModuleType
from typing import Any

from copace.agents.policy import Policy, PolicyWrapper, Setup
from copace.agents.wrappers.reachable import CACHED_FUNCTION, Reachable, is_instance
from copace.agents.wrappers.variables import PrivateValues
from copace.envs.arrays import FloatArray, Info
from copace.envs.errors import InputError


class IsolatedPolicy(PolicyWrapper):
    """A deep copy of a policy, with its own closures, globals and class attributes too.

    Args:
        policy: The original.
        reachable: What the original reaches, if that is known already.

    Attributes:
        shared: The names of whatever could not be copied, and so is still the original's.

    Raises:
        InputError: If the policy's own attributes cannot be copied.
    """

    def __init__(self, policy: Policy, reachable: Reachable | None = None) -> None:
        reachable = reachable or Reachable(policy)
        memo = _copy_special_objects(reachable)
        try:
            super().__init__(copy.deepcopy(policy, memo))
        except Exception as error:  # Whatever the user's objects raise.
            raise InputError(
                f"execution is decentralised, so each member needs a copy of "
                f"{type(policy).__name__}, but copy.deepcopy fails on it: {error}"
            ) from None

        # Within the policy's own attributes these were copied, like all else. Elsewhere they stay.
        self.shared = {type(part).__name__ for part in reachable.uncopyable if id(part) not in memo}
        if self.inner is policy:  # Its __deepcopy__ declined.
            self.shared.add(type(policy).__name__)
        for part in (*reachable.logs, *reachable.services, *reachable.uncopyable):
            memo.setdefault(id(part), part)
        _rebind_builtin_methods(reachable, memo)

        values = {}
        for variable in reachable.state:
            attempt = dict(memo)  # A failure would leave half-made copies in it.
            try:
                values[variable] = copy.deepcopy(variable.get(), attempt)
                memo = attempt
            except Exception:  # Whatever the user's objects raise.
                self.shared.add(variable.name)
        self._values = PrivateValues(values)

    def reset(self, setup: Setup) -> None:
        self._values.call(self.inner.reset, setup)

    def act(self, observations: FloatArray, info: Info) -> Any:
        return self._values.call(self.inner.act, observations, info)


def _copy_special_objects(reachable: Reachable) -> dict[int, Any]:
    """A memo for `copy.deepcopy`, with the objects that it would refuse or leave shared."""
    memo: dict[int, Any] = {}
    for key, value in reachable.objects.items():
        if isinstance(value, ModuleType) or type(value) is object:  # The second is a sentinel.
            memo[key] = value
        elif isinstance(value, CACHED_FUNCTION):
            memo[key] = functools.lru_cache(**value.cache_parameters())(value.__wrapped__)
        elif is_instance(value, "torch", "Tensor") and not value.is_leaf:
            memo[key] = value.detach().clone()  # A training step leaves these in a network.
    return memo


def _rebind_builtin_methods(reachable: Reachable, memo: dict[int, Any]) -> None:
    """A deep copy of `history.append` would still append to the original."""
    for key, method in reachable.objects.items():
        if isinstance(method, BuiltinMethodType) and hasattr(method.__self__, "__len__"):
            memo[key] = getattr(copy.deepcopy(method.__self__, memo), method.__name__)
