"""`copace benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from copace.experiments.benchmarking.run import DEFAULT_POLICIES, benchmark
from copace.experiments.benchmarking.suite_publishing import leaderboard_tables
from copace.experiments.benchmarking.task_publishing import task_tables
from copace.experiments.cli import common
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output import terminal
from copace.experiments.output.progress import progress_bar

_DEFAULT_OUT = Path("results/benchmark")


@common.subcommand()
def command(
    policies: Annotated[
        str | None, typer.Option(help=f"{common.POLICIES_HELP} Default: the baselines.")
    ] = None,
    out: Annotated[Path, typer.Option(help="A folder for the tables and plots.")] = _DEFAULT_OUT,
    only: Annotated[
        str | None, typer.Option(help="Only these markets, separated by commas.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer and shorter episodes, for a first try.")
    ] = False,
    tasks: Annotated[
        str | None,
        typer.Option(help="Play these instead of the suite: all, or tasks' names or files."),
    ] = None,
    curves: Annotated[
        str | None,
        typer.Option(help="Learning curves: NAME=FILE for each seed, or a standard baseline."),
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(help="With --tasks, play only the first so many test episodes.")
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="With --tasks, also show how each policy plays.")
    ] = False,
    cluster: common.Cluster = None,
    workers: common.Workers = None,
) -> common.Output:
    """Run the suite or the tasks, and return the result and its tables."""
    with open_executor(cluster, workers) as executor, progress_bar("Benchmark") as progress:
        result = benchmark(
            DEFAULT_POLICIES if policies is None else policies,
            out=out,
            only=common.split(only),
            quick=quick,
            executor=executor,
            progress=progress,
            tasks=tasks,
            curves=curves,
            episodes=episodes,
        )
    tables = leaderboard_tables(result) if tasks is None else task_tables(result, details)
    return result, [*tables, terminal.text(f"Saved in {out}")]
