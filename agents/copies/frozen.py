"""An object as it was at one moment, together with the user's code that it reaches.

Each copy that is thawed from it has functions, globals and closures of its own. So it shares no
hidden memory, and the user's variables are never touched, by any thread or interrupt.
"""

import builtins
import copy
import enum
import functools
import io
import marshal
import pickle
import types
import weakref
from types import CellType, CodeType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any, Generic

import cloudpickle
import numpy as np

from copace.agents.copies.reachable import CACHED_FUNCTION, Reachable
from copace.agents.random_state import global_generators, is_instance
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import Schema

_FUNCTION_ATTRIBUTES = (*functools.WRAPPER_ASSIGNMENTS, "__defaults__", "__kwdefaults__")


class Frozen:
    """A pickle of `reachable.root`, and of the user's code by value. It never changes.

    Args:
        reachable: What is to be copied.
        all_classes: Whether every class of the user's is made anew, or only one with memory. A
            new class is unknown to any library that the original was registered with.
        is_portable: Whether it is for another process, and so can share nothing with this one.

    Attributes:
        logs: The user's own, which all copies add to.
        shared: The names of whatever could not be copied, and so is still the original's.
    """

    def __init__(self, reachable: Reachable, all_classes: bool, is_portable: bool = False) -> None:
        file = io.BytesIO()
        pickler = _Pickler(file, reachable, all_classes, is_portable)
        pickler.dump((reachable.root, reachable.generators))
        self._content = file.getvalue()
        self._references = pickler.references
        self._is_portable = is_portable
        self.logs = [] if is_portable else reachable.logs
        self.shared = pickler.shared

    def thaw(self) -> tuple[Any, list[Any]]:
        """Return a new copy, and its random generators."""
        unpickler = _Unpickler(io.BytesIO(self._content))
        unpickler.references = self._references
        return unpickler.load()

    def shared_parts(self) -> list[Any]:
        """Return what its copies have in common, for `Reachable`."""
        return [part for part in self._references if not isinstance(part, _Own | CodeType)]

    def __deepcopy__(self, memo: object) -> "Frozen":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if self._is_portable:
            return object.__new__, (Frozen,), vars(self)
        return thaw_root, (Frozen(Reachable(self), all_classes=False, is_portable=True),)


def thaw_root(frozen: Frozen) -> Any:
    """Return a new copy, without its generators."""
    return frozen.thaw()[0]


class _Unpickler(pickle.Unpickler):
    references: list[Any]

    def persistent_load(self, index: int) -> Any:
        return self.references[index]


class _Own:
    """A reference that no copy gets to see or change."""

    def __init__(self, value: Any) -> None:
        self.value = value


class _Globals(_Own):
    """The user's globals. A copy starts from them, for any name that its code does not show."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Globals, ({name: self.value.get(name) for name in _MODULE_ATTRIBUTES},)


_MODULE_ATTRIBUTES = ("__name__", "__package__", "__file__")


class _Pickler(cloudpickle.Pickler):
    """Adds to `references` what it does not copy."""

    def __init__(
        self, file: io.BytesIO, reachable: Reachable, all_classes: bool, is_portable: bool
    ) -> None:
        super().__init__(file)
        self._reachable = reachable
        self._all_classes = all_classes
        self._is_portable = is_portable
        self.references: list[Any] = []
        self.shared: set[str] = set()
        self._indices: dict[int, int] = {}
        self._kept: dict[int, Any] = {}
        if not is_portable:
            kept = (*reachable.logs, *reachable.services, *reachable.uncopyable)
            self._kept = {id(part): part for part in kept}
        self._uncopyable = set(map(id, reachable.uncopyable))
        self._is_new_class: dict[int, bool] = {}
        self._namespaces = {key: _Namespace(*entry) for key, entry in reachable.globals.items()}
        self._memo: dict[int, Any] = {}  # Tensors that share their storage go on sharing it.
        # Each copy gets its own of these two.
        self._memo_of_copy: dict[int, Any] = {}
        self._modules_of_copy: dict[str, ModuleType] = {}

    def persistent_id(self, part: Any) -> int | None:
        if self._is_portable:
            is_reference = isinstance(part, Scenario)  # A replay may be large, and never changes.
        elif isinstance(part, type | FunctionType | ModuleType):
            is_reference = not self._is_by_value(part)
        else:
            is_reference = id(part) in self._kept or isinstance(part, _SHARED_IN_A_PROCESS)
        if not is_reference:
            return None
        if isinstance(part, Frozen):
            self.shared |= part.shared
        elif id(part) in self._uncopyable:
            self.shared.add(type(part).__name__)
        if id(part) not in self._indices:
            self._indices[id(part)] = len(self.references)
            self.references.append(part)
        return self._indices[id(part)]

    def _is_by_value(self, code: Any) -> bool:
        if id(code) not in self._reachable.code or isinstance(code, enum.EnumType):
            return False
        if self._all_classes or not isinstance(code, type):
            return True
        if id(code) not in self._is_new_class:
            places = Reachable(code).variables.keys()
            self._is_new_class[id(code)] = not self._reachable.memory.isdisjoint(places)
        return self._is_new_class[id(code)]

    def reducer_override(self, part: Any) -> Any:
        reachable = self._reachable
        if isinstance(part, type):
            reduced = NotImplemented if self._is_by_value(part) else super().reducer_override(part)
            # cloudpickle's own way would overwrite the user's class, if loaded in this process.
            is_new = self._is_by_value(part) or (reduced is not NotImplemented and _is_plain(part))
            return self._reduce_class(part) if is_new else reduced
        if isinstance(part, FunctionType) and self._is_by_value(part):
            return self._reduce_function(part)
        if isinstance(part, ModuleType) and self._is_by_value(part):
            return _same, (self._namespaces[id(vars(part))],)
        if isinstance(part, _Namespace):
            values = {name: part.globals[name] for name in sorted(part.names & part.globals.keys())}
            return _new_module, (_Globals(part.globals), self._modules_of_copy), values
        if isinstance(part, CellType):
            try:
                return _new_cell, (), {"cell_contents": part.cell_contents}, None, None, _assign
            except ValueError:
                return _new_cell, ()
        if isinstance(part, CACHED_FUNCTION) and id(part) in reachable.code:
            return _reduce_cache(part)
        if isinstance(part, CodeType):  # cloudpickle drops the file name, which tracebacks need.
            return marshal.loads, (marshal.dumps(part),)
        if isinstance(part, Frozen):
            return object.__new__, (Frozen,), vars(part)
        if type(part) is weakref.ref and part() is not None:
            return _HeldReference, (part(),)
        if type(part) is np.ndarray and id(part.base) in reachable.objects:
            return _reduce_view(part)
        if self._is_portable:
            return self._reduce_for_elsewhere(part)
        if id(part) in reachable.opaque:
            return _copy_own, (_Own(self._copy_opaque(part)), self._memo_of_copy)
        return NotImplemented

    def _copy_opaque(self, part: Any) -> Any:
        if is_instance(part, "torch", "Tensor") and not part.is_leaf:
            return part.detach().clone()  # A training step leaves these in a network.
        return copy.deepcopy(part, self._memo)

    def _reduce_for_elsewhere(self, part: Any) -> Any:
        for index, generator in enumerate(global_generators()):
            if part is generator:
                return _global_generator, (index,)
        if is_instance(part, "torch.jit", "ScriptModule"):  # d3rlpy exports these.
            return _load_script, (part.save_to_buffer(),)
        return super().reducer_override(part)

    def _reduce_function(self, function: Any) -> tuple[Any, ...]:
        module = self._namespaces.get(id(function.__globals__))
        if module is None:  # A library's, whose globals are shared.
            module = function.__globals__["__name__"]
        names = (name for name in _FUNCTION_ATTRIBUTES if "annotat" not in name)
        state = {name: getattr(function, name) for name in names} | vars(function)
        arguments = function.__code__, module, function.__closure__
        return _new_function, arguments, state, None, None, _assign

    def _reduce_class(self, kind: type) -> tuple[Any, ...]:
        first = {"__module__": kind.__module__, "__qualname__": kind.__qualname__}
        if "__slots__" in vars(kind):
            first["__slots__"] = vars(kind)["__slots__"]
        state = {
            name: value
            for name, value in vars(kind).items()
            if name not in ("__dict__", "__weakref__", "_abc_impl", *first)
            and not isinstance(value, MemberDescriptorType)
            and "annotat" not in name
        }
        for name, value in state.items():
            is_data = name.startswith("__") and not hasattr(type(value), "__get__")
            if not self._is_portable and (is_data or isinstance(value, functools.cached_property)):
                self._kept[id(value)] = value
        # A generic class needs its type variables. `NamedTuple` there is only a function.
        bases = vars(kind)["__orig_bases__"] if Generic in kind.__bases__ else kind.__bases__
        return _new_class, (type(kind), kind.__name__, bases, first), state, None, None, _assign


_SHARED_IN_A_PROCESS = (CodeType, Frozen, Schema, _Own)


class _Namespace:
    """Stands for one module's globals, of which `names` are copied."""

    def __init__(self, namespace: dict[str, Any], names: set[str]) -> None:
        self.globals = namespace
        self.names = names


class _HeldReference(weakref.ref[Any]):
    """Nothing else may hold the copy that it points to."""

    def __init__(self, target: Any) -> None:
        self.target = target


def _is_plain(kind: type) -> bool:
    """Python's own classes, such as SimpleNamespace, are found by their names."""
    is_pythons = kind.__module__ == "builtins" or kind in vars(types).values()
    return not (is_pythons or isinstance(kind, enum.EnumType))


def _reduce_cache(function: Any) -> tuple[Any, ...]:
    """Only the result of a call without arguments can be read. That is how a model is kept."""
    code = function.__wrapped__.__code__
    has_result = function.cache_info().currsize and not code.co_argcount + code.co_kwonlyargcount
    results = [function()] if has_result and not code.co_flags & 0b1100 else []  # No *args either.
    return _new_cache, (function.__wrapped__, function.cache_parameters(), results)


def _new_cache(function: Any, parameters: dict[str, Any], results: list[Any]) -> Any:
    stored = functools.wraps(function)(lambda: results[0])
    return functools.lru_cache(**parameters)(stored if results else function)


def _reduce_view(view: Any) -> Any:
    base = view.base
    if type(base) is not np.ndarray or base.dtype.hasobject or not base.flags.c_contiguous:
        return NotImplemented
    offset = view.ctypes.data - base.ctypes.data
    return np.ndarray, (view.shape, view.dtype, base, offset, view.strides)


def _new_module(original: _Globals, modules: dict[str, ModuleType]) -> ModuleType:
    name = str(original.value.get("__name__"))
    module = modules[name] = ModuleType(name)
    own_builtins = vars(builtins) | {"__import__": functools.partial(_import, modules)}
    vars(module).update(original.value, __builtins__=own_builtins)
    return module


def _import(modules: dict[str, ModuleType], *arguments: Any, **keywords: Any) -> ModuleType:
    module = __import__(*arguments, **keywords)
    return modules.get(module.__name__, module)


def _new_function(code: CodeType, module: ModuleType | str, cells: Any) -> FunctionType:
    if isinstance(module, str):
        module = __import__(module, fromlist=["_"])
    return FunctionType(code, vars(module), closure=cells)


def _new_class(metaclass: type, name: str, bases: Any, first: dict[str, Any]) -> type:
    return types.new_class(name, bases, {"metaclass": metaclass}, lambda body: body.update(first))


def _new_cell() -> CellType:
    return CellType()


def _assign(owner: Any, attributes: dict[str, Any]) -> None:
    for name, value in attributes.items():
        setattr(owner, name, value)


def _same(value: Any) -> Any:
    return value


def _copy_own(own: _Own, memo: dict[int, Any]) -> Any:
    return copy.deepcopy(own.value, memo)


def _global_generator(index: int) -> Any:
    return global_generators()[index]


def _load_script(saved: bytes) -> Any:
    import torch

    return torch.jit.load(io.BytesIO(saved))
