"""The user's cache: what is slow to compute, and follows from copace's own source and an input.

An entry's name is a digest of that input, the source and the libraries' versions, so it cannot go
stale. A cache that is damaged, full or read-only only costs time. `COPACE_CACHE=0` turns it off.
"""

import hashlib
import json
import os
import threading
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from copace.envs.source import library_versions, source_changed, source_digest
from copace.envs.storage import dump_arrays, load_arrays

T = TypeVar("T")
_MAX_RESULTS_BYTES = 256 << 20
_MOST_IN_MEMORY = 32
_in_memory: dict[Path, bytes] = {}  # For a folder that cannot be written to.
# Threads that want one entry wait for one computation. Entries need others, hence a lock for each.
_locks: dict[Path, threading.Lock] = {}


def cache_folder(name: str) -> Path | None:
    """Return a folder of the cache, or None if this process must not use the cache."""
    if os.environ.get("COPACE_CACHE") == "0" or source_changed():
        return None
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "copace", name)
    except RuntimeError:  # There is no home folder.
        return None


def store_entry(entry: Path, write: Callable[[IO[bytes]], object], max_bytes: int) -> None:
    """Write an entry whole, and remove the least recently used beyond `max_bytes` in its folder."""
    temporary = entry.with_name(f"{uuid.uuid4().hex}.partial")
    with suppress(OSError):
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            with temporary.open("wb") as file:
                write(file)
            temporary.replace(entry)
        finally:
            temporary.unlink(missing_ok=True)
        stats = {path: path.stat() for path in entry.parent.iterdir()}
        for path in sorted(stats, key=lambda path: -stats[path].st_mtime):
            max_bytes -= max(stats[path].st_size, 1 << 16)  # So that their number is bounded too.
            if max_bytes < 0 and path != entry:
                path.unlink()


def cached(key: Any, compute: Callable[[], T]) -> T:
    """Return what `compute()` does, from the cache if it is there.

    Args:
        key: JSON data that holds all that the result depends on, apart from copace's code. Nothing
            that a user's code takes part in has such a key.
        compute: Returns JSON data, in which arrays may stand too.
    """
    folder = cache_folder("results")
    if folder is None:
        return compute()
    identity = json.dumps([key, source_digest(), library_versions()], sort_keys=True)
    entry = folder / hashlib.sha256(identity.encode()).hexdigest()
    with _locks.setdefault(entry, threading.Lock()):
        content = _in_memory.get(entry) or _read(entry)
        if content is None:
            content = dump_arrays(compute()).encode()
            checked = _checksum(entry, content) + content
            if not source_changed():
                store_entry(entry, lambda file: file.write(checked), _MAX_RESULTS_BYTES)
        _in_memory[entry] = content
        for oldest in list(_in_memory)[:-_MOST_IN_MEMORY]:
            _in_memory.pop(oldest, None)
    return load_arrays(content)


def _checksum(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).hexdigest().encode()


def _read(entry: Path) -> bytes | None:
    try:
        stored = entry.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(entry)
    return stored[64:] if stored[:64] == _checksum(entry, stored[64:]) else None
