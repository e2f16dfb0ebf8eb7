from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from copace.envs.data.formats import LogFormat
from copace.experiments.cli import common
from copace.experiments.output import terminal
from copace.experiments.scoring.comparison import DEFAULT_EPISODES, DEFAULT_POLICIES, compare


@common.subcommand(log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    policies: Annotated[str, typer.Option(help=common.POLICIES_HELP)] = ",".join(DEFAULT_POLICIES),
    episodes: common.Episodes = None,
    seed: Annotated[int, typer.Option(help="Picks the auctions.")] = 0,
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    out: Annotated[Path | None, typer.Option(help="A folder for JSON, CSV and a plot.")] = None,
    split: Annotated[
        Literal["train", "test"] | None,
        typer.Option(help="Default: test for a from_model policy or a trace that has one."),
    ] = None,
    apart: Annotated[
        bool, typer.Option("--apart", help="Give each member a copy, which sees only its row.")
    ] = False,
    seat: Annotated[int | None, typer.Option(help="Each policy plays this member alone.")] = None,
    others: Annotated[
        str | None, typer.Option(help="The policy of the other members. Default: ip.")
    ] = None,
    details: common.Details = False,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    summary = compare(
        common.scenario_from(scenario, horizon, rho, logs, log_format),
        policies,
        episodes=DEFAULT_EPISODES if episodes is None else episodes,
        seed=seed,
        out=out,
        split=split,
        apart=apart,
        seat=seat,
        others=others,
    ).summary
    saved = [terminal.text(f"Saved in {out}")] if out else []
    return summary, [*common.comparison_output(summary, details), *saved]
