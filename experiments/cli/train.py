import statistics
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from copace.agents.inference.trained_policy import read_run
from copace.agents.training.config import TrainSettings
from copace.baselines.registry import TRIVIAL_BASELINES
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import load_scenario, read_toml
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.benchmarking.run import benchmark
from copace.experiments.benchmarking.task_publishing import task_tables
from copace.experiments.cli import common
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output import terminal
from copace.experiments.output.safe_text import printable
from copace.experiments.scoring.comparison import (
    DEFAULT_EPISODES,
    DEFAULT_POLICIES,
    EvaluationSet,
    compare,
)
from copace.experiments.training import run_folder
from copace.experiments.training.run import market_for, train
from copace.experiments.training.seed_sweep import train_seeds


@common.subcommand(settings=TrainSettings, log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    out: Annotated[
        Path | None, typer.Option(help="The run folder. Default: the next free runs/run-N.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A TOML file of the settings below. Flags win over it.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the last checkpoint in --out.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in --out.")
    ] = False,
    seeds: Annotated[
        str | None, typer.Option(help="Train one run for each of these, such as 0,1,2,3,4.")
    ] = None,
    cluster: common.Cluster = None,
    workers: common.Workers = None,
    episodes: common.Episodes = None,
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    details: common.Details = False,
    *,
    settings: dict[str, Any],
    log_format: dict[str, Any],
) -> common.Output:
    if resume and (out is None or overwrite):
        raise InputError("--resume needs --out, and cannot go with --overwrite")
    settings = (read_toml(config) if config else {}) | settings
    as_jobs = seeds is not None or cluster is not None
    names_a_market = bool(scenario or horizon or rho or logs)
    if out and resume and not as_jobs:
        chosen = read_run(out)[1]
        market = load_scenario(out / run_folder.SCENARIO_FILE)
    else:
        chosen = TrainSettings(**settings)
        market = market_for(None, chosen)
    if names_a_market or log_format:
        market = market_for(common.scenario_from(scenario, horizon, rho, logs, log_format), chosen)
    if chosen.task and episodes is not None:
        raise InputError(f"--episodes: the task {chosen.task} has its own test episodes")
    episodes = DEFAULT_EPISODES if episodes is None else episodes
    EvaluationSet.of(market, episodes, chosen.seed)
    listed = _parse_seeds(seeds, chosen.seed)
    with nullcontext(out) if out else run_folder.reserved_folder(Path("runs")) as folder:
        how: dict[str, Any] = {"resume": resume, "overwrite": overwrite}
        try:
            if as_jobs:
                with (
                    open_executor(cluster, workers) as executor,
                    common.progress_bar("Training runs") as bar,
                ):
                    local = cluster is None
                    runs = train_seeds(
                        market, chosen, listed, folder, executor, local=local, progress=bar, **how
                    )
            else:
                with common.progress_bar("Training") as bar:
                    runs = {"learned": train(market, out=folder, progress=bar, **how, **settings)}
        except KeyboardInterrupt:
            print(
                "Interrupted. To go on, "
                f"repeat the command with --resume --out {printable(str(folder))}",
                file=sys.stderr,
            )
            raise typer.Exit(130) from None
    if chosen.task:
        with open_executor(cluster, workers) as executor, common.progress_bar("Scoring") as bar:
            entrant = {"learned": list(runs.values())}
            result = benchmark(
                entrant, tasks=chosen.task, out=folder, executor=executor, progress=bar
            )
        tables = task_tables(result)
    else:
        result, tables = _compared(market, chosen, runs, episodes, folder, details)
    return result, [*tables, terminal.text(f"Saved in {folder}")]


def _compared(
    market: Scenario,
    chosen: TrainSettings,
    runs: dict[str, Path],
    episodes: int,
    folder: Path,
    details: bool,
) -> tuple[dict[str, Any], list[Any]]:
    """Beside the baselines, and beside the trivial ladder, given rotation if the learner was."""
    ladder = [rung + "-rotated" * chosen.rotation for rung in TRIVIAL_BASELINES]
    policies = {name: name for name in (*DEFAULT_POLICIES, *ladder)} | runs
    summary = compare(market, policies, episodes=episodes, seed=chosen.seed, out=folder).summary
    tables, rows = common.comparison_output(summary, details), summary["policies"]
    if "learned" in runs:
        return summary, tables
    # The lower middle run of an even number, so that `learned` is always a real run.
    middle = statistics.median_low((rows[name]["objective"], name) for name in runs)[1]
    summary = summary | {"median_run": middle, "policies": rows | {"learned": rows[middle]}}
    return summary, [*tables, terminal.text(f"The median run is {middle}.")]


def _parse_seeds(listed: str | None, default: int) -> list[int]:
    try:
        return [int(seed) for seed in common.split(listed)] or [default]
    except ValueError:
        raise InputError(
            f"--seeds must be whole numbers separated by commas, not {listed!r}"
        ) from None
