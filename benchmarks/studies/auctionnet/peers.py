"""Run AuctionNet and rlbidder beside our version of their game, from your own checkouts.

    python -m benchmarks.studies.auctionnet.peers speed AUCTIONNET RLBIDDER
    python -m benchmarks.studies.auctionnet.peers strategies AUCTIONNET
    python -m benchmarks.studies.auctionnet.peers replay AUCTIONNET
    python -m benchmarks.studies.auctionnet.peers trainer AUCTIONNET

AuctionNet needs gin-config, func_timeout, einops, pandas and torch. No file of a checkout changes.
"""

import argparse
import collections
import collections.abc
import contextlib
import logging
import shutil
import sys
import tempfile
import time
import types
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import polars as pl

from copace.agents import from_strategy
from copace.envs.arrays import FloatArray
from copace.envs.auctionnet.constants import BUDGETS, FULL_DAY, TARGETS
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.game import game_of
from copace.envs.jit.threads import one_thread
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import play_auctionnet, record
from copace.experiments.auctionnet.replay import replay_auctionnet
from copace.experiments.scoring.statistics import half_width

from benchmarks import tables
from benchmarks.speed.timing import run_python

COMMAND = "python -m benchmarks.studies.auctionnet.peers"
THEIR_DAYS = 4
OUR_DAYS = 24
LOG_OPPORTUNITIES = 4000


class Fixed:
    """The cheapest strategy, so that a timing is the simulator's own."""

    name = "fixed"
    budget: float  # The runner sets these two.
    cpa: float

    def reset(self) -> None:
        self.remaining_budget = self.budget

    def bidding(self, tick: int, pvalues: FloatArray, *rest: Any) -> FloatArray:
        return self.cpa * pvalues


def load_auctionnet(checkout: Path) -> tuple[Any, dict[str, Any]]:
    """Import AuctionNet's runner, and return it with its PID, Abid and IQL classes."""
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(checkout))
    # It imports this, which Python 3.10 removed.
    collections.Iterable = collections.abc.Iterable  # type: ignore[attr-defined]
    runner = import_module("run.run_test")
    import_module("gin").parse_config_file(str(checkout / "config" / "test.gin"))
    logging.disable(logging.INFO)
    return runner, {
        name: getattr(
            import_module(f"simul_bidding_env.strategy.{name.lower()}_bidding_strategy"),
            f"{name.title()}BiddingStrategy",
        )
        for name in ("PID", "Abid", "IQL")
    }


def run_their_days(runner: Any, classes: list[Any], num_days: int, **settings: Any) -> float:
    """Play AuctionNet's own loop with these 48 classes. Return the CPU seconds of a day."""
    controller = runner.Controller
    reset = controller.reset
    agents = [kind() for kind in classes]
    starts = []

    def timed_reset(self: Any, episode: int) -> None:
        starts.append(time.process_time())
        reset(self, episode)

    with (
        mock.patch.object(controller, "initialize_agents", return_value=agents),
        mock.patch.object(controller, "reset", timed_reset),
        mock.patch.object(runner, "initialize_player_agent", classes[0]),
    ):
        runner.run_test(num_episode=num_days, **settings)
    return (time.process_time() - starts[0]) / num_days


def time_rlbidder(checkout: Path) -> float:
    """Return the CPU seconds of its auction for a day of our pValues, with conversions given."""
    package = types.ModuleType("rlbidder")  # Its own __init__ would import trainers and loggers.
    package.__path__ = [str(checkout / "rlbidder")]
    sys.modules["rlbidder"] = package
    simulator = import_module("rlbidder.envs.simulator").AuctionSimulator(48)
    days = AuctionNetMarket().start_days(episode_keys(0, [0]), FULL_DAY)
    generator = np.random.default_rng(0)
    remaining = np.array(BUDGETS, float)
    seconds = 0.0
    for tick in range(48):
        info = np.array([days.pvalue_info(0, seat, tick) for seat in range(48)])
        pvalues, sigmas = np.ascontiguousarray(info.T)
        conversions = generator.random(pvalues.shape) < pvalues
        started = time.process_time()
        bids = simulator.zero_bids_for_low_budget(pvalues * TARGETS, remaining)
        _, cost, *_ = simulator.simulate_ad_bidding_multi_slots(
            pvalues, sigmas, bids, remaining, sampled_conversions=conversions
        )
        remaining = remaining - cost.sum(axis=0)
        seconds += time.process_time() - started
    return seconds


def time_ours(opportunities: int, num_days: int) -> float:
    """Return the CPU seconds of a day in which one seat observes and acts, the best of five."""
    game = game_of(AuctionNetMarket(opponents="fixed"))
    engine = game.make_engine(AuctionNetOptions(opportunities=opportunities))
    actions = np.zeros((num_days, 1))
    times = []
    for repeat in range(5):
        started = time.process_time()
        with one_thread():
            engine.reset(episode_keys(repeat, range(num_days)))
            while not engine.done:
                engine.info_dict(engine.step(actions)[1])
        times.append((time.process_time() - started) / num_days)
    return min(times)


def speed(auctionnet: Path, rlbidder: Path) -> None:
    runner, _ = load_auctionnet(auctionnet)
    theirs = run_their_days(runner, [Fixed] * 48, 1)
    core = min(time_rlbidder(rlbidder) for _ in range(3))
    full = time_ours(FULL_DAY, 64)
    thinned = time_ours(10_000, 64)
    program = (
        "from copace.experiments import play_auctionnet;"
        f"play_auctionnet(['pace-rule'] + ['field'] * 47, days=64, opportunities={FULL_DAY})"
    )
    run_python("-c", program)  # So that it is compiled.
    _, megabytes = run_python("-c", program)
    rows = [
        ("AuctionNet's loop", f"{theirs:.1f} s", f"{theirs / full:,.0f} times as long"),
        ("rlbidder's auction alone", f"{core:.2f} s", f"{core / full:,.0f} times as long"),
        ("copace", f"{1e3 * full:.1f} ms", f"{megabytes:.0f} MB for the whole process"),
        ("copace, 10,000 played", f"{1e3 * thinned:.2f} ms", f"{full / thinned:.0f} times as fast"),
    ]
    tables.store(
        "auctionnet-speed",
        f"{COMMAND} speed AUCTIONNET RLBIDDER",
        {"Simulator": "{what}", "One day": "{time}", "Beside copace's full day": "{ratio}"},
        [dict(zip(("what", "time", "ratio"), row, strict=True)) for row in rows],
    )


class Totals:
    """Takes the place of AuctionNet's log writer, and keeps only each seat's totals."""

    def __init__(self) -> None:
        self.frames: list[pl.DataFrame] = []

    def reset(self) -> None:
        self.cost, self.conversions = np.zeros((2, 48))

    def train_logging(self, *columns: Any) -> None:
        prices, shown, converted = columns[-5:-2]
        self.cost += (prices * shown).sum(axis=1)
        self.conversions += converted.sum(axis=1)

    def generate_train_data(self, path: str) -> None:
        penalty = np.minimum(1, (TARGETS * self.conversions / np.maximum(self.cost, 1e-10)) ** 2)
        columns: dict[str, Any] = {"seat": range(48), "budget": BUDGETS, "cost": self.cost}
        columns |= {"conversions": self.conversions, "score": self.conversions * penalty}
        self.frames.append(pl.DataFrame(columns).with_columns(day=len(self.frames)))


def strategies(auctionnet: Path) -> None:
    runner, classes = load_auctionnet(auctionnet)
    totals = Totals()
    with mock.patch.object(runner, "BiddingTracker", return_value=totals):
        run_their_days(runner, [*classes.values()] * 16, THEIR_DAYS, generate_log=True)
    ours = play_auctionnet([*map(from_strategy, classes.values())] * 16, days=OUR_DAYS)
    rows = []
    for index, name in enumerate(classes):
        for simulator, frame in (("AuctionNet", pl.concat(totals.frames)), ("copace", ours)):
            by_day = frame.filter(pl.col("seat") % 3 == index).group_by("day")
            days = by_day.agg(
                pl.mean("conversions", "score"), spent=(pl.col("cost") / pl.col("budget")).mean()
            )
            row = {"strategy": name, "simulator": simulator, "days": len(days)}
            for key in ("conversions", "spent", "score"):
                row |= {
                    key: days[key].mean(),
                    f"{key}_ci95": float(half_width(days[key].to_numpy())),
                }
            rows.append(row)
    columns = {
        "Class": "{strategy}",
        "Simulator": "{simulator}",
        "Days": "{days}",
        "Conversions": "{conversions:.1f} ± {conversions_ci95:.1f}",
        "Budget used": "{spent:.1%} ± {spent_ci95:.1%}",
        "Score": "{score:.1f} ± {score_ci95:.1f}",
    }
    tables.store("auctionnet-strategies", f"{COMMAND} strategies AUCTIONNET", columns, rows)


def write_their_log(runner: Any) -> Path:
    """Have AuctionNet write one small day, with budgets to scale, into the current folder."""
    generator = import_module("simul_bidding_env.PvGenerator.NeurIPSPvGen").NeurIPSPvGen
    defaults = (*generator.__init__.__defaults__[:-1], LOG_OPPORTUNITIES)
    budgets = [budget * LOG_OPPORTUNITIES / FULL_DAY for budget in BUDGETS]
    with (
        mock.patch.object(generator.__init__, "__defaults__", defaults),
        mock.patch.object(runner.Controller, "calculate_budget", return_value=budgets),
    ):
        run_their_days(runner, [Fixed] * 48, 1, generate_log=True)
    return Path("data/log/0.csv")


def their_replay(
    evaluator: Any, loader: Any, build: Any, seat: int, budget: float
) -> tuple[float, float]:
    """Return the cost and conversions that AuctionNet's offline evaluator reports."""
    strategy = build()
    strategy.budget = budget
    strategy.cpa = TARGETS[seat]
    strategy.reset()
    loader.keys = [(0, seat)]
    with (
        mock.patch.object(evaluator, "TestDataLoader", return_value=loader),
        mock.patch.object(evaluator, "PlayerBiddingStrategy", return_value=strategy),
        mock.patch.object(evaluator, "getScore_neurips") as score,
        contextlib.redirect_stdout(None),
    ):
        evaluator.run_test()
    return budget - strategy.remaining_budget, score.call_args.args[0]


def replay(auctionnet: Path) -> None:
    runner, classes = load_auctionnet(auctionnet)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        log = write_their_log(runner)
        # Its training folder has a package `run` of its own.
        for name in ("run", "run.run_test"):
            del sys.modules[name]
        sys.path.insert(0, str(auctionnet / "strategy_train_env"))
        evaluator = import_module("run.run_evaluate")
        loader = evaluator.TestDataLoader(str(log))
        play = partial(their_replay, evaluator, loader)
        rows = []
        for name, build in {"fixed": Fixed, "Abid": classes["Abid"], "PID": classes["PID"]}.items():
            ours = replay_auctionnet(log, from_strategy(build), budget_levels=[0.5, 1, 1.5])
            costs, conversions = np.array(
                [play(build, *row) for row in ours.select("seat", "budget").iter_rows()]
            ).T
            gaps = np.abs(ours["cost"].to_numpy() - costs) / ours["budget"].to_numpy()
            rows.append(
                {
                    "strategy": name,
                    "runs": len(ours),
                    "equal": int((gaps < 1e-6).sum()),
                    "gap": gaps.max(),
                    "their_cost": costs.mean(),
                    "our_cost": ours["cost"].mean(),
                    "their_conversions": conversions.mean(),
                    "our_conversions": ours["conversions"].mean(),
                    "expected": ours["expected_conversions"].mean(),
                }
            )
    columns = {
        "Strategy": "{strategy}",
        "Runs with equal cost": "{equal} of {runs}",
        "Largest gap, of the budget": "{gap:.2%}",
        "Mean cost: theirs, ours": "{their_cost:.2f}, {our_cost:.2f}",
        "Mean conversions: theirs, ours, expected": (
            "{their_conversions:.2f}, {our_conversions:.2f}, {expected:.2f}"
        ),
    }
    tables.store("auctionnet-replay", f"{COMMAND} replay AUCTIONNET", columns, rows)


def trainer(auctionnet: Path) -> None:
    """Have AuctionNet's IQL trainer read our trajectory file, take 100 steps, and save a model."""
    sys.dont_write_bytecode = True
    sys.path.insert(0, str(auctionnet / "strategy_train_env"))
    iql = import_module("run.run_iql")
    logging.disable(logging.INFO)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        settings: dict[str, Any] = {
            "policy": "mix",
            "episodes": 96,
            "noise": 0.15,
            "format": "auctionnet",
        }
        recording = record(task="auctionnet", out="recorded", **settings)
        shutil.copytree(recording["path"], "data/traffic/training_data_rlData_folder")
        with (
            mock.patch.object(iql.train_model_steps, "__defaults__", (100, 100)),
            mock.patch.object(iql, "test_trained_model") as test,
        ):
            iql.train_iql_model()
        model, buffer = test.call_args.args
        alphas = model.take_actions(buffer.sample(100)[0])
        assert len(buffer.memory) == recording["steps"]
        assert np.isfinite(alphas).all()
        print(f"It read {len(buffer.memory):,} rows, and saved", *Path("saved_model").rglob("*.*"))


if __name__ == "__main__":
    functions: tuple[Any, ...] = (speed, strategies, replay, trainer)
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("checkouts", nargs="+", type=lambda path: Path(path).resolve())
    arguments = parser.parse_args()
    parts[arguments.part](*arguments.checkouts)
