"""Whole commands, each in a new process, once compiled."""

from collections.abc import Iterator
from pathlib import Path

from timing import Figure, at_most, run_copace


def measure(scratch: Path) -> Iterator[Figure]:
    for arguments, limit in (("--help", 0.5), ("compare", 3)):
        seconds = min(run_copace(arguments)[0] for _ in range(4))
        yield at_most(f"copace {arguments}", seconds, limit, " s")
    for command, limit in (("reproduce", 60), ("benchmark", 120)):
        run_copace(command, "--quick", "--out", scratch / "warm-up")
        seconds, memory = run_copace(command, "--out", scratch / command)
        yield at_most(f"copace {command}", seconds, limit, " s")
        if command == "reproduce":
            yield at_most("copace reproduce, all processes", round(memory), 1000, " MB")
