"""`copace view`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from copace.envs import limits
from copace.envs.auctionnet.task import HINDSIGHT
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.scenario import Scenario
from copace.envs.storage import prepare_folder
from copace.envs.tasks.builtin import BuiltinTask, find_task, full_name
from copace.envs.tasks.task import Task
from copace.experiments.cli import common
from copace.experiments.output import terminal
from copace.experiments.scoring.episode_page import episode_page
from copace.experiments.scoring.evaluation import EvaluationSet
from copace.experiments.scoring.lineups import MarketLineup, TaskLineup, plan_comparison
from copace.experiments.viewer.page import check_path, check_viewable

_POLICIES_HELP = (
    f"{common.POLICIES_HELP} At most 4. Default: hp,ip, or a task's scripted policy and pace-rule."
)


@common.subcommand(log_format=LogFormat)
def command(
    scenario: common.ScenarioName = None,
    policies: Annotated[str | None, typer.Option(help=_POLICIES_HELP)] = None,
    task: common.TaskName = None,
    episode: Annotated[int, typer.Option(help="Which of compare's episodes, from 0.")] = 0,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("episode.html"),
    seed: Annotated[int, typer.Option(help="Picks the auctions.")] = 0,
    horizon: common.Horizon = None,
    rho: common.Rho = None,
    logs: common.Logs = None,
    split: common.Split = None,
    apart: common.Apart = False,
    seat: common.Seat = None,
    others: common.Others = None,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    """Play one episode, write its page, and return where it is."""
    out = check_path(out)
    number = limits.check_count("episode", episode, limits.EPISODES - 1, least=0)
    market = common.scenario_unless_task(task, scenario, horizon, rho, logs, log_format)
    chosen_task = None if task is None else find_task(task)
    if HINDSIGHT in common.split(policies):
        raise InputError(f"{HINDSIGHT} is the best of many plays, so it has no episode to show")
    listed = _default_policies(chosen_task) if policies is None else policies
    lineup: MarketLineup | TaskLineup
    if chosen_task and not isinstance(chosen_task.scenario, Scenario):
        if apart or seat is not None or others is not None:
            raise InputError(f"--apart, --seat and --others cannot go with {chosen_task.name}")
        lineup = TaskLineup(chosen_task, listed)
        split = split or "train"
        episodes = episode_keys(seed, [number], split)
        evaluation_set = EvaluationSet(chosen_task.scenario, seed, split, episodes)
    else:
        lineup, evaluation_set = plan_comparison(
            market,
            listed,
            episodes=1,
            seed=seed,
            split=split,
            apart=apart,
            seat=seat,
            others=others,
            task=chosen_task,
        )
    check_viewable(len(lineup.rows))
    prepare_folder(out.parent)

    built = lineup.build()
    settings: dict[str, Any] = {} if chosen_task is None else {"task": full_name(chosen_task)}
    if seat is not None:
        settings |= {"seat": seat, "others": others or "ip"}
    page = episode_page(
        {name: seeds[0] for name, seeds in built.items()},
        evaluation_set,
        number,
        settings,
        num_seeds={name: len(seeds) for name, seeds in built.items()},
    )
    page.save(out)
    size = out.stat().st_size
    document = {"out": str(out), "bytes": size, "policies": list(built), "episode": number}
    return document, [terminal.text(f"Saved in {out} ({size / 1e6:.1f} MB). Open it in a browser.")]


def _default_policies(task: Task | None) -> list[str]:
    if task is None:
        return ["hp", "ip"]
    return [task.scripted, "pace-rule"] if isinstance(task, BuiltinTask) else ["pace-rule"]
