"""Recorded auctions, cut into episodes."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data import forks
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.replay import cache, storage
from copace.envs.data.replay.storage import Recording
from copace.envs.errors import InputError

_DIGEST_CELLS = 1 << 20
_IN_MEMORY = "(a frame in memory)"
_ABOVE_TOP = "Test values above the top value of training"
_ASSUMPTION = "A replay assumes that the other bidders would not have reacted to the coalition."


@dataclass(frozen=True, eq=False)
class Trace:
    """Held as arrays, so that a scenario travels without its file."""

    path: Path | None  # Of its first file. None for a frame or an array.
    digest: str
    values: FloatArray = field(repr=False)  # (rows, members)
    outside: FloatArray = field(repr=False)  # (rows, slots)
    starts: IntArray = field(
        repr=False
    )  # (episodes + 1,): each one's first row, then the last's end
    tests: int = 0  # How many of the last episodes are for testing.
    outcomes: FloatArray | None = field(default=None, repr=False)  # (rows, members)
    budgets: FloatArray | None = field(default=None, repr=False)  # (episodes, members)
    names: tuple[str, ...] = ()  # The members', if the table gives them.
    notes: tuple[str, ...] = ()  # What a reader of results on it should know.
    keys: Mapping[str, Any] = field(default_factory=dict, repr=False)  # Those it was read with.
    training_top: float | None = None

    @property
    def top_value(self) -> float:
        return float(self.values.max()) if self.training_top is None else self.training_top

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
        return dict(self.keys) or str(self.path)

    def files(self) -> tuple[Any, dict[str, bytes]]:
        """A copy that needs no other file: what a scenario file says for it, and its files."""
        name, content = f"trace{storage.SUFFIX}", io.BytesIO()
        storage.save(Recording(*(getattr(self, key) for key in Recording._fields)), content)
        entry = name if self.training_top is None else {"path": name, "top_value": "train"}
        return entry, {name: content.getvalue()}


def _digest(recording: Recording, training_top: float | None) -> str:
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
    if training_top is not None and training_top < recording.values.max():
        digest.update(repr(training_top).encode())
    return digest.hexdigest()


def parse_trace(given: Any, folder: Path = Path(), **more: Any) -> Trace:
    """From a path, a frame, an array or the keys of [trace]. `more` adds to those keys."""
    if isinstance(given, Trace):
        return given
    table = (dict(given) if isinstance(given, Mapping) else {"path": given}) | more
    if "path" not in table:
        raise InputError("path: is required")
    sources = as_sources(table.pop("path"), folder)
    sources = [source.resolve() if isinstance(source, Path) else source for source in sources]
    keys, path = TraceFormat(**table), sources[0] if isinstance(sources[0], Path) else None
    said = keys.model_dump(mode="json", exclude_defaults=True)
    if path and path.suffix == storage.SUFFIX and len(sources) == 1:
        if unused := said.keys() - {"slots", "test", "top_value"}:
            raise InputError(f"{min(unused)}: does nothing for a replay that copace saved")
        recording = storage.load(path)
    else:
        recording = _read(sources, keys.replace(test=0, top_value="all"))
    if keys.test:
        recording = recording._replace(tests=_count_tests(keys.test, len(recording.starts) - 1))
    training_top = None
    notes = [note for note in recording.notes if not note.startswith(_ABOVE_TOP)]
    if keys.top_value == "train":
        training_top = float(recording.values[: recording.starts[-1 - recording.tests]].max())
        if num_above := np.count_nonzero(recording.values > training_top):
            notes.append(
                f"{_ABOVE_TOP}, {training_top:g}: {num_above:,}, up to {recording.values.max():g}. "
                "They count in full, but observations show them as that top value."
            )
    recording = recording._replace(notes=tuple(notes))
    for array in recording:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    paths = [str(source) if isinstance(source, Path) else _IN_MEMORY for source in sources]
    if said or paths != [str(path)]:
        said = {"path": paths if paths[1:] else paths[0]} | said
    digest = _digest(recording, training_top)
    return Trace(path, digest, **recording._asdict(), keys=said, training_top=training_top)


def _read(sources: list[Any], keys: TraceFormat) -> Recording:
    read = partial(forks.call, "copace.envs.data.replay.reader:read_trace", sources, keys)
    recording = cache.cached(sources, keys, read)
    return recording._replace(notes=(*recording.notes, _ASSUMPTION))


def _count_tests(test: float, episodes: int) -> int:
    """`test` is a share of the episodes, or their number."""
    if test > 1 and test % 1:
        raise InputError(f"test: must be a share below 1 or a whole number, not {test:g}")
    count = int(test) if test >= 1 else max(int(test * episodes + 0.5), 1)
    if count >= episodes:
        raise InputError(
            f"test: takes {count:,} of the {episodes:,} episodes, and leaves none for training; "
            "see the key `episodes`"
        )
    return count
