"""Sharing a batch of episodes among the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from copace.envs.core.packs import WIDTH

LANES = 7 * WIDTH  # Episodes in a batch: few enough for a block of their draws to stay in cache.
_Result = TypeVar("_Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_lanes(
    work: Callable[[slice], _Result], lanes: int, threads: int | None = None, width: int = LANES
) -> list[_Result]:
    """Run `work` on consecutive slices of lanes. Kernels release the GIL, so threads scale."""
    threads = threads or usable_cores()
    width = min(width, -(-lanes // (threads * WIDTH)) * WIDTH)
    slices = [slice(start, start + width) for start in range(0, lanes, width)]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))
