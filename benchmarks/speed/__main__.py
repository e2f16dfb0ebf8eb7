"""Measure the speed and memory targets, and store them: python -m benchmarks.speed [GROUP ...]"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks import tables

GROUPS = ("environments", "seats", "simulation", "scaling", "commands", "scoring", "logs")
ON_REQUEST = ("jax",)  # It needs JaxMARL.
COLUMNS = {"What": "{what}", "Measured": "{measured}", "Target": "{target}", "Met": "{met}"}
VERDICTS = {True: "yes", False: "**no**", None: None}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "groups", nargs="*", help=f"some of {', '.join(GROUPS + ON_REQUEST)}; default: all but jax"
    )
    chosen = parser.parse_args().groups or GROUPS
    if unknown := set(chosen) - {*GROUPS, *ON_REQUEST}:
        parser.error(f"unknown group {unknown.pop()!r}")
    for group in chosen:
        with tempfile.TemporaryDirectory() as scratch:
            figures = import_module(f"benchmarks.speed.{group}").measure(Path(scratch))
            rows = [one._asdict() | {"met": VERDICTS[one.met]} for one in figures]
        tables.store(f"speed-{group}", f"python -m benchmarks.speed {group}", COLUMNS, rows)
