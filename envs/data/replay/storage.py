"""A replay as plain arrays, and the .npz file that holds them in run folders and in the cache."""

import json
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.errors import InputError

SUFFIX = ".npz"
_FORMAT = 1
_ARRAYS = ("values", "outside", "starts", "outcomes", "budgets")


class Recording(NamedTuple):
    """The fields are those of `Trace`."""

    values: FloatArray
    outside: FloatArray
    starts: IntArray
    tests: int = 0
    outcomes: FloatArray | None = None
    budgets: FloatArray | None = None
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def save(recording: Recording, file: IO[bytes]) -> None:
    about: dict[str, Any] = {"format": _FORMAT} | recording._asdict()
    arrays = {name: array for name in _ARRAYS if (array := about.pop(name)) is not None}
    np.savez(file, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


def load(path: Path) -> Recording:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            about = json.loads(stored["about"].tobytes())
            if about["format"] != _FORMAT:
                raise ValueError(f"it has format {about['format']!r}; upgrade copace")
            arrays = {name: stored[name] for name in _ARRAYS if name in stored}
        names, notes = (tuple(map(str, about[key])) for key in ("names", "notes"))
        recording = Recording(**arrays, tests=int(about["tests"]), names=names, notes=notes)
        if not _is_sound(recording):
            raise ValueError("its arrays do not fit together")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (zipfile.BadZipFile, EOFError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is not a whole replay saved by copace ({error})") from None
    return recording


def _is_sound(recording: Recording) -> bool:
    """Compiled code will index these arrays unchecked."""
    (rows, members), starts = recording.values.shape, recording.starts
    shapes = [
        (recording.values, (rows, members)),
        (recording.outside, (rows, recording.outside.shape[1])),
        (recording.outcomes, (rows, members)),
        (recording.budgets, (len(starts) - 1, members)),
    ]
    return bool(
        all(
            (array.shape, array.dtype) == (shape, float)
            and 0 <= array.min() <= array.max() <= limits.MONEY
            for array, shape in shapes
            if array is not None
        )
        and (starts.ndim, starts.dtype, starts[0], starts[-1]) == (1, np.int64, 0, rows)
        and np.diff(starts).min() > 0
        and 0 <= recording.tests < len(starts) - 1
        and len(recording.names) in (0, members)
    )
