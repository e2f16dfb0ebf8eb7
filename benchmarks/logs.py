"""Reading a made-up log with the size and layout of the paper's: 2.5 million rows, 26 columns."""

import bz2
import random
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from copace.envs.data.formats import LogFormat
from copace.envs.data.logs import read_logs

from timing import Figure, at_most, best_times, run_copace

BLOCK_ROWS = 25_000
AGENT = "Mozilla/5.0 (compatible; MSIE 9.0; Windows NT 6.1; WOW64; Trident/5.0)"


def _row(generator: random.Random) -> str:
    def token() -> str:
        return generator.randbytes(16).hex()

    advertiser, bid = generator.choice([(1458, 300), (3358, 227), (3386, 300), (3427, 238)])
    time, price = 20130613000000000 + generator.randrange(10**8), generator.randrange(bid)
    visit = token(), time, 1, token()[:16], AGENT, "118.81.189.*", 15, 16, 2, token()[:20], token()
    slot = "null", generator.randrange(10**9), 300, 250, 2, 0, 5, "creative-1"
    sale = bid, price, "keypage-1", advertiser, "10006,10024,10110,13042", 0, 0
    return "\t".join(map(str, (*visit, *slot, *sale))) + "\n"


def _decompress(path: Path) -> None:
    with bz2.open(path) as stream:
        while stream.read(4 << 20):
            pass


def measure(scratch: Path) -> Iterator[Figure]:
    generator = random.Random(0)
    block = bz2.compress("".join(_row(generator) for _ in range(BLOCK_ROWS)).encode())
    tenth, whole = scratch / "tenth.txt.bz2", scratch / "whole.txt.bz2"
    tenth.write_bytes(block * 10)  # Streams that follow one another are one valid archive.
    whole.write_bytes(block * 100)
    jobs = (partial(read_logs, path, LogFormat()) for path in (tenth, whole))
    small, large, unpacking = best_times(*jobs, partial(_decompress, whole), repeats=5)
    detail = f" ({large:.0f} s)"
    yield at_most("Reading 2.5M bz2 rows over decompressing", large / unpacking, 1.3, "×", detail)
    yield at_most("Ten times the rows", large / small, 12, "×")
    yield at_most("copace inspect on them", run_copace("inspect", whole)[1], 500, " MB")
