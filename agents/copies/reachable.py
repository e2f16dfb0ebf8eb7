"""Finding all that a user's policy can reach.

A deep copy stops at functions, classes and modules. But their closures, default arguments, class
attributes and globals are memory too. Installed libraries' globals and classes are not searched.
"""

import copy
import copyreg
import enum
import functools
import gc
import io
import itertools
import logging
import queue
import random
import sys
import threading
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePath
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    ModuleType,
)
from typing import Any

import numpy as np

from copace.agents.copies.user_code import NameUsage, UserCode, global_names
from copace.agents.policy import Policy
from copace.agents.random_state import global_generators, is_generator, is_instance
from copace.envs.game import Game
from copace.envs.interfaces.base import EnvBase
from copace.envs.schema import Schema

CACHED_FUNCTION = type(functools.cache(len))
_SCALARS = (type(None), int, float, complex, str, bytes, range, enum.Enum, PurePath, Schema)
_SCALARS += (np.generic, np.dtype, np.ufunc)  # type: ignore[assignment]
_CODE = (type, FunctionType, ModuleType, CodeType)
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_SERVICES = (io.IOBase, logging.Logger, random.SystemRandom, EnvBase, Game, *_LOCKS)
_CHANNELS = (threading.Thread, queue.Queue)  # A copy would have nothing at its other end.
_SETTINGS = ("options", "label", "_field_defaults")  # Of classes and functions. They are no memory.
_KNOWN_PACKAGES = {"copace", "numpy", *sys.stdlib_module_names}
Place = tuple[int, str]  # The id of a cell, a class, a function or a module's globals, and a name.


class Reachable:
    """What can be reached from `root`, through its attributes and its users' code.

    Attributes:
        objects: Everything reached, by id, other than scalars.
        code: By id, the user's functions, classes and modules, and libraries' closures.
        globals: By id, the globals of each of the user's modules, and the names that are used.
        variables: The value in each place that a deep copy would not follow.
        memory: Those places that hold something mutable, and those that the code assigns.
        logs: Lists and sets that the code only adds to. Nothing can be learned from them.
        services: Files, locks, environments and the global generators. They are no memory.
        generators: All other random generators.
        opaque: By id, what copies itself whole, such as a tensor.
        uncopyable: What cannot be copied at all.
        is_ours: Whether none of it is the user's or an unknown library's.
    """

    def __init__(self, root: Any) -> None:
        self.root = root
        self.objects: dict[int, Any] = {}
        self.code: dict[int, Any] = {}
        self.globals: dict[int, tuple[dict[str, Any], set[str]]] = {}
        self.variables: dict[Place, Any] = {}
        self.logs: list[Any] = []
        self.services: list[Any] = []
        self.generators: list[Any] = []
        self.opaque: dict[int, Any] = {}
        self.uncopyable: list[Any] = []
        self.is_ours = True
        self._user_code = UserCode()
        self._names = NameUsage()
        self._references: Counter[int] = Counter()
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
            for module in self.code.values():
                if isinstance(module, ModuleType):
                    pending += self._add_globals(vars(module), self._names.used)

        self.logs += self._find_logs()
        ignored = {id(value) for value in (*self.logs, *self.services)}
        self.memory = {
            place
            for place, value in self.variables.items()
            if place[1] in self._names.assigned or not (_is_constant(value) or id(value) in ignored)
            if place[1] not in _SETTINGS or place[0] not in self.code
        }

    def overlaps(self, other: "Reachable") -> bool:
        """Return whether the two have state in common, through which one could inform the other."""
        common = (self.objects[key] for key in self.objects.keys() & other.objects.keys())
        owners = (part for part in common if not isinstance(part, type | ModuleType))
        is_shared = (part in self._user_code or type(part) in self._user_code for part in owners)
        return bool(self.memory & other.memory) or any(is_shared)

    def _visit(self, value: Any) -> Iterable[Any]:
        """Take note of an object, and return its parts."""
        if isinstance(value, _CODE):
            return self._visit_code(value)
        self.is_ours &= type(value).__module__.partition(".")[0] in _KNOWN_PACKAGES
        if type(value) in (list, tuple, set, frozenset):
            return value
        if type(value) in (dict, MappingProxyType):
            return itertools.chain(value, value.values())
        is_global = any(value is generator for generator in global_generators())
        if is_global or isinstance(value, _SERVICES) or type(value) is object:
            self.services.append(value)
            return ()
        if is_generator(value):
            self.generators.append(value)
            return ()
        if isinstance(value, MethodType | BuiltinMethodType):
            return getattr(value, "__func__", None), value.__self__
        if type(value) is weakref.ref:
            return (value(),)
        if isinstance(value, CACHED_FUNCTION):
            return self._visit_cache(value)
        if isinstance(value, np.ndarray):
            return value.flat if value.dtype == object else ()
        if is_instance(value, "torch", "Tensor"):
            self.opaque[id(value)] = value
            return ()
        if is_instance(value, "torch.jit", "ScriptModule"):
            self.opaque[id(value)] = value
            return [*value.parameters(), *value.buffers()]
        if hasattr(type(value), "shared_parts"):  # A `Frozen`.
            self.is_ours = False
            self.logs += value.logs
            return value.shared_parts()
        if isinstance(value, Policy):
            self._user_code.add_policy(value)
        elif type(value) in self._user_code:
            self._attributes += getattr(value, "__dict__", {}).items()
        return [type(value), *self._copied_parts(value)]

    def _visit_cache(self, function: Any) -> list[Any]:
        """Its results are not public, but the garbage collector knows of them."""
        if function.__wrapped__ not in self._user_code:
            self.services.append(function)
            return []
        self.code[id(function)] = self.variables[id(function), "cache"] = function
        held = [part for part in gc.get_referents(function) if part is not vars(function)]
        results = [
            one for part in held for one in (part.values() if type(part) is dict else [part])
        ]
        return [part for part in results if type(part).__name__ != "_lru_list_elem"]

    def _copied_parts(self, value: Any) -> list[Any]:
        """The parts of an object that a copy would go on to."""
        if isinstance(value, _CHANNELS):
            self.uncopyable.append(value)
            return []
        try:
            has_own_way = type(value) in self._user_code and hasattr(value, "__deepcopy__")
            if has_own_way and copy.deepcopy(value) is value:
                self.uncopyable.append(value)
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
                self.opaque[id(value)] = value
            except Exception:
                self.uncopyable.append(value)
            return []

    def _visit_code(self, code: Any) -> Iterator[Any]:
        if isinstance(code, CodeType):
            yield from (module for module in self._names.scan(code) if module in self._user_code)
            return
        is_users = code in self._user_code
        self.is_ours &= not is_users
        # A library's decorator keeps the user's function or object in its closure.
        if not (
            is_users or (getattr(code, "__closure__", None) and not self._is_library_name(code))
        ):
            return
        self.code[id(code)] = code
        if isinstance(code, ModuleType):
            return
        attributes = dict(vars(code))
        if isinstance(code, FunctionType):
            for name, cell in zip(code.__code__.co_freevars, code.__closure__ or (), strict=True):
                self.objects[id(cell)] = cell
                with suppress(ValueError):  # The cell is empty.
                    yield from self._add(cell, name, cell.cell_contents)
            yield from self._add(code, "__defaults__", code.__defaults__)
            yield from self._add(code, "__kwdefaults__", code.__kwdefaults__)
            if is_users:
                yield code.__code__
                yield from self._add_globals(code.__globals__, global_names(code.__code__))
        else:
            yield from code.__bases__
        for name, value in attributes.items():
            if hasattr(type(value), "__get__"):
                yield from _functions_in(value)
            elif not name.startswith(("__", "_abc_")):
                yield from self._add(code, name, value)

    def _is_library_name(self, function: Any) -> bool:
        found: Any = sys.modules.get(function.__module__)
        if found is None or found in self._user_code:
            return False
        for name in function.__qualname__.split("."):
            found = getattr(found, name, None)
        return found is function

    def _add(self, owner: Any, name: str, value: Any) -> list[Any]:
        """Note a variable, and return its value if it is new."""
        if (id(owner), name) in self.variables:
            return []
        self.variables[id(owner), name] = value
        return [value]

    def _add_globals(self, namespace: dict[str, Any], names: set[str]) -> list[Any]:
        names = {name for name in names if not (name.startswith("__") and name.endswith("__"))}
        self.globals.setdefault(id(namespace), (namespace, set()))[1].update(names)
        present = sorted(names & namespace.keys())
        return [new for name in present for new in self._add(namespace, name, namespace[name])]

    def _find_logs(self) -> list[Any]:
        """Every reference to a log must be by a name that is only ever added to."""
        write_only = self._names.added_to - self._names.read
        named = [(name, value) for (_, name), value in self.variables.items()]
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
    return [getattr(attribute, name, None) for name in ("__func__", "fget", "fset", "func")]


def _is_constant(value: Any) -> bool:
    if type(value) in (tuple, frozenset):
        return all(map(_is_constant, value))
    if isinstance(value, BuiltinMethodType):
        return _is_constant(value.__self__) or any(value.__self__ is g for g in global_generators())
    return isinstance(value, _SCALARS + _CODE)
