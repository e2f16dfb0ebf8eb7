"""Independent jobs on any `concurrent.futures` executor, with finished ones kept on disk."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from copace.envs.errors import InputError
from copace.envs.jit.threads import one_thread, usable_cores
from copace.envs.scenarios.scenario import Scenario, describe
from copace.envs.source import library_versions, source_changed, source_digest
from copace.envs.storage import (
    dump_arrays,
    load_arrays,
    package_version,
    read_json,
    stamp,
    write_files,
)

JOB_FORMAT = 1
# On disk, a finished job keeps the names of format version 1.
STORE_FOLDER = ".tasks"
_STORED_KIND = "task"
Progress = Callable[[int, int], None]  # Called with (done, total).


@cache
def code_version() -> str:
    """Return the version with a digest of the source, since a checkout changes between versions."""
    return f"{package_version()}+{source_digest()[:12]}"


def _full_name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


def _identity(argument: Any) -> Any:
    if isinstance(argument, Scenario):
        return describe(argument)
    if callable(argument):
        return _full_name(argument)
    return argument.identity()


@dataclass(frozen=True)
class Job:
    """A call of `function(**arguments, **incidental)`, which returns JSON data and arrays.

    Attributes:
        function: A function at the top level of a module.
        arguments: All the data that it needs, as a worker may share no disk with us. Each is JSON
            data, a scenario, a function of ours, or an object whose `identity()` is JSON.
        storable: Whether the result may be kept on disk and reused.
        incidental: Further arguments, which cannot change the result.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    storable: bool = True
    incidental: Mapping[str, Any] = field(default_factory=dict)

    def settings(self) -> dict[str, Any]:
        """Return all that the result depends on, as JSON data."""
        return {
            "function": _full_name(self.function),
            "code": code_version(),
            "libraries": library_versions(),
            "arguments": json.loads(json.dumps(self.arguments, default=_identity)),
        }

    def key(self) -> str:
        """Return a digest of the settings, which names the stored result."""
        return hashlib.sha256(json.dumps(self.settings(), sort_keys=True).encode()).hexdigest()[:32]


def _perform(job: Job, expected_code: str) -> str:
    if code_version() != expected_code:
        raise InputError(
            f"a worker runs copace {code_version()}, but this is {expected_code}; "
            "install the same on both"
        )
    with one_thread():  # The executor shares out the cores.
        result = job.function(**job.arguments, **job.incidental)
    return dump_arrays(result)  # As text, so that a fresh result and a stored one are the same.


def run_jobs(
    jobs: Sequence[Job],
    executor: Executor | None,
    out: Path | None,
    progress: Progress | None = None,
) -> list[Any]:
    """Run the jobs, and return their results in the same order. Equal jobs run once.

    Args:
        jobs: What to run.
        executor: Where to run it. Without one, threads do the work.
        out: A folder under which finished jobs are kept, and from which they are reused.
        progress: Called with (jobs done, jobs).
    """
    if executor is None:
        with ThreadPoolExecutor(usable_cores()) as threads:
            return run_jobs(jobs, threads, out, progress)
    keys = [job.key() if job.storable else f"unstored-{index}" for index, job in enumerate(jobs)]
    distinct = dict(zip(keys, jobs, strict=True))
    store = out / STORE_FOLDER if out and not source_changed() else None
    results = {}
    if store:
        results = _stored(store, [key for key, job in distinct.items() if job.storable])
    futures = {
        executor.submit(_perform, job, code_version()): key
        for key, job in distinct.items()
        if key not in results
    }
    report = progress or (lambda done, total: None)
    try:
        report(len(results), len(distinct))
        for future in _as_they_finish(futures):
            key = futures[future]
            results[key] = load_arrays(future.result())
            job = distinct[key]
            if store and job.storable and not source_changed():
                record = stamp(_STORED_KIND, JOB_FORMAT) | job.settings() | {"result": results[key]}
                write_files(store, {f"{key}.json": dump_arrays(record).encode()})
            report(len(results), len(distinct))
    except BrokenExecutor:
        raise InputError(
            "a worker process died, perhaps for lack of memory; run this again to resume"
        ) from None
    finally:
        for future in futures:
            future.cancel()
    return [results[key] for key in keys]


def _as_they_finish(futures: Iterable[Future[str]]) -> Iterator[Future[str]]:
    """Unlike `as_completed` it wakes often, since Ctrl-C may land on a thread that cannot raise."""
    pending = set(futures)
    while pending:
        finished, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
        yield from finished


def _stored(store: Path, keys: Sequence[str]) -> dict[str, Any]:
    results = {}
    for key in keys:
        try:
            results[key] = read_json(store / f"{key}.json", _STORED_KIND, JOB_FORMAT)["result"]
        except (InputError, KeyError):
            continue  # Missing or damaged: it is simply done again.
    return results


class EntrantFailure(UserWarning):
    """An entrant raised an exception, so a table lacks it. The message ends with the traceback.

    The command line shows it after the table, and exits with code 1.
    """


def warn_of_failure(name: str, places: list[str], traceback: str) -> None:
    """Warn that an entrant failed in these markets or tasks, with the traceback of the first."""
    message = f"{name} failed on {', '.join(places)}, and has no score there.\n{traceback.rstrip()}"
    # Unlike `warnings.warn`, this does not go silent when the same failure happens again.
    warnings.warn_explicit(message, EntrantFailure, filename="copace benchmark", lineno=0)
