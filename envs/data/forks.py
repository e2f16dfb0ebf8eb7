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
_polars_is_inherited = "polars" in sys.modules and multiprocessing.parent_process() is not None
_CHILD_PROGRAM = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve_request; serve_request()"
)


def _note_fork() -> None:
    global _polars_is_inherited
    _polars_is_inherited = "polars" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def call(function: str, *arguments: Any) -> Any:
    """Import a function and call it, in a new Python process if polars is unsafe in this one.

    Args:
        function: Its name, as "module:name".
        *arguments: Its arguments. They and the result must be picklable.
    """
    if not _polars_is_inherited:
        return resolve_name(function)(*arguments)
    request = pickle.dumps(sys.path) + pickle.dumps((function, arguments))
    child = subprocess.run(
        [sys.executable, "-P", "-c", _CHILD_PROGRAM], input=request, capture_output=True
    )
    if child.returncode:
        raise RuntimeError(f"reading a table failed: {child.stderr.decode(errors='replace')}")
    result = pickle.loads(child.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def serve_request() -> None:
    """Run the call that `call` sent to standard input, and write its result to standard output."""
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = call(function, *arguments)
    except InputError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)
