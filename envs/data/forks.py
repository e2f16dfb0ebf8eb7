"""Running code that needs polars, which hangs in a process forked from one that has used it.

Forking is how Gymnasium and multiprocessing start their workers on Linux.
"""

import multiprocessing
import os
import pickle
import subprocess
import sys
from pkgutil import resolve_name
from typing import Any

from copace.envs.errors import InputError

# A worker may be the first to import this, after its fork.
_inherited = "polars" in sys.modules and multiprocessing.parent_process() is not None
_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import answer; answer()"
)


def _note_fork() -> None:
    global _inherited
    _inherited = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def call(function: str, *arguments: Any) -> Any:
    """Call "module:name", in a new Python if polars is unsafe in this one. It loads only now."""
    if not _inherited:
        return resolve_name(function)(*arguments)
    request = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    child = subprocess.run([sys.executable, "-P", "-c", _CHILD], input=request, capture_output=True)
    if child.returncode:
        raise RuntimeError(f"reading a table failed: {child.stderr.decode(errors='replace')}")
    if isinstance(result := pickle.loads(child.stdout), InputError):
        raise result
    return result


def answer() -> None:
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = call(function, *arguments)
    except InputError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)
