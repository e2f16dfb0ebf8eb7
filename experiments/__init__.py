"""Comparing, training, solving, benchmarking and reproducing. Most are also `copace` commands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from copace.experiments.auctionnet.play import play_auctionnet
    from copace.experiments.benchmarking.run import benchmark
    from copace.experiments.incentives.cross_play import cross_play
    from copace.experiments.incentives.exploitability import exploitability
    from copace.experiments.offline.run import record
    from copace.experiments.paper.run import reproduce
    from copace.experiments.scoring.comparison import Comparison, compare
    from copace.experiments.scoring.equilibria import equilibrium
    from copace.experiments.scoring.evaluation import evaluate
    from copace.experiments.scoring.learning_curve import LearningCurve
    from copace.experiments.training.run import train

__all__ = [
    "Comparison",
    "LearningCurve",
    "benchmark",
    "compare",
    "cross_play",
    "equilibrium",
    "evaluate",
    "exploitability",
    "play_auctionnet",
    "record",
    "reproduce",
    "train",
]

_MODULES = {
    "Comparison": "scoring.comparison",
    "LearningCurve": "scoring.learning_curve",
    "benchmark": "benchmarking.run",
    "compare": "scoring.comparison",
    "cross_play": "incentives.cross_play",
    "equilibrium": "scoring.equilibria",
    "evaluate": "scoring.evaluation",
    "exploitability": "incentives.exploitability",
    "play_auctionnet": "auctionnet.play",
    "record": "offline.run",
    "reproduce": "paper.run",
    "train": "training.run",
}


def __getattr__(name: str) -> Any:
    # Imported on demand, so that `copace --help` need not load numba.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
