from pathlib import Path
from typing import Annotated, Any

import typer

from copace.envs.data.formats import LogFormat
from copace.experiments.cli import common
from copace.experiments.output import terminal
from copace.experiments.scoring.comparison import DEFAULT_EPISODES, DEFAULT_POLICIES, compare


@common.subcommand(log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    policies: Annotated[str, typer.Option(help=common.POLICIES_HELP)] = ",".join(DEFAULT_POLICIES),
    episodes: common.Episodes = DEFAULT_EPISODES,
    seed: Annotated[int, typer.Option(help="Picks the auctions.")] = 0,
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    out: Annotated[Path | None, typer.Option(help="A folder for JSON, CSV and a plot.")] = None,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    market = common.scenario_from(scenario, horizon, rho, logs, log_format)
    summary = compare(market, policies, episodes=episodes, seed=seed, out=out).summary
    saved = [terminal.text(f"Saved in {out}")] if out else []
    return summary, [*terminal.comparison_tables(summary), *saved]
