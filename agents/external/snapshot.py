"""A copy of a user's model that further training leaves as it is."""

import contextlib
import copy
import io
import pickle
import uuid
import warnings
import weakref
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any

from copace.agents.external.pickling import ModelPickler
from copace.agents.wrappers.reachable import Reachable
from copace.agents.wrappers.variables import PrivateValues, Variable

_LEFT_OUT = -1
# Those that were pickled here, by token. One that comes back must not unpickle its classes.
_SENT: weakref.WeakValueDictionary[str, "Snapshot"] = weakref.WeakValueDictionary()


class Snapshot:
    """A model as it was at one moment, from which fresh copies can be made.

    It is a pickle, since that, unlike a deep copy, takes in what a function refers to, and copes
    with the tensors that a training step leaves in a network. Every copy is loaded from the same
    pickle, because an unpickled VecNormalize cannot be pickled again.

    Some things are kept by reference, and not copied:

    - Classes. Unpickling a script's class would overwrite the methods of the user's own. Its
      attributes, and the globals that its methods use, are copied, and are in place during `call`.
    - Lists and sets that the model only adds to, so that its logs reach the user.

    A snapshot inside an environment that the model refers to is left out. It is a seat's opponent,
    and would hold the opponent before it, and so on back through all of self-play.

    Attributes:
        model: The current copy. If none could be made, it is the user's own model.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self._pickled = b""
        self._references: list[Any] = []
        self._variables: list[Variable] = []
        self._frozen = None  # A deep copy, if there is no pickle.
        try:
            self._pickle(model)
            self.restore()
        except Exception as error:  # Whatever the user's objects raise.
            self._pickled = b""
            self._references = []
            self._variables = []
            self._frozen = _deep_copy(model, error)
            self.restore()

    def _pickle(self, model: Any) -> None:
        reachable = Reachable(model)
        file = io.BytesIO()
        pickler = _Pickler(file, self._references, reachable)
        classes = [part for part in reachable.objects.values() if isinstance(part, type)]
        self._variables = [
            variable
            for variable in Reachable(classes).variables
            if not pickler.is_importable(variable.owner)
        ]
        pickler.dump((model, [variable.get() for variable in self._variables]))
        self._pickled = file.getvalue()

    @property
    def is_copy(self) -> bool:
        """Whether `model` is a copy, and not the user's own."""
        return bool(self._pickled) or self._frozen is not None

    def restore(self) -> None:
        """Replace `model` with a fresh copy, which remembers nothing that the last was shown."""
        values = []
        if self._pickled:
            self.model, values = _Unpickler(io.BytesIO(self._pickled), self._references).load()
        elif self._frozen is not None:
            self.model = copy.deepcopy(self._frozen)
        self._values = PrivateValues(dict(zip(self._variables, values, strict=True)))

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call the model, or one of its methods."""
        return self._values.call(function, *arguments)

    def shared_parts(self) -> list[Any]:
        """Return what this snapshot's copies have in common, for `Reachable`."""
        if self._pickled:
            return [part for part in self._references if type(part) not in (list, set)]
        return [self.model]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Snapshot":
        duplicate = object.__new__(Snapshot)
        vars(duplicate).update(vars(self))
        duplicate.restore()
        if not self.is_copy:
            duplicate.model = copy.deepcopy(self.model, memo)
        return duplicate

    def __reduce__(self) -> tuple[Any, ...]:
        state = vars(self) | {"model": None if self.is_copy else self.model, "_values": None}
        # cloudpickle takes the classes and code along, whichever pickler is sending this.
        pickled_state = ModelPickler.dumps(state)
        token = uuid.uuid4().hex
        _SENT[token] = self
        return _load_snapshot, (token, pickled_state)


def _load_snapshot(token: str, pickled_state: bytes) -> Snapshot:
    original = _SENT.get(token)
    if original is not None and original.is_copy:
        return copy.deepcopy(original)
    snapshot = object.__new__(Snapshot)
    vars(snapshot).update(pickle.loads(pickled_state))
    snapshot.restore()
    return snapshot


class _Pickler(ModelPickler):
    """Adds to `references` what it does not copy."""

    def __init__(self, file: io.BytesIO, references: list[Any], reachable: Reachable) -> None:
        super().__init__(file)
        self._references = references
        self._outside_environments = reachable.objects
        self._log_ids = {id(log) for log in reachable.logs}
        self._indices: dict[int, int] = {}

    def is_importable(self, code: Any) -> bool:
        """Return whether a function, class or module has a name by which it can be imported."""
        return self.reducer_override(code) is NotImplemented

    def persistent_id(self, part: Any) -> int | None:
        if isinstance(part, Snapshot) and id(part) not in self._outside_environments:
            return _LEFT_OUT
        # Code, modules and importable functions would be shared anyway. They are listed so that
        # decentralised execution can find the globals behind them.
        is_reference = (
            isinstance(part, type | CodeType | ModuleType)
            or id(part) in self._log_ids
            or (isinstance(part, FunctionType) and self.is_importable(part))
        )
        if not is_reference:
            return None
        if id(part) not in self._indices:
            self._indices[id(part)] = len(self._references)
            self._references.append(part)
        return self._indices[id(part)]


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, references: list[Any]) -> None:
        super().__init__(file)
        self._references = references

    def persistent_load(self, index: int) -> Any:
        return None if index == _LEFT_OUT else self._references[index]


def _deep_copy(model: Any, why_no_pickle: Exception) -> Any:
    """Return a deep copy, or None if that fails or gives the model itself back."""
    with contextlib.suppress(Exception):
        copied = copy.deepcopy(model)
        if copied is not model:
            return copied
    warnings.warn(
        f"from_model cannot copy this model ({why_no_pickle}), so further training will "
        "change the policy too",
        stacklevel=2,
    )
    return None
