"""Recorded auctions, cut into episodes."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.arrays import Floats, Wholes


@dataclass(frozen=True, eq=False)
class Trace:
    """Held as arrays, so that a scenario travels without its file."""

    path: Path
    digest: str
    values: Floats = field(repr=False)  # (rows, members)
    outside: Floats = field(repr=False)  # (rows, slots)
    starts: Wholes = field(repr=False)  # (episodes + 1,): each one's first row, then the last's end
    tests: int = 0  # How many of the last episodes are for testing.
    outcomes: Floats | None = field(default=None, repr=False)  # (rows, members)
    budgets: Floats | None = field(default=None, repr=False)  # (episodes, members)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and (self.path, self.digest) == (other.path, other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def episodes(self, test: bool) -> range:
        """Those of one split. Without test episodes, both splits are the whole trace."""
        count = len(self.starts) - 1
        return (
            range(count - self.tests, count) if test and self.tests else range(count - self.tests)
        )

    def settings(self) -> Any:
        """What a scenario file would say for it."""
        return str(self.path)


def parse_trace(given: Any, **table_format: Any) -> Trace:
    if isinstance(given, Trace):
        return given
    if not isinstance(given, str | Path):
        raise ValueError("must be the path of a table")
    from copace.envs.data.traces import read_trace  # Loads polars, which most runs never need.

    rounds = read_trace(Path(given), **table_format)
    digest, starts = hashlib.sha256(rounds.tobytes()).hexdigest(), np.array([0, len(rounds)])
    return Trace(Path(given).resolve(), digest, rounds[:, :-1], rounds[:, -1:], starts)
