"""Whole commands, each in a new process."""

import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.speed.timing import Figure, at_most, run_copace, run_python

FIRST_STEP = """
from copace.envs import parallel_env
env = parallel_env()
env.reset(seed=0)
env.step({agent: env.action_space(agent).sample() for agent in env.agents})
"""


def _cold_and_warm(run: Callable[[], tuple[float, float]]) -> tuple[float, float]:
    pairs = []
    for _ in range(2):
        with (
            tempfile.TemporaryDirectory() as cache,
            mock.patch.dict(os.environ, NUMBA_CACHE_DIR=cache, XDG_CACHE_HOME=cache),
        ):
            pairs.append((run()[0], run()[0]))
    cold, warm = map(min, zip(*pairs, strict=True))
    return cold, warm


def measure(scratch: Path) -> Iterator[Figure]:
    cold, warm = _cold_and_warm(partial(run_python, "-c", FIRST_STEP))
    detail = f" ({cold:.1f} against {warm:.1f} s)"
    yield at_most(
        "The first reset and step after installing, over a later one", cold / warm, 4, "×", detail
    )
    cold, warm = _cold_and_warm(partial(run_copace, "compare"))
    yield at_most("The first `copace compare`", cold, 8, " s")
    yield at_most("A later `copace compare`", warm, 3, " s")
    yield at_most("`copace --help`", min(run_copace("--help")[0] for _ in range(4)), 0.5, " s")
    for command, limit in (("reproduce", 30), ("benchmark", 120), ("benchmark --tasks=fair", 120)):
        run_copace(*command.split(), "--quick", "--out", scratch / "warm-up")
        with mock.patch.dict(os.environ, XDG_CACHE_HOME=str(scratch / command / "cache")):
            seconds, memory = run_copace(*command.split(), "--out", scratch / command)
        yield at_most(f"`copace {command}`", seconds, limit, " s")
        if command == "reproduce":
            yield at_most("`copace reproduce`, all processes", round(memory), 1000, " MB")
