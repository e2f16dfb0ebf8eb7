"""`copace train`: train a policy, save the run, and score it."""

import statistics
import sys
import warnings
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from copace.baselines.registry import BASELINES_BY_GAME, TRIVIAL_BASELINES
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import read_toml
from copace.experiments.benchmarking.run import benchmark
from copace.experiments.benchmarking.task_publishing import task_tables
from copace.experiments.cli import common
from copace.experiments.cli.train_flags import TrainFlags, TrainHelpCommand
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output import terminal
from copace.experiments.output.folders import hold_folder
from copace.experiments.output.progress import progress_bar
from copace.experiments.output.safe_text import printable
from copace.experiments.scoring.comparison import DEFAULT_POLICIES, compare
from copace.experiments.scoring.play import DEFAULT_EPISODES, EvaluationSet
from copace.experiments.training import run_folder
from copace.experiments.training.plan import RunPlan, plan_new_run, plan_resumed_run
from copace.experiments.training.run import TrainingRun
from copace.experiments.training.seed_sweep import find_sweep, train_seeds

COMMAND_CLASS = TrainHelpCommand


@common.subcommand(settings=TrainFlags, log_format=LogFormat)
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
        bool, typer.Option("--overwrite", help="Replace the run, or the seeds, in --out.")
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
    """Train one run or one for each seed, and return the table that scores them."""
    if resume and (out is None or overwrite):
        raise InputError("--resume needs --out, and cannot go with --overwrite")
    seating = common.seating(settings.pop("seat", None), settings.pop("others", None))
    settings = (read_toml(config) if config else {}) | settings | seating
    market = None
    if scenario or horizon or rho or logs or log_format:
        market = common.scenario_from(scenario, horizon, rho, logs, log_format)
    is_sweep = seeds is not None or cluster is not None
    seed_list = _parse_seeds(seeds)
    if (
        out
        and resume
        and (is_sweep or not run_folder.holds_run(out))
        and (sweep := find_sweep(out))
    ):
        is_sweep = True
        stored, stored_seeds = sweep
        seed = settings.pop("seed", None)
        plan = plan_resumed_run(stored, market, settings)
        if seed is not None or stored.parent == out:  # A finished run's seed is not the table's.
            plan = plan.with_seed(seed or 0)
        if not seed_list and (seed is None or cluster is None):  # There, --seed names one run.
            seed_list = stored_seeds
    elif out and resume and not is_sweep:
        plan = plan_resumed_run(out, market, settings)
    else:
        if resume:
            warnings.warn(f"{out} holds no seeds to resume, so they start anew", stacklevel=1)
        plan = plan_new_run(market, settings)
    game = plan.game
    if game.task and "{task}" in str(out):
        raise InputError("--out cannot hold {task}, which tables replace by a task's name")
    if game.task and episodes is not None:
        raise InputError(f"--episodes: the task {game.task.name} has its own test episodes")
    episodes = DEFAULT_EPISODES if episodes is None else episodes
    EvaluationSet.of(game, episodes, plan.config.seed)  # Raises now, not after training.
    seed_list = seed_list or [plan.config.seed]

    with (
        nullcontext(out) if out else run_folder.reserved_folder(Path("runs")) as folder,
        hold_folder(folder),
    ):
        mode: dict[str, Any] = {"resume": resume, "overwrite": overwrite}
        try:
            if is_sweep:
                with (
                    open_executor(cluster, workers) as executor,
                    progress_bar("Training runs") as bar,
                ):
                    local = cluster is None
                    runs = train_seeds(
                        plan, seed_list, folder, executor, local=local, progress=bar, **mode
                    )
            else:
                with progress_bar("Training") as bar:
                    TrainingRun(plan).train(folder, progress=bar, **mode)
                runs = {"learned": folder}
        except KeyboardInterrupt:
            print(
                "Interrupted. To go on, "
                f"repeat the command with --resume --out {printable(str(folder))}",
                file=sys.stderr,
            )
            raise typer.Exit(130) from None

        if game.task:
            with open_executor(cluster, workers) as executor, progress_bar("Scoring") as bar:
                games: Any = [game]  # Its seats may not be the task's own.
                entrant = {"learned": list(runs.values())}
                result = benchmark(
                    entrant, tasks=games, out=folder, executor=executor, progress=bar
                )
            tables = task_tables(result, details)
        else:
            result, tables = _compare_with_baselines(plan, runs, episodes, folder, details)
    unscored = [run for run in run_folder.seed_folders(folder) if run not in runs.values()]
    if unscored:
        names = run_folder.list_names(unscored)
        tables.append(terminal.text(f"The folder also holds {names}, which this table leaves out."))
    return result, [*tables, terminal.text(f"Saved in {folder}")]


def _compare_with_baselines(
    plan: RunPlan, runs: dict[str, Path], episodes: int, folder: Path, details: bool
) -> tuple[dict[str, Any], list[Any]]:
    """Return the comparison and its tables. The trivial baselines get rotation if the runs did."""
    suffix = "-rotated" if plan.config.rotation else ""
    game = plan.game
    market: Any = game.scenario
    # The rows of the learner "seat" are whole teams: its run brings the partners, if they are ours.
    is_whole = game.seats is None or (plan.config.learner == "seat" and game.partners.are_baselines)
    seating: dict[str, Any] = {} if is_whole else {"seats": game.seats, "others": game.others}
    baselines = [*(DEFAULT_POLICIES if is_whole else ["ip", "ip-tuned"])]
    baselines += [name + suffix for name in TRIVIAL_BASELINES]
    policies = {name: name for name in baselines if name in BASELINES_BY_GAME[game.name]} | runs
    seed = plan.config.seed
    summary = compare(market, policies, episodes=episodes, seed=seed, out=folder, **seating).summary
    tables = common.comparison_output(summary, details)
    if "learned" in runs:
        return summary, tables
    rows = summary["policies"]
    # The lower middle run of an even number, so that `learned` is always a real run.
    _, median_run = statistics.median_low((rows[name]["objective"], name) for name in runs)
    summary = summary | {"median_run": median_run, "policies": rows | {"learned": rows[median_run]}}
    return summary, [*tables, terminal.text(f"The median run is {median_run}.")]


def _parse_seeds(text: str | None) -> list[int]:
    try:
        return [int(seed) for seed in common.split(text)]
    except ValueError:
        raise InputError(
            f"--seeds must be whole numbers separated by commas, not {text!r}"
        ) from None
