"""Finding the state that a user's policy can reach, which `copy.deepcopy` would leave shared.

A deep copy stops at functions, classes and modules. But their closures, default arguments, class
attributes and globals are memory too. Installed libraries' globals and classes are not searched.
"""

import copy
import copyreg
import enum
import functools
import io
import itertools
import queue
import random
import sys
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import gymnasium
import numpy as np

from copace.agents.policy import Policy
from copace.agents.wrappers.user_code import NameUsage, UserCode, global_names
from copace.agents.wrappers.variables import (
    Attribute,
    ClosureVariable,
    Global,
    Variable,
)
from copace.envs.interfaces.base import EnvBase

CACHED_FUNCTION = type(functools.cache(len))
_SCALARS = (type(None), int, float, complex, str, bytes, np.generic, enum.Enum)
_CODE = (type, FunctionType, ModuleType, CodeType)
# A copy of one would not work, or would repeat another's draws. They are not a policy's memory.
_SERVICES = (
    io.IOBase,
    type(threading.Lock()),
    type(threading.RLock()),
    random.Random,
    np.random.Generator,
    np.random.RandomState,
    EnvBase,
    gymnasium.Env,
    gymnasium.vector.VectorEnv,
)
_CHANNELS = (threading.Thread, queue.Queue)  # A copy would have nothing at its other end.
_SETTINGS = ("options", "label", "_abc_impl")  # Of classes and functions. They are not memory.


def is_instance(value: Any, module: str, name: str) -> bool:
    """Return whether a value is of a library's class, without importing the library."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


class Reachable:
    """What can be reached from one object, through its attributes and its users' code.

    An object may say what its deep copies have in common, in a method `shared_parts`.

    Attributes:
        objects: Everything reached, by id, other than scalars.
        variables: The variables that hold data, and not a function, a class or a module.
        state: Those that hold something mutable, and those that the code assigns.
        logs: Lists and sets that the code only adds to. Nothing can be learned from them.
        services: Files, locks, random generators and environments.
        uncopyable: Anything else that cannot be copied.
    """

    def __init__(self, root: Any) -> None:
        self.objects: dict[int, Any] = {}
        self.services: list[Any] = []
        self.uncopyable: list[Any] = []
        self._user_code = UserCode()
        self._names = NameUsage()
        self._references: Counter[int] = Counter()
        self._variables: dict[Any, Variable] = {}
        self._namespaces: list[Any] = []  # The user's modules, classes and functions.
        self._attributes: list[tuple[str, Any]] = []  # Of instances of the user's classes.

        # A module's attributes count once any code names them, so search until none is new.
        pending = [root]
        while pending:
            while pending:
                value = pending.pop()
                self._references[id(value)] += 1
                if not isinstance(value, _SCALARS) and id(value) not in self.objects:
                    self.objects[id(value)] = value
                    pending.extend(self._visit(value))
            for namespace in self._namespaces:
                pending.extend(self._add_variables(self._variables_in(namespace)))

        self.logs = self._find_logs()
        ignored = {id(value) for value in (*self.logs, *self.services)}
        self.variables = [
            variable
            for variable in self._variables.values()
            if not isinstance(variable.get(), _CODE)
        ]
        self.state = [
            variable
            for variable in self._variables.values()
            if variable.name in self._names.assigned
            or not (_is_constant(variable.get()) or id(variable.get()) in ignored)
        ]

    def overlaps(self, other: "Reachable") -> bool:
        """Return whether the two have state in common, through which one could inform the other."""
        return bool(self._state_keys() & other._state_keys())

    def _state_keys(self) -> set[Any]:
        instances = {
            key
            for key, value in self.objects.items()
            if type(value) in self._user_code and not isinstance(value, type)
        }
        return instances | {variable.key for variable in self.state}

    def _visit(self, value: Any) -> Iterable[Any]:
        """Take note of an object, and return its parts."""
        if isinstance(value, _CODE):
            return self._visit_code(value)
        if isinstance(value, _SERVICES) or is_instance(value, "torch", "Generator"):
            self.services.append(value)
            return ()
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, BuiltinMethodType):
            return (value.__self__,)
        if isinstance(value, CACHED_FUNCTION):
            return (value.__wrapped__,)
        if type(value) in (list, tuple, set, frozenset):
            return value
        if type(value) is dict:
            return itertools.chain(value, value.values())
        if isinstance(value, np.ndarray):
            return value.flat if value.dtype == object else ()
        if is_instance(value, "torch", "Tensor") or is_instance(value, "torch.jit", "ScriptModule"):
            return ()  # They copy themselves whole.
        if hasattr(type(value), "shared_parts"):
            return value.shared_parts()
        if isinstance(value, Policy):
            self._user_code.add_policy(value)
        if type(value) in self._user_code:
            self._attributes += getattr(value, "__dict__", {}).items()
        return [type(value), *self._copied_parts(value)]

    def _copied_parts(self, value: Any) -> list[Any]:
        """The parts of an object that a deep copy would go on to."""
        if isinstance(value, _CHANNELS):
            self.uncopyable.append(value)
            return []
        try:
            reducer = copyreg.dispatch_table.get(type(value))
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(reduced, str):  # A library's singleton.
                return []
            # All but the first two parts are optional.
            _, arguments, state, items, pairs = [*reduced, None, None, None][:5]
            return [arguments, state, *(items or ()), *(pairs or ())]
        except Exception:  # Whatever the user's objects raise.
            try:
                copy.deepcopy(value)  # It may have its own way of being copied.
            except Exception:
                self.uncopyable.append(value)
            return []

    def _visit_code(self, value: Any) -> Iterable[Any]:
        if isinstance(value, CodeType):
            return [module for module in self._names.scan(value) if module in self._user_code]
        parts = []
        if isinstance(value, FunctionType):
            # A library's decorator keeps the user's function or object in its closure.
            names = value.__code__.co_freevars
            parts += self._add_variables(ClosureVariable(value, name) for name in names)
        if value not in self._user_code:
            return parts
        self._namespaces.append(value)
        if isinstance(value, FunctionType):
            parts += [value.__code__]
        elif isinstance(value, type):
            parts += value.__bases__
            for attribute in vars(value).values():
                parts += _functions_in(attribute)
        return parts

    def _variables_in(self, owner: Any) -> Iterator[Variable]:
        """Of a module, class or function, as far as the code that has been found so far tells."""
        if isinstance(owner, ModuleType):
            yield from (Global(owner, name) for name in vars(owner).keys() & self._names.used)
            return
        if isinstance(owner, enum.EnumType):
            return
        names = set(vars(owner))
        if isinstance(owner, type) or owner.__name__ in self._names.used:
            names |= self._names.assigned_on_others
        for name in names.difference(_SETTINGS):
            is_method = hasattr(type(vars(owner).get(name)), "__get__")
            if not is_method and not name.startswith("__"):
                yield Attribute(owner, name)
        if isinstance(owner, FunctionType):
            yield Attribute(owner, "__defaults__")
            yield Attribute(owner, "__kwdefaults__")
            yield from (Global(owner, name) for name in global_names(owner.__code__))

    def _add_variables(self, variables: Iterable[Variable]) -> list[Any]:
        """Return the values of those that are new."""
        new = {entry.key: entry for entry in variables if entry.key not in self._variables}
        self._variables |= new
        return [variable.get() for variable in new.values()]

    def _find_logs(self) -> list[Any]:
        """Every reference to a log must be by a name that is only ever added to."""
        write_only = self._names.added_to - self._names.read
        named = [(variable.name, variable.get()) for variable in self._variables.values()]
        counts = Counter(
            id(value)
            for name, value in named + self._attributes
            if name in write_only and type(value) in (list, set)
        )
        return [self.objects[key] for key in counts if counts[key] == self._references[key]]


def _functions_in(attribute: Any) -> list[Any]:
    """A class's method, or what is inside a property, a classmethod or the like."""
    if isinstance(attribute, FunctionType | CACHED_FUNCTION):
        return [attribute]
    if not hasattr(type(attribute), "__get__"):
        return []
    return [getattr(attribute, name, None) for name in ("__func__", "fget", "fset", "func")]


def _is_constant(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_constant, value))
    if isinstance(value, BuiltinMethodType):
        return _is_constant(value.__self__)
    return isinstance(value, _SCALARS + _CODE)
