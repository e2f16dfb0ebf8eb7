"""A copy of a user's model that further training leaves as it is."""

import contextlib
import copy
import io
import pickle
import warnings
from typing import Any

import cloudpickle


class Snapshot:
    """Made by pickling, which, unlike a deep copy, takes in what a function refers to, and copes
    with the tensors that a training step leaves in a network.

    Further copies come from the same pickle, since an unpickled VecNormalize cannot be pickled.
    """

    def __init__(self, model: Any) -> None:
        self._pickled, self._lists = b"", list[list[Any]]()
        try:
            writer = _Writer(pickled := io.BytesIO())
            writer.lists = self._lists
            writer.dump(model)
            self.model = self._load(pickled.getvalue())
            self._pickled = pickled.getvalue()
        except Exception as error:  # Whatever the user's objects raise.
            self.model = _deep_copy(model, error)

    def _load(self, pickled: bytes) -> Any:
        reader = _Reader(io.BytesIO(pickled))
        reader.lists = self._lists
        return reader.load()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"model": None} if self._pickled else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._pickled:
            self.model = self._load(self._pickled)


class _Writer(cloudpickle.Pickler):
    lists: list[list[Any]]

    def persistent_id(self, part: Any) -> int | None:
        """An empty list holds no weights, and may be where a function logs: it stays shared."""
        if type(part) is not list or part:
            return None
        self.lists.append(part)
        return len(self.lists) - 1


class _Reader(pickle.Unpickler):
    lists: list[list[Any]]

    def persistent_load(self, at: int) -> list[Any]:
        return self.lists[at]


def _deep_copy(model: Any, why_no_pickle: Exception) -> Any:
    """Enough for a TorchScript module. A function is its own deep copy."""
    copied = model
    with contextlib.suppress(Exception):
        copied = copy.deepcopy(model)
    if copied is model:
        warnings.warn(
            f"from_model cannot copy this model ({why_no_pickle}), so further training will "
            "change the policy too",
            stacklevel=2,
        )
    return copied
