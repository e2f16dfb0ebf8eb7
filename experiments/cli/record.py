"""`copace record`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from copace.envs.data.formats import LogFormat
from copace.envs.seating import Pool
from copace.experiments.cli import common
from copace.experiments.offline.run import DEFAULT_POLICY, record
from copace.experiments.output import terminal
from copace.experiments.output.progress import progress_bar
from copace.experiments.scoring.play import DEFAULT_EPISODES

_POLICY_HELP = (
    "A baseline, a run folder or module:name. Of several, separated by commas, one is drawn for "
    "each episode. Default: hp, or a task's scripted policy."
)
_FORMAT_HELP = "arrays: .npy files, which need no Minari. auctionnet: its trajectory file."
_NOISE_HELP = (
    "From 0 to 1: the standard deviation of a continuous action, in halves of its range, or the "
    "probability that a discrete one is random."
)
_RELATIVE_NOISE_HELP = "Instead of --noise: the standard deviation of each bid, as a share of it."


@common.subcommand(log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    policy: Annotated[str | None, typer.Option(help=_POLICY_HELP)] = None,
    task: common.TaskName = None,
    episodes: common.Episodes = None,
    out: Annotated[Path, typer.Option(help="The data set goes into a new folder here.")] = Path(
        "results/datasets"
    ),
    noise: Annotated[float, typer.Option(help=_NOISE_HELP)] = 0.0,
    relative_noise: Annotated[float, typer.Option(help=_RELATIVE_NOISE_HELP)] = 0.0,
    format: Annotated[
        Literal["minari", "arrays", "auctionnet"], typer.Option(help=_FORMAT_HELP)
    ] = "minari",
    seed: Annotated[int, typer.Option(help="Picks the auctions and the noise.")] = 0,
    split: Annotated[
        Literal["train", "validation", "test"], typer.Option(help="Whose episodes.")
    ] = "train",
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    seat: common.Seat = None,
    others: common.Others = None,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    """Record the data set, and return its summary and a few lines about it."""
    market = common.scenario_unless_task(task, scenario, horizon, rho, logs, log_format)
    named: Any = DEFAULT_POLICY if policy is None else common.one_or_several(policy)
    with progress_bar("Recording") as progress:
        summary = record(
            market,
            Pool(named) if isinstance(named, list) else named,
            out=out,
            episodes=DEFAULT_EPISODES if episodes is None else episodes,
            seed=seed,
            split=split,
            noise=noise,
            format=format,
            progress=progress,
            task=task,
            relative_noise=relative_noise,
            **common.seating(seat, others),
        )
    lines = [
        f"{summary['dataset']}: {summary['trajectories']:,} trajectories, one for each member and "
        f"episode, and {summary['steps']:,} steps. Their mean return is "
        f"{summary['mean_return']:.4g}.",
        *summary["notes"],
        f"Saved in {out / summary['dataset']}",
    ]
    return summary, [terminal.text(line) for line in lines]
