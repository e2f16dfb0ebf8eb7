"""Putting a user's objects back as they were, in place, after a check has called them."""

import io
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType, MemberDescriptorType, ModuleType
from typing import Any

import numpy as np

from copace.agents.copies.reachable import CACHED_FUNCTION, Reachable
from copace.agents.random_state import is_instance, read_generator, write_generator

# What something holds, as parts that are bytes or are compared by identity, and how to go back.
_Saved = tuple[list[Any], Callable[[], object]]
_MISSING = object()


def why_irreversible(reachable: Reachable) -> str | None:
    """Return why a call could not be undone, or None."""
    streams = (sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__)  # A check silences these.
    for part in reachable.objects.values():
        if isinstance(part, io.IOBase):
            if not part.closed and not any(part is stream for stream in streams):
                return "it holds an open file"
        elif isinstance(part, Iterator):
            return f"its {type(part).__name__} cannot be rewound"
    return next(
        (f"its {type(part).__name__} cannot be copied" for part in reachable.uncopyable), None
    )


class Checkpoint:
    """The present state of all that is reachable."""

    def __init__(self, reachable: Reachable) -> None:
        self._logs = set(map(id, reachable.logs))
        services = set(map(id, reachable.services))
        generators = set(map(id, reachable.generators))
        self._savers: list[tuple[int, Callable[[], _Saved]]] = [
            (key, partial(_save_entries, *entry)) for key, entry in reachable.globals.items()
        ]
        for key, part in reachable.objects.items():
            if key in generators:
                self._savers.append((key, partial(_save_generator, part)))
            elif key not in services:
                self._savers += [(key, saver) for saver in _savers(part, key in reachable.code)]
        self._saved = [save() for _, save in self._savers]

    def restore(self) -> bool:
        """Put back what has changed, and return whether anything had, logs aside."""
        has_changed = False
        for (key, save), (before, undo) in zip(self._savers, self._saved, strict=True):
            now = save()[0]
            if len(now) != len(before) or not all(map(_is_same, now, before)):
                undo()
                has_changed |= key not in self._logs
        return has_changed


def _is_same(first: Any, second: Any) -> bool:
    return first is second or (type(first) is type(second) is bytes and first == second)


def _savers(part: Any, is_users_code: bool) -> Iterator[Callable[[], _Saved]]:
    if isinstance(part, type | FunctionType | ModuleType):
        if is_users_code and not isinstance(part, ModuleType):
            yield partial(_save_attributes, part)
        return
    if isinstance(part, dict | list | set | deque | bytearray):
        yield partial(_save_container, part)
    elif isinstance(part, np.ndarray) and part.flags.writeable:
        yield partial(_save_array, part)
    elif is_instance(part, "torch", "Tensor") and not part.is_sparse:
        yield partial(_save_tensor, part)
    elif isinstance(part, CellType):
        yield partial(_save_slots, part, ["cell_contents"])
    elif isinstance(part, CACHED_FUNCTION):
        yield partial(_save_cache, part)
    if type(getattr(part, "__dict__", None)) is dict:
        yield partial(_save_container, vars(part))
    slots = [
        name
        for kind in type(part).__mro__
        if "__slots__" in vars(kind)
        for name, entry in vars(kind).items()
        if isinstance(entry, MemberDescriptorType)
    ]
    if slots:
        yield partial(_save_slots, part, slots)


def _save_container(container: Any) -> _Saved:
    is_dict = isinstance(container, dict)
    items = list(container.items() if is_dict else container)

    def undo() -> None:
        container.clear()
        if is_dict:  # A Counter's `update` would count the pairs.
            _write_entries(container, dict(items))
        else:
            (container.update if isinstance(container, set) else container.extend)(items)

    return [part for pair in items for part in pair] if is_dict else items, undo


def _save_entries(namespace: dict[str, Any], names: Iterable[str]) -> _Saved:
    entries = {name: namespace.get(name, _MISSING) for name in names}
    return list(entries.values()), partial(_write_entries, namespace, entries)


def _write_entries(mapping: dict[Any, Any], entries: dict[Any, Any]) -> None:
    for key, value in entries.items():
        if value is _MISSING:
            mapping.pop(key, None)
        else:
            mapping[key] = value


def _save_attributes(code: Any) -> _Saved:
    def read() -> dict[str, Any]:
        return {name: value for name, value in vars(code).items() if not name.startswith("__")}

    def undo() -> None:
        for name in read().keys() - before.keys():
            delattr(code, name)
        for name, value in before.items():
            if vars(code).get(name, _MISSING) is not value:
                setattr(code, name, value)

    before = read()
    return list(before.values()), undo


def _save_slots(owner: Any, names: list[str]) -> _Saved:
    before = dict.fromkeys(names, _MISSING)
    for name in names:
        with suppress(AttributeError, ValueError):  # It is empty.
            before[name] = getattr(owner, name)

    def undo() -> None:
        for name, value in before.items():
            object.__setattr__(owner, name, value)
            if value is _MISSING:
                object.__delattr__(owner, name)

    return list(before.values()), undo


def _save_array(array: Any) -> _Saved:
    before = np.array(array)
    return [before.tobytes()], partial(np.copyto, array, before)


def _save_tensor(tensor: Any) -> _Saved:
    before = tensor.detach().clone()
    as_bytes = before.cpu().flatten().contiguous().view(sys.modules["torch"].uint8)

    def undo() -> None:  # Through `data`, so that a graph that is being built does not notice.
        tensor.data.resize_as_(before).copy_(before)

    return [as_bytes.numpy().tobytes()], undo


def _save_generator(generator: Any) -> _Saved:
    state = read_generator(generator)
    return [state], partial(write_generator, generator, state)


def _save_cache(function: Any) -> _Saved:
    """One entry cannot be taken out. A cache that is in use already may keep a new one."""
    is_empty = not function.cache_info().currsize
    return [is_empty], function.cache_clear if is_empty else list
