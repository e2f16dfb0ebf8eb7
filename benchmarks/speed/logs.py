"""Reading made-up tables: a log like the paper's (2.5M rows, 26 columns), and a long replay."""

import bz2
import os
import random
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from copace.envs import load_scenario
from copace.envs.data.formats import LogFormat
from copace.envs.data.logs.frequencies import read_logs

from benchmarks.speed.timing import Figure, at_most, best_times, run_copace

BLOCK_ROWS = 25_000
USER_AGENT = "Mozilla/5.0 (compatible; MSIE 9.0; Windows NT 6.1; WOW64; Trident/5.0)"
REPLAY = """
objective = "value"
members = [{{ budget = 2000 }}]
pacing = {{ step_scale = 0.02 }}

[trace]
path = "{}"
header = ["click", "price", "pctr"]
outside = "price"
value = "pctr"
value_scale = 14000
outcome = "click"
episodes = 1000
test = 0.99
"""


def _ipinyou_row(generator: random.Random) -> str:
    def token() -> str:
        return generator.randbytes(16).hex()

    advertiser, bid = generator.choice([(1458, 300), (3358, 227), (3386, 300), (3427, 238)])
    timestamp = 20130613000000000 + generator.randrange(10**8)
    price = generator.randrange(bid)
    visit = token(), timestamp, 1, token()[:16], USER_AGENT, "118.81.189.*", 15, 16, 2
    slot = (
        token()[:20],
        token(),
        "null",
        generator.randrange(10**9),
        300,
        250,
        2,
        0,
        5,
        "creative-1",
    )
    sale = bid, price, "keypage-1", advertiser, "10006,10024,10110,13042", 0, 0
    return "\t".join(map(str, (*visit, *slot, *sale))) + "\n"


def _decompress(path: Path) -> None:
    with bz2.open(path) as stream:
        while stream.read(4 << 20):
            pass


def _measure_log(scratch: Path) -> Iterator[Figure]:
    generator = random.Random(0)
    block = bz2.compress("".join(_ipinyou_row(generator) for _ in range(BLOCK_ROWS)).encode())
    tenth = scratch / "tenth.txt.bz2"
    whole = scratch / "whole.txt.bz2"
    tenth.write_bytes(block * 10)  # Streams that follow one another are one valid archive.
    whole.write_bytes(block * 100)
    jobs = (partial(read_logs, path, LogFormat()) for path in (tenth, whole))
    small, large, unpacking = best_times(*jobs, partial(_decompress, whole), repeats=5)
    detail = f" ({large:.0f} s)"
    yield at_most("Reading 2.5M bz2 rows over decompressing", large / unpacking, 1.3, "×", detail)
    yield at_most("Ten times the rows", large / small, 12, "×")
    yield at_most("copace inspect on them", run_copace("inspect", whole)[1], 500, " MB")


def _measure_replay(scratch: Path) -> Iterator[Figure]:
    """Time whole commands, which read all of the rows and play nearly all."""
    generator = np.random.default_rng(0)
    size = 1_000_000
    columns = (
        generator.random(size) < 0.003,
        generator.integers(300, size=size),
        generator.random(size),
    )
    lines = (
        f"{click:d} {price} {chance / 100:.8f}\n"
        for click, price, chance in zip(*map(np.ndarray.tolist, columns), strict=True)
    )
    block = "".join(lines)
    os.environ["XDG_CACHE_HOME"] = str(scratch / "cache")

    def write_scenario(name: str, text: str) -> Path:
        (scratch / f"{name}.txt").write_text(text)
        (scratch / f"{name}.toml").write_text(REPLAY.format(f"{name}.txt"))
        return scratch / f"{name}.toml"

    play = partial(run_copace, "compare", "--policies", "hp")
    play(
        write_scenario("warm", block[: block.index("\n", len(block) // 5)])
    )  # Compiling is not timed.
    small, _ = play(write_scenario("small", block))
    large, memory = play(write_scenario("large", block * 10))
    yield at_most("Replaying 10M rows over 1M", large / small, 12, "×", f" ({large:.0f} s)")
    yield at_most("Replaying 10M rows", memory, 1000, " MB")
    load = partial(load_scenario, write_scenario("twice", block * 10))
    first, second = best_times(load, load, repeats=1)
    yield at_most("Loading them again, over the first time", second / first, 0.2, "×")


def _time_sum_of_normals(mean: float) -> float:
    normals = [{"kind": "normal", "mean": mu, "std": 0.2, "high": 1} for mu in (mean, 0.5)]
    members = [{"rho": 0.1, "values": {"kind": "sum", "components": normals}}]
    started = time.perf_counter()
    load_scenario({"outside": {"kind": "uniform"}, "members": members})
    return time.perf_counter() - started


def measure(scratch: Path) -> Iterator[Figure]:
    """Yield the figures of benchmarks/README.md on reading. Files are written in `scratch`."""
    yield from _measure_log(scratch)
    yield from _measure_replay(scratch)
    first, *later = map(
        _time_sum_of_normals, (0.3, 0.4, 0.45, 0.5)
    )  # Equal ones would be remembered.
    detail = f" ({first:.2g} s for a process's first, which starts numba)"
    yield at_most("Loading a sum of two normals", min(later), 0.3, " s", detail)
