"""Output folders: each has one writer at a time, and keeps no file of a result that is replaced."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from copace.envs.errors import InputError
from copace.envs.storage import prepare_folder, write_files
from copace.experiments.output import file_names

_LOCK_FILE = ".copace.lock"
_STAMP = b"copace_version"  # A key in our JSON, a column in our CSV, and metadata in our figures.


class FolderInUse(InputError):
    """Another process or thread holds the folder."""


@contextmanager
def hold_folder(folder: Path) -> Iterator[None]:
    """Make a folder, and be its only writer. A thread may hold again what it already holds.

    The lock is the operating system's, so it ends with the process, even after a kill.

    Raises:
        InputError: If the folder is in use, or cannot take results.
    """
    import filelock  # It takes a while to import.

    lock_file = Path(os.path.realpath(folder), _LOCK_FILE)
    lock = filelock.FileLock(lock_file, timeout=0, is_singleton=True)
    if lock.is_locked:
        yield
        return
    is_new = not os.path.lexists(folder) or os.path.lexists(lock_file)  # Or a killed writer's.
    prepare_folder(folder)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FolderInUse(
            f"another copace command is writing to {folder}: wait for it, or use another --out"
        ) from None
    except OSError as error:  # Some network disks have no locks.
        warnings.warn(
            f"cannot lock {folder} ({error}), so let nothing else write to it", stacklevel=4
        )
    try:
        yield
    finally:
        with suppress(OSError):
            lock_file.unlink()  # While it is held: filelock does not accept an unlinked file.
        lock.release()
        if is_new:
            with suppress(OSError):  # It stays unless it is empty.
                folder.rmdir()


def is_ours(file: Path) -> bool:
    """Return whether a JSON, CSV, PNG or PDF file exists, and copace wrote it."""
    try:
        return _STAMP in file.read_bytes()
    except OSError:
        return False


def replace_files(folder: Path, files: Mapping[str, bytes], earlier: Iterable[str]) -> None:
    """Write a result's files, and then delete the others of the `earlier` result, if ours."""
    stale = {folder / name for name in earlier if name not in files}
    write_files(folder, files)
    for file in filter(is_ours, stale):
        file.unlink()


def earlier_task_files(folder: Path) -> list[str]:
    """Return the name of every file that the folder's table of tasks may have written."""
    try:
        task_names = json.loads((folder / file_names.TASKS_JSON).read_bytes())["tasks"]
        return [name for task_name in task_names for name in file_names.task_file_names(task_name)]
    except (OSError, ValueError, LookupError, TypeError):  # There is none, or it is damaged.
        return []
