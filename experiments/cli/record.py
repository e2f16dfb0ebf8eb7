from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from copace.envs.data.formats import LogFormat
from copace.experiments.cli import common
from copace.experiments.offline.run import record
from copace.experiments.output import terminal
from copace.experiments.scoring.comparison import DEFAULT_EPISODES

_NOISE_HELP = (
    "From 0 to 1: the deviation of a continuous action, in halves of its range, or the chance "
    "that a discrete one is random."
)


@common.subcommand(log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    policy: Annotated[str, typer.Option(help="A baseline, a run folder or module:name.")] = "hp",
    episodes: Annotated[
        int | None, typer.Option(help="Episodes to play. Default: 20, or a trace's.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The data set goes into a new folder here.")] = Path(
        "results/datasets"
    ),
    noise: Annotated[float, typer.Option(help=_NOISE_HELP)] = 0.0,
    format: Annotated[
        Literal["minari", "arrays"], typer.Option(help="arrays: .npy files, which need no Minari.")
    ] = "minari",
    seed: Annotated[int, typer.Option(help="Picks the auctions and the noise.")] = 0,
    split: Annotated[Literal["train", "test"], typer.Option(help="Whose episodes.")] = "train",
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    with common.progress_bar("Recording") as progress:
        summary = record(
            common.scenario_from(scenario, horizon, rho, logs, log_format),
            policy,
            out=out,
            episodes=DEFAULT_EPISODES if episodes is None else episodes,
            seed=seed,
            split=split,
            noise=noise,
            format=format,
            progress=progress,
        )
    lines = (
        f"{summary['dataset']}: {summary['trajectories']:,} trajectories, one for each member and "
        f"episode, and {summary['steps']:,} steps. Their mean return is "
        f"{summary['mean_return']:.4g}.",
        f"Saved in {out / summary['dataset']}",
    )
    return summary, [*map(terminal.text, lines)]
