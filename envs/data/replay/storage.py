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
_ARRAY_FIELDS = ("values", "outside", "starts", "outcomes", "budgets")


class ReplayData(NamedTuple):
    """A table's auctions in the order of play, with one row an auction. `Trace` is built on it."""

    values: FloatArray  # (rows, members)
    outside: FloatArray  # (rows, slots)
    starts: IntArray  # (episodes + 1,): each episode's first row, and then the number of rows
    tests: int = 0  # How many of the last episodes are for testing.
    outcomes: FloatArray | None = None  # (rows, members)
    budgets: FloatArray | None = None  # (episodes, members)
    names: tuple[str, ...] = ()  # Of the members.
    notes: tuple[str, ...] = ()


def save_replay(replay: ReplayData, file: IO[bytes]) -> None:
    """Write the arrays to `file`, with the other fields as JSON in the array `about`."""
    fields: dict[str, Any] = replay._asdict()
    arrays = {name: fields[name] for name in _ARRAY_FIELDS if fields[name] is not None}
    about = {"format": _FORMAT, "tests": replay.tests, "names": replay.names, "notes": replay.notes}
    np.savez(file, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


def load_replay(path: Path) -> ReplayData:
    """Read a file that `save_replay` wrote, and raise InputError if it is missing or damaged."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            about = json.loads(stored["about"].tobytes())
            if about["format"] != _FORMAT:
                raise ValueError(f"it has format {about['format']!r}; upgrade copace")
            replay = ReplayData(
                **{name: stored[name] for name in _ARRAY_FIELDS if name in stored},
                tests=int(about["tests"]),
                names=tuple(map(str, about["names"])),
                notes=tuple(map(str, about["notes"])),
            )
        if not _is_consistent(replay):
            raise ValueError("its arrays do not fit together")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (zipfile.BadZipFile, EOFError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is not a whole replay saved by copace ({error})") from None
    return replay


def _is_consistent(replay: ReplayData) -> bool:
    """Return whether shapes, types and ranges are right. Compiled code will not check them."""
    num_rows, num_members = replay.values.shape
    starts = replay.starts
    expected_shapes = [
        (replay.values, (num_rows, num_members)),
        (replay.outside, (num_rows, replay.outside.shape[1])),
        (replay.outcomes, (num_rows, num_members)),
        (replay.budgets, (len(starts) - 1, num_members)),
    ]
    return bool(
        all(
            (array.shape, array.dtype) == (shape, float)
            and 0 <= array.min() <= array.max() <= limits.MONEY
            for array, shape in expected_shapes
            if array is not None
        )
        and (starts.ndim, starts.dtype, starts[0], starts[-1]) == (1, np.int64, 0, num_rows)
        and np.diff(starts).min() > 0
        and 0 <= replay.tests < len(starts) - 1
        and len(replay.names) in (0, num_members)
    )
