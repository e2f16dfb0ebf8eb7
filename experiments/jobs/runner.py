"""Independent jobs on any `concurrent.futures` executor, with finished ones kept on disk."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from copace.envs.errors import InputError
from copace.envs.jit.threads import one_thread, usable_cores
from copace.envs.scenarios.scenario import Scenario, describe
from copace.envs.source import source_changed, source_digest
from copace.envs.storage import package_version, read_json, stamp, write_files

JOB_FORMAT = 1
# On disk, a finished job keeps the names of format version 1.
STORE_FOLDER, _STORED_KIND = ".tasks", "task"
Progress = Callable[[int, int], None]


@cache
def code_version() -> str:
    """The version and a digest of the source, since a checkout changes between versions."""
    return f"{package_version()}+{source_digest()[:12]}"


def _identity(argument: Any) -> Any:
    if isinstance(argument, Scenario):
        return describe(argument)
    return argument.identity()


@dataclass(frozen=True)
class Job:
    """`function(**arguments)`, returning JSON data. The arguments hold all the data it needs.

    An argument is JSON data, a scenario, or an object whose `identity()` is.
    """

    function: Callable[..., Any]
    arguments: Mapping[str, Any]
    storable: bool = True
    # Arguments that cannot change the result.
    incidental: Mapping[str, Any] = field(default_factory=dict)

    def settings(self) -> dict[str, Any]:
        return {
            "function": f"{self.function.__module__}.{self.function.__name__}",
            "code": code_version(),
            "libraries": _library_versions(),
            "arguments": json.loads(json.dumps(self.arguments, default=_identity)),
        }

    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.settings(), sort_keys=True).encode()).hexdigest()[:32]


@cache
def _library_versions() -> dict[str, str]:
    """Of all that copace requires, so that no list here can leave one out."""
    needs = (need for need in metadata.requires("copace") or () if '"dev"' not in need)
    found = {}
    for name in (re.split(r"[^\w.-]", need)[0] for need in needs):
        with suppress(metadata.PackageNotFoundError):  # An extra that is not installed.
            found[name] = metadata.version(name)
    return found


def _perform(job: Job, expected_code: str) -> str:
    if code_version() != expected_code:
        raise InputError(
            f"a worker runs copace {code_version()}, but this is {expected_code}; "
            "install the same on both"
        )
    with one_thread():  # The executor shares out the cores.
        result = job.function(**job.arguments, **job.incidental)
    return json.dumps(result)  # As text, so that a fresh result and a stored one are the same.


def run_jobs(
    jobs: Sequence[Job],
    executor: Executor | None,
    out: Path | None,
    progress: Progress | None = None,
) -> list[Any]:
    """The results, in order. Equal jobs run once. Without an executor, threads do the work."""
    if executor is None:
        with ThreadPoolExecutor(usable_cores()) as threads:
            return run_jobs(jobs, threads, out, progress)
    keys = [job.key() if job.storable else f"unstored-{at}" for at, job in enumerate(jobs)]
    distinct = dict(zip(keys, jobs, strict=True))
    store = out / STORE_FOLDER if out and not source_changed() else None
    results = (
        _stored(store, [key for key, job in distinct.items() if job.storable]) if store else {}
    )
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
            results[key] = json.loads(future.result())
            if store and distinct[key].storable and not source_changed():
                record = (
                    stamp(_STORED_KIND, JOB_FORMAT)
                    | distinct[key].settings()
                    | {"result": results[key]}
                )
                write_files(store, {f"{key}.json": json.dumps(record).encode()})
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
