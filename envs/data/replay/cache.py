"""Replays on disk, so that a large table is parsed once.

An entry's name is a digest of its tables' bytes, the keys that read them and copace's own source,
so it cannot go stale.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path

from copace.envs.cache import cache_folder, store_entry
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.sources import Source, expand_folders
from copace.envs.data.replay.storage import SUFFIX, ReplayData, load_replay, save_replay
from copace.envs.errors import InputError
from copace.envs.source import source_digest

_MIN_TABLE_BYTES = 1 << 20  # A smaller table is read in a moment.
_MAX_CACHE_BYTES = 4 << 30  # Beyond this, the least recently used entries are removed.


def load_or_read(
    sources: list[Source], keys: TraceFormat, read: Callable[[], ReplayData]
) -> ReplayData:
    """Return the cached replay of these sources and keys, or else call `read` and cache that."""
    entry = _entry_path(sources, keys)
    if entry is None:
        return read()
    with suppress(InputError):  # It is not there, or damaged.
        replay = load_replay(entry)
        with suppress(OSError):
            os.utime(entry)
        return replay
    replay = read()
    if _entry_path(sources, keys) == entry:  # Or else a file changed while it was read.
        store_entry(entry, partial(save_replay, replay), _MAX_CACHE_BYTES)
    return replay


def _entry_path(sources: list[Source], keys: TraceFormat) -> Path | None:
    """Return where the replay is cached, or None if it should not be."""
    notes: list[str] = []
    tables = expand_folders(sources, notes)
    files = [file for file, _ in tables]
    try:
        if not all(isinstance(file, Path) and file.is_file() for file in files):
            return None
        if sum(file.stat().st_size for file in files) < _MIN_TABLE_BYTES:
            return None
        if not (folder := cache_folder("replays")):
            return None
        versions = source_digest(), metadata.version("polars")
        settings = (keys.settings(), tables, notes, versions)
        digest = hashlib.sha256(ascii(settings).encode())
        for path in files:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    except OSError:
        return None
    return folder / (digest.hexdigest() + SUFFIX)
