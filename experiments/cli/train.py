import statistics
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from copace.agents.learned import read_run
from copace.agents.settings import TrainSettings
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import load_scenario, read_toml
from copace.envs.scenarios.scenario import Scenario
from copace.experiments.cli import common
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output import terminal
from copace.experiments.output.safe_text import printable
from copace.experiments.scoring.comparison import (
    DEFAULT_EPISODES,
    DEFAULT_POLICIES,
    Sitting,
    compare,
)
from copace.experiments.training import run_folder
from copace.experiments.training.run import train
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
    *,
    settings: dict[str, Any],
    log_format: dict[str, Any],
) -> common.Output:
    if resume and (out is None or overwrite):
        raise InputError("--resume needs --out, and cannot go with --overwrite")
    settings = (read_toml(config) if config else {}) | settings
    seed, folder = TrainSettings(**settings).seed, out or run_folder.next_free_folder(Path("runs"))
    as_jobs = seeds is not None or cluster is not None
    if resume and not as_jobs and not (scenario or horizon or rho or logs):
        read_run(folder)
        market = load_scenario(folder / run_folder.SCENARIO_FILE)
    else:
        market = common.scenario_from(scenario, horizon, rho, logs, log_format)
    episodes = DEFAULT_EPISODES if episodes is None else episodes
    Sitting.of(market, episodes, seed)
    try:
        if as_jobs:
            runs = _train_many(
                market,
                settings,
                _parse_seeds(seeds, seed),
                folder,
                cluster,
                workers,
                resume,
                overwrite,
            )
        else:
            with common.progress_bar("Training") as progress:
                runs = {
                    "learned": train(
                        market,
                        out=folder,
                        resume=resume,
                        overwrite=overwrite,
                        progress=progress,
                        **settings,
                    )
                }
            seed = read_run(folder)[1].seed
    except KeyboardInterrupt:
        print(
            "Interrupted. To go on, "
            f"repeat the command with --resume --out {printable(str(folder))}",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    baselines = {name: name for name in DEFAULT_POLICIES}
    summary = compare(market, baselines | runs, episodes=episodes, seed=seed, out=folder).summary
    closing = [terminal.text(f"Saved in {folder}")]
    if as_jobs:
        # The lower middle run of an even number, so that `learned` is always a real run.
        middle = statistics.median_low(
            (summary["policies"][name]["welfare"], name) for name in runs
        )[1]
        closing.insert(0, terminal.text(f"The median run is {middle}."))
        with_median = summary | {
            "median_run": middle,
            "policies": summary["policies"] | {"learned": summary["policies"][middle]},
        }
        return with_median, [*common.comparison_output(summary, False), *closing]
    return summary, [*common.comparison_output(summary, False), *closing]


def _parse_seeds(listed: str | None, default: int) -> list[int]:
    try:
        return [int(seed) for seed in common.split(listed)] or [default]
    except ValueError:
        raise InputError(
            f"--seeds must be whole numbers separated by commas, not {listed!r}"
        ) from None


def _train_many(
    market: Scenario,
    settings: dict[str, Any],
    seeds: list[int],
    out: Path,
    cluster: str | None,
    workers: int | None,
    resume: bool,
    overwrite: bool,
) -> dict[str, Path]:
    with (
        open_executor(cluster, workers) as executor,
        common.progress_bar("Training runs") as progress,
    ):
        return train_seeds(
            market,
            TrainSettings(**settings),
            seeds,
            out,
            executor,
            local=cluster is None,
            resume=resume,
            overwrite=overwrite,
            progress=progress,
        )
