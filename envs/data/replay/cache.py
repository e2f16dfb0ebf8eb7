"""Replays on disk, so that a large table is parsed once.

An entry is filed under the bytes of its tables, the keys that read them and the reader's own
source, so it cannot go stale.
"""

import hashlib
import os
import uuid
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.sources import Source, with_folders_listed
from copace.envs.data.replay import storage
from copace.envs.data.replay.storage import Recording
from copace.envs.errors import InputError
from copace.envs.source import source_changed, source_digest

_SMALLEST = 1 << 20  # Bytes. A smaller table is read in a moment.
_ROOM = 4 << 30  # Beyond this, the entries that were used longest ago are removed.


def cached(sources: list[Source], keys: TraceFormat, read: Callable[[], Recording]) -> Recording:
    entry = _entry(sources, keys)
    if entry is None:
        return read()
    with suppress(InputError):  # It is not there, or damaged.
        recording = storage.load(entry)
        with suppress(OSError):
            os.utime(entry)
        return recording
    recording = read()
    if _entry(sources, keys) == entry:  # Or else a file changed while it was read.
        with suppress(OSError):
            _store(recording, entry)
    return recording


def _entry(sources: list[Source], keys: TraceFormat) -> Path | None:
    notes: list[str] = []
    files = with_folders_listed(sources, notes)
    try:
        if not all(isinstance(file, Path) and file.is_file() for file in files):
            return None
        if sum(file.stat().st_size for file in files) < _SMALLEST:
            return None
        if source_changed():
            return None
        reader = source_digest(), metadata.version("polars")
        about = (keys.settings(), list(map(str, files)), notes, reader)
        digest = hashlib.sha256(ascii(about).encode())
        for path in files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    except (OSError, RuntimeError):
        return None
    return Path(home, "copace", "replays", digest.hexdigest() + storage.SUFFIX)


def _store(recording: Recording, entry: Path) -> None:
    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    partial = entry.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            storage.save(recording, file)
        partial.replace(entry)
    finally:
        partial.unlink(missing_ok=True)
    used = 0
    for path in sorted(entry.parent.iterdir(), key=lambda path: -path.stat().st_mtime):
        used += path.stat().st_size
        if used > _ROOM and path != entry:
            path.unlink()
