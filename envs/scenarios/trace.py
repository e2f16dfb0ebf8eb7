"""Recorded auctions, cut into episodes."""

import hashlib
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from copace.envs.arrays import Floats, Wholes
from copace.envs.data import recordings
from copace.envs.data.recordings import Recording

_DIGEST_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class Trace:
    """Held as arrays, so that a scenario travels without its file."""

    path: Path
    digest: str
    values: Floats = field(repr=False)  # (rows, members)
    outside: Floats = field(repr=False)  # (rows, slots)
    starts: Wholes = field(repr=False)  # (episodes + 1,): each one's first row, then the last's end
    tests: int = 0  # How many of the last episodes are for testing.
    outcomes: Floats | None = field(default=None, repr=False)  # (rows, members)
    budgets: Floats | None = field(default=None, repr=False)  # (episodes, members)
    names: tuple[str, ...] = ()  # The members', if the table gives them.
    notes: tuple[str, ...] = ()  # What a reader of results on it should know.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and (self.path, self.digest) == (other.path, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It never changes, and Gymnasium copies an environment's arguments freely.

    def episodes(self, test: bool) -> range:
        """Those of one split. Without test episodes, both splits are the whole trace."""
        count = len(self.starts) - 1
        return (
            range(count - self.tests, count) if test and self.tests else range(count - self.tests)
        )

    def settings(self) -> Any:
        """What a scenario file would say for it."""
        return str(self.path)

    def files(self) -> tuple[Any, dict[str, bytes]]:
        """A copy that needs no other file: what a scenario file says for it, and its files."""
        name, content = f"trace{recordings.SUFFIX}", io.BytesIO()
        recordings.save(Recording(*(getattr(self, key) for key in Recording._fields)), content)
        return name, {name: content.getvalue()}


def _digest(recording: Recording) -> str:
    """Of all that changes play. For one episode of values and outside bids: of just those rows."""
    digest, (rows, members) = hashlib.sha256(), recording.values.shape

    def add(*arrays: Any) -> None:
        step = max(_DIGEST_CELLS // members, 1)
        for first in range(0, len(arrays[0]), step):
            digest.update(np.hstack([array[first : first + step] for array in arrays]).tobytes())

    add(recording.values, recording.outside)
    extras = {"outcomes": recording.outcomes, "budgets": recording.budgets}
    extras = {name: array for name, array in extras.items() if array is not None}
    if extras or len(recording.starts) > 2 or recording.outside.shape[1] > 1:
        digest.update(repr((rows, members, recording.tests, list(extras))).encode())
        for array in (recording.starts, *extras.values()):
            add(array)
    return digest.hexdigest()


def parse_trace(given: Any, **table_format: Any) -> Trace:
    if isinstance(given, Trace):
        return given
    if not isinstance(given, str | Path):
        raise ValueError("must be the path of a table")
    if Path(given).suffix == recordings.SUFFIX:
        recording = recordings.load(Path(given))
    else:
        from copace.envs.data.traces import read_trace  # Loads polars, which most runs never need.

        rounds = read_trace(Path(given), **table_format)
        recording = Recording(rounds[:, :-1], rounds[:, -1:], np.array([0, len(rounds)]))
    return Trace(Path(given).resolve(), _digest(recording), **recording._asdict())
