"""A scenario's recorded auctions, cut into training and test episodes."""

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
from copace.envs.data.io.sources import Source, as_sources
from copace.envs.data.replay import cache
from copace.envs.data.replay.storage import SUFFIX, ReplayData, load_replay, save_replay
from copace.envs.errors import InputError

_DIGEST_CELLS = 1 << 20  # Hashed at a time.
_IN_MEMORY = "(a frame in memory)"
_ABOVE_TOP = "Test values above the top value of training"
_ASSUMPTION = "A replay assumes that the other bidders would not have reacted to the coalition."


@dataclass(frozen=True, eq=False)
class Trace:
    """Recorded auctions as read-only arrays, so that a scenario needs no file once it is loaded.

    Attributes:
        path: The first file that it was read from. None for a frame or an array.
        digest: A SHA-256 of everything in it that affects play.
        values: (rows, members), with one row an auction.
        outside: (rows, slots): the outside bids.
        starts: (episodes + 1,): each episode's first row, and then the number of rows.
        tests: How many of the last episodes are for testing.
        outcomes: (rows, members): what a win brings, such as a click.
        budgets: (episodes, members).
        names: The members' names, if the table gives them.
        notes: What a reader of results on it should know.
        keys: The keys of [trace] that it was read with. Empty if a path alone was given.
        training_top: The highest value in the training episodes, if that sets the scale.
    """

    path: Path | None
    digest: str
    values: FloatArray = field(repr=False)
    outside: FloatArray = field(repr=False)
    starts: IntArray = field(repr=False)
    tests: int = 0
    outcomes: FloatArray | None = field(default=None, repr=False)
    budgets: FloatArray | None = field(default=None, repr=False)
    names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    keys: Mapping[str, Any] = field(default_factory=dict, repr=False)
    training_top: float | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and (self.path, self.digest) == (other.path, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: object) -> Self:
        return self  # It never changes, and Gymnasium copies an environment's arguments freely.

    @property
    def top_value(self) -> float:
        """The highest value: of the training episodes if `top_value = "train"`, or else of all."""
        return float(self.values.max()) if self.training_top is None else self.training_top

    def episodes(self, test: bool) -> range:
        """Return the test or the training episodes. With no test episodes, both are all of them."""
        count = len(self.starts) - 1
        if test and self.tests:
            return range(count - self.tests, count)
        return range(count - self.tests)

    def settings(self) -> Any:
        """Return the `trace` entry of a scenario file that reads it: a table of keys, or a path."""
        return dict(self.keys) or str(self.path)

    def files(self) -> tuple[Any, dict[str, bytes]]:
        """Return a self-contained copy: a scenario file's `trace` entry, and its files by name."""
        name = f"trace{SUFFIX}"
        content = io.BytesIO()
        save_replay(ReplayData(*(getattr(self, key) for key in ReplayData._fields)), content)
        entry = name if self.training_top is None else {"path": name, "top_value": "train"}
        return entry, {name: content.getvalue()}


def parse_trace(source: Any, folder: Path = Path(), **more_keys: Any) -> Trace:
    """Read a trace.

    Args:
        source: A path, a frame, an array, a list of those, the keys of [trace], or a `Trace`.
        folder: Where relative paths start.
        **more_keys: Further keys of [trace].

    Raises:
        InputError: If a key is wrong, or a table cannot be read.
    """
    if isinstance(source, Trace):
        return source
    table = (dict(source) if isinstance(source, Mapping) else {"path": source}) | more_keys
    if "path" not in table:
        raise InputError("path: is required")
    sources = as_sources(table.pop("path"), folder)
    sources = [item.resolve() if isinstance(item, Path) else item for item in sources]
    keys = TraceFormat(**table)
    settings = keys.model_dump(mode="json", exclude_defaults=True)
    path = sources[0] if isinstance(sources[0], Path) else None
    if path and path.suffix == SUFFIX and len(sources) == 1:
        if unused := settings.keys() - {"slots", "test", "top_value"}:
            raise InputError(f"{min(unused)}: does nothing for a replay that copace saved")
        replay = load_replay(path)
    else:
        replay = _read_tables(sources, keys)
    if keys.test:
        replay = replay._replace(tests=_count_tests(keys.test, len(replay.starts) - 1))
    training_top = None
    if keys.top_value == "train":
        training_top = float(replay.values[: replay.starts[-1 - replay.tests]].max())
    replay = _note_values_above(replay, training_top)
    for array in replay:
        if isinstance(array, np.ndarray):
            array.flags.writeable = False
    paths = [str(item) if isinstance(item, Path) else _IN_MEMORY for item in sources]
    if settings or paths != [str(path)]:
        settings = {"path": paths if len(paths) > 1 else paths[0]} | settings
    digest = _digest(replay, training_top)
    return Trace(path, digest, **replay._asdict(), keys=settings, training_top=training_top)


def _read_tables(sources: list[Source], keys: TraceFormat) -> ReplayData:
    keys = keys.replace(test=0, top_value="all")  # Applied later, so one cache entry serves all.
    read = partial(forks.call, "copace.envs.data.replay.reader:read_replay", sources, keys)
    replay = cache.load_or_read(sources, keys, read)
    return replay._replace(notes=(*replay.notes, _ASSUMPTION))


def _count_tests(test: float, num_episodes: int) -> int:
    """Return the number of test episodes. `test` is that number, or their share."""
    if test > 1 and test % 1:
        raise InputError(f"test: must be a share below 1 or a whole number, not {test:g}")
    count = int(test) if test >= 1 else max(int(test * num_episodes + 0.5), 1)
    if count >= num_episodes:
        raise InputError(
            f"test: takes {count:,} of the {num_episodes:,} episodes, and leaves none for "
            "training; see the key `episodes`"
        )
    return count


def _note_values_above(replay: ReplayData, training_top: float | None) -> ReplayData:
    # A saved replay may bring such a note from other keys.
    notes = [note for note in replay.notes if not note.startswith(_ABOVE_TOP)]
    if training_top is not None and replay.values.max() > training_top:
        count = np.count_nonzero(replay.values > training_top)
        notes.append(
            f"{_ABOVE_TOP}, {training_top:g}: {count:,}, up to {replay.values.max():g}. "
            "They count in full, but observations show them as that top value."
        )
    return replay._replace(notes=tuple(notes))


def _digest(replay: ReplayData, training_top: float | None) -> str:
    """Hash all that affects play.

    Stored runs hold these digests. So a later feature is hashed only where it is used, and a single
    episode of values and outside bids has the digest of just those rows.
    """
    digest = hashlib.sha256()
    num_rows, num_members = replay.values.shape

    def add(*arrays: Any) -> None:
        step = max(_DIGEST_CELLS // num_members, 1)
        for start in range(0, len(arrays[0]), step):
            digest.update(np.hstack([array[start : start + step] for array in arrays]).tobytes())

    add(replay.values, replay.outside)
    extras = {"outcomes": replay.outcomes, "budgets": replay.budgets}
    extras = {name: array for name, array in extras.items() if array is not None}
    if extras or len(replay.starts) > 2 or replay.outside.shape[1] > 1:
        digest.update(repr((num_rows, num_members, replay.tests, list(extras))).encode())
        for array in (replay.starts, *extras.values()):
            add(array)
    if training_top is not None and training_top < replay.values.max():
        digest.update(repr(training_top).encode())
    return digest.hexdigest()
