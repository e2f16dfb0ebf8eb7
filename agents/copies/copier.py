"""Choosing how to copy a user's policy, by what the copies do."""

import copy
import io
import logging
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from copace.agents.copies.checkpoint import Checkpoint, why_irreversible
from copace.agents.copies.frozen import Frozen
from copace.agents.copies.reachable import Reachable
from copace.agents.random_state import keep_random_state, reseed
from copace.envs.arrays import FloatArray, KeyArray

T = TypeVar("T")
Actions = Sequence[FloatArray]
Play = Callable[[Any], Actions]  # Plays a few steps with the original, or with a copy.
NOT_CHECKED = "its copies are not checked"
# No thread may copy an original while another is calling it.
_LOCK = threading.RLock()


class Mould(Protocol):
    """Makes copies of one object. `Frozen` describes its parts."""

    shared: set[str]

    def thaw(self) -> tuple[Any, list[Any]]: ...


class _DeepCopy:
    """The plain way, for code that has no memory of its own."""

    def __init__(self, reachable: Reachable) -> None:
        if reachable.memory or reachable.uncopyable:
            raise TypeError("a deep copy would share memory")
        self._parts = reachable.root, reachable.generators
        self.shared: set[str] = set()

    def thaw(self) -> tuple[Any, list[Any]]:
        return copy.deepcopy(self._parts)


Method = Callable[[Reachable], Mould]
_SOME_CLASSES, _ALL_CLASSES = (partial(Frozen, all_classes=flag) for flag in (False, True))
# In the order in which they are tried. A snapshot must not follow even a constant that is changed
# later, and a worker may lack the user's modules.
FOR_MEMBERS: Sequence[Method] = _DeepCopy, _SOME_CLASSES, _ALL_CLASSES
FOR_SNAPSHOTS: Sequence[Method] = _ALL_CLASSES, _SOME_CLASSES
FOR_WORKERS: Sequence[Method] = [
    partial(Frozen, all_classes=flag, is_portable=True) for flag in (True, False)
]


class Undecided(Exception):
    """A check cannot be made. The message says why."""


class Trial:
    """Calls a user's code, and then puts back its state, its logs and all random state.

    Attributes:
        has_changed: Whether the latest call had changed its state.

    Raises:
        Undecided: If a call could not be undone.
    """

    def __init__(self, reachable: Reachable) -> None:
        if reason := why_irreversible(reachable):
            raise Undecided(reason)
        try:
            with _LOCK:
                self._checkpoint = Checkpoint(reachable)
        except Exception as error:  # Whatever the user's objects raise.
            raise Undecided(f"its state cannot be saved ({type(error).__name__})") from None
        self.has_changed = False

    def __call__(self, function: Callable[[], T]) -> T:
        """Return `function()`, which prints nothing. Raises Undecided if that fails."""
        with _LOCK, keep_random_state(), ExitStack() as stack:
            stack.enter_context(warnings.catch_warnings(action="ignore"))
            stack.enter_context(redirect_stdout(io.StringIO()))
            stack.enter_context(redirect_stderr(io.StringIO()))
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
            try:
                result = function()
                self.has_changed = self._checkpoint.restore()
            except BaseException as error:  # So Ctrl-C is safe even while the state is put back.
                self._checkpoint.restore()
                if isinstance(error, Exception | SystemExit):
                    raise Undecided(f"it raises {type(error).__name__} in a trial") from error
                raise
        return result


def agree(first: Callable[[], Actions], second: Callable[[], Actions]) -> bool:
    """Return whether two plays give the same actions, but for rounding.

    Raises:
        Undecided: If they differ, and either of them differs from itself too.
    """
    if _are_same(first(), second()):
        return True
    again, *repeats = [(first(), second()) for _ in range(4)]
    if not all(_are_same(*pair) for repeat in repeats for pair in zip(again, repeat, strict=True)):
        raise Undecided("it does not act the same way twice")
    return _are_same(*again)


def _are_same(first: Actions, second: Actions) -> bool:
    return len(first) == len(second) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-4, atol=1e-6, equal_nan=True)
        for a, b in zip(first, second, strict=True)
    )


class Copier:
    """Makes copies of an object, by the first method whose copies act as it does.

    They must also leave it as it is, or else they would have memory in common.

    Args:
        original: The object.
        play: The check. None takes the first method that works, as does an object that is all ours.
        methods: Those to try.

    Attributes:
        mould: None if no method gives a true copy. `failure` then says why.
        methods: The one that was chosen, and those after it.
        shared: The names of whatever the copies share, as it cannot be copied.
        actions: The original's in the check, if there was one.
        doubt: Why the copies could not be checked, or "".
        has_memory: Whether the original's state changes as it plays, or may.
    """

    def __init__(
        self, original: Any, play: Play | None, methods: Sequence[Method] = FOR_MEMBERS
    ) -> None:
        self.mould: Mould | None = None
        self.methods = methods
        self.shared: list[str] = []
        self.failure = self.doubt = ""
        self.has_memory = True
        self.actions: Actions = []
        with _LOCK:
            self.reachable = Reachable(original)
            try:
                self._choose(None if self.reachable.is_ours else play)
            except Undecided as reason:
                self.doubt = str(reason)
                if methods is FOR_MEMBERS:  # Without a check, take the one that shares least.
                    self.methods = *FOR_SNAPSHOTS, _DeepCopy
                self._choose(None)

    def _choose(self, play: Play | None) -> None:
        trial = Trial(self.reachable) if play else None
        if play and trial:
            by_original = partial(trial, partial(play, self.reachable.root))
            self.actions = by_original()
            expected = [self.actions]
            self.has_memory = trial.has_changed
        for index, method in enumerate(self.methods):
            try:
                mould = method(self.reachable)
                mould.thaw()
            except Exception as error:  # Whatever the user's objects raise.
                self.failure = f"it cannot be copied ({error})"
                continue
            if play and trial:
                self.failure = "its copy acts differently"
                by_copy = partial(_play_copy, trial, play, mould)
                if not agree(lambda: expected.pop() if expected else by_original(), by_copy):
                    continue
                self.failure = "its copy changes the original's state"
                if trial.has_changed:
                    continue
            self.mould, self.methods, self.shared = (
                mould,
                self.methods[index:],
                sorted(mould.shared),
            )
            return

    def copy(self, seeds: KeyArray | None = None) -> Any:
        """Return a new copy. With `seeds`, its random generators are seeded anew from those too."""
        assert self.mould is not None
        with _LOCK:
            return thaw(self.mould, seeds)


def _play_copy(trial: Trial, play: Play, mould: Mould) -> Actions:
    with suppress(Undecided):  # It fails where the original did not.
        return trial(lambda: play(thaw(mould)))
    return []


def thaw(mould: Mould, seeds: KeyArray | None = None) -> Any:
    """Return a new copy, as `Copier.copy` does."""
    duplicate, generators = mould.thaw()
    if seeds is not None:
        for generator in generators:
            reseed(generator, seeds)
    return duplicate


def doubt_note(doubt: str) -> str:
    """Return what a label says of a check that could not be made, or ""."""
    return doubt and f"{NOT_CHECKED}, as {doubt}"
