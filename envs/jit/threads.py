"""Sharing a batch of episodes among the cores."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

from copace.envs.jit.compiler import WIDTH

# Episodes in a batch: few enough for a block of their draws to stay in cache.
BATCH_SIZE = 7 * WIDTH
_Result = TypeVar("_Result")
_default_threads: ContextVar[int | None] = ContextVar("default_threads", default=None)
_ROOT = Path("/")
# Where Linux keeps a control group's CPU time and its period: version 2, then version 1.
_QUOTA_FILES = {
    "sys/fs/cgroup": ["cpu.max"],
    "sys/fs/cgroup/cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"],
}


def usable_cores() -> int:
    """Return the cores that we may run on, or fewer if a container has a smaller CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *_cpu_quotas(_ROOT)])


@cache
def _cpu_quotas(root: Path) -> list[int]:
    """Return the quotas, in whole cores, of this process's control group and those above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return []
    groups = [
        Path(group.lstrip("/"))
        for _, controllers, group in (line.split(":", 2) for line in lines)
        if not controllers or "cpu" in controllers.split(",")
    ]
    quotas = []
    for group in {level for leaf in groups for level in (leaf, *leaf.parents)}:
        for mount, names in _QUOTA_FILES.items():
            try:
                text = " ".join((root / mount / group / name).read_text() for name in names)
                quota, period = map(int, text.split())
            except (OSError, ValueError):  # No such group here, or "max".
                continue
            if quota > 0:
                quotas.append(math.ceil(quota / period))
    return quotas


@contextmanager
def one_thread() -> Iterator[None]:
    """Make `map_batches` start no threads by default, for work that has only one core."""
    token = _default_threads.set(1)
    try:
        yield
    finally:
        _default_threads.reset(token)


def map_batches(
    work: Callable[[slice], _Result],
    num_episodes: int,
    threads: int | None = None,
    batch_size: int = BATCH_SIZE,
) -> list[_Result]:
    """Run `work` on consecutive slices of a batch, and return its results in order.

    Kernels release the GIL, so threads use all the cores.

    Args:
        work: A function of a slice of the episodes.
        num_episodes: The number of episodes.
        threads: By default, one for each core.
        batch_size: The most episodes in a slice.
    """
    threads = threads or _default_threads.get() or usable_cores()
    batch_size = min(batch_size, math.ceil(num_episodes / (threads * WIDTH)) * WIDTH)
    slices = [slice(start, start + batch_size) for start in range(0, num_episodes, batch_size)]
    work = one_thread()(work)
    if threads == 1:
        return list(map(work, slices))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))
