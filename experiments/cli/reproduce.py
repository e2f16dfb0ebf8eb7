"""`copace reproduce`: rerun the paper's experiments, and check its claims."""

from pathlib import Path
from typing import Annotated, Any

import typer

from copace.envs.data.formats import LogFormat
from copace.experiments.cli import common
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output import terminal
from copace.experiments.output.progress import progress_bar
from copace.experiments.paper.run import EXPERIMENTS, reproduce

_DEFAULT_OUT = Path("results/paper")
_ALGORITHMS = "IP, CP and HP are individual, coordinated and hybrid pacing."


@common.subcommand(log_format=LogFormat)
def command(
    out: Annotated[
        Path, typer.Option(help="A folder for the report, figures and data.")
    ] = _DEFAULT_OUT,
    only: Annotated[
        str | None, typer.Option(help=f"Some of {', '.join(EXPERIMENTS)}, separated by commas.")
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Fewer budget levels and repetitions.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Picks the auctions.")] = 0,
    logs: common.Logs = None,
    cluster: common.Cluster = None,
    workers: common.Workers = None,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    """Rerun the paper's experiments, and check its claims."""
    with (
        open_executor(cluster, workers) as executor,
        progress_bar("Reproducing") as progress,
    ):
        result = reproduce(
            out,
            only=common.split(only),
            quick=quick,
            seed=seed,
            logs=logs,
            executor=executor,
            progress=progress,
            **log_format,
        )
    rows = [
        (
            "holds" if claim["holds"] else "FAILS",
            f"{claim['statement']} Paper: {claim['paper']}. Ours: {claim['ours']}.",
            claim["test"],
        )
        for claim in result["claims"]
    ]
    failures = [f"Fails: {claim['statement']}" for claim in result["claims"] if not claim["holds"]]
    num_holding = len(rows) - len(failures)
    headings = ["verdict", "claim", "test and tolerance"]
    table = terminal.table("The paper's claims", headings, rows, text_columns=3)
    table.leading = 1  # A blank line between claims.
    table.columns[0].min_width = 7
    verdict = f"{num_holding} of {len(rows)} claims hold. The report is {out / 'report.html'}"
    lines = [_ALGORITHMS, *result["findings"], *result["notes"], *failures, verdict]
    return result, [table, *map(terminal.text, lines)]
