"""Comparing, training, solving, benchmarking and reproducing. Each is also a `copace` command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from copace.experiments.benchmarking.run import benchmark
    from copace.experiments.offline.run import record
    from copace.experiments.paper.run import reproduce
    from copace.experiments.scoring.comparison import Comparison, compare
    from copace.experiments.scoring.equilibria import equilibrium
    from copace.experiments.training.run import train

__all__ = ["Comparison", "benchmark", "compare", "equilibrium", "record", "reproduce", "train"]

_HOMES = {
    "Comparison": "scoring.comparison",
    "benchmark": "benchmarking.run",
    "compare": "scoring.comparison",
    "equilibrium": "scoring.equilibria",
    "record": "offline.run",
    "reproduce": "paper.run",
    "train": "training.run",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `copace --help` need not load numba.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
