"""Measure every speed and memory target: python benchmarks/run.py [GROUP ...]"""

import argparse
import tempfile
from importlib import import_module
from pathlib import Path

GROUPS = ("environments", "simulation", "commands", "logs")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(GROUPS)}; default: all")
    chosen = parser.parse_args().groups or GROUPS
    if unknown := set(chosen) - set(GROUPS):
        parser.error(f"unknown group {unknown.pop()!r}")
    print("| What | Measured | Target | Met |\n|---|---|---|---|")
    for group in chosen:
        with tempfile.TemporaryDirectory() as scratch:
            for *cells, met in import_module(group).measure(Path(scratch)):
                print("|", " | ".join([*cells, "yes" if met else "NO"]), "|", flush=True)
