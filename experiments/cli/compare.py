"""`copace compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from copace.envs.data.formats import LogFormat
from copace.experiments.cli import common
from copace.experiments.output import terminal
from copace.experiments.scoring.comparison import DEFAULT_POLICIES, compare
from copace.experiments.scoring.play import DEFAULT_EPISODES

_POLICIES_HELP = (
    f"{common.POLICIES_HELP} Default: {','.join(DEFAULT_POLICIES)}, or a task's own rows."
)


@common.subcommand(log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    policies: Annotated[str | None, typer.Option(help=_POLICIES_HELP)] = None,
    task: common.TaskName = None,
    episodes: common.Episodes = None,
    seed: Annotated[int, typer.Option(help="Picks the auctions.")] = 0,
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    out: Annotated[Path | None, typer.Option(help="A folder for JSON, CSV and a plot.")] = None,
    split: common.Split = None,
    apart: common.Apart = False,
    seat: common.Seat = None,
    others: common.Others = None,
    details: common.Details = False,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    """Compare the policies, and return the summary and its tables."""
    summary = compare(
        common.scenario_unless_task(task, scenario, horizon, rho, logs, log_format),
        DEFAULT_POLICIES if policies is None else policies,
        episodes=DEFAULT_EPISODES if episodes is None else episodes,
        seed=seed,
        out=out,
        split=split,
        apart=apart,
        task=task,
        **common.seating(seat, others),
    ).summary
    parts = common.comparison_output(summary, details)
    if out:
        parts.append(terminal.text(f"Saved in {out}"))
    return summary, parts
