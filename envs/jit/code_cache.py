"""Compiled code on disk, in place of numba's index of cached files.

That index watches only a function's own source, and would serve a kernel with an old rule inside.
Two processes that compile at once can enter different code under one name in it. And it makes a
full disk an error.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from copace.envs.source import source_changed, source_digest


@cache
def _say_that_it_compiles() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("copace is compiling its rules. Later runs start faster.", file=sys.stderr)


class _Files:
    """One file for each signature, named after it and moved into place whole."""

    def __init__(self, stem: Path, module: str) -> None:
        self._stem = stem
        self._module = module

    def _path(self, key: Any) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}.nbc")

    def _stamp(self) -> bytes:
        return f"{source_digest(self._module)} {numba.__version__} {llvmlite.__version__}".encode()

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            stored = self._path(key).read_bytes()
            stamp = self._stamp()
            if stored.startswith(stamp) and not source_changed(self._module):
                return pickle.loads(stored[len(stamp) :])
        _say_that_it_compiles()
        return None

    def save(self, key: Any, code: Any) -> None:
        if source_changed(self._module):
            return
        partial = Path(f"{self._stem}.{uuid.uuid4().hex}.partial")
        try:
            partial.write_bytes(self._stamp() + dumps(code))
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)


class CodeCache(FunctionCache):
    """The cache of one kernel, valid for the source that this process imported."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not hasattr(self, "_cache_file"):  # Or numba's own index would be used, unnoticed.
            raise RuntimeError("numba's cache has changed")
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _Files(stem, function.__module__)

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(OSError):  # The next process compiles again.
            super().save_overload(signature, code)
