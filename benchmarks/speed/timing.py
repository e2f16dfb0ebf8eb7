"""Ways to measure that hold up on a busy machine."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import psutil


class Figure(NamedTuple):
    what: str
    measured: str
    target: str | None = None
    met: bool | None = None


def at_most(what: str, number: float, limit: float, unit: str, detail: str = "") -> Figure:
    return Figure(what, f"{number:.3g}{unit}{detail}", f"at most {limit:g}{unit}", number <= limit)


def at_least(what: str, number: float, limit: float, unit: str, detail: str = "") -> Figure:
    return Figure(what, f"{number:.3g}{unit}{detail}", f"at least {limit:g}{unit}", number >= limit)


def best_times(*jobs: Callable[[], object], repeats: int) -> list[float]:
    """Each job's best time. They take turns, so that a slow spell hits them all alike."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats):
        for job, own in zip(jobs, times, strict=True):
            started = time.perf_counter()
            job()
            own.append(time.perf_counter() - started)
    return [min(own) for own in times]


def run_python(*arguments: object) -> tuple[float, float]:
    """Seconds, and the peak of the memory that a new Python and its children hold, in MB."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.03)
    if process.returncode:
        raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - started, peak / 2**20


def run_copace(*arguments: object) -> tuple[float, float]:
    return run_python("-m", "copace.experiments.cli", *arguments)
