"""`copace view`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from copace.envs import limits
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.game import Game
from copace.envs.storage import prepare_folder
from copace.envs.tasks.builtin import details_of
from copace.envs.tasks.lookup import find_game
from copace.experiments.cli import common
from copace.experiments.incentives.page import deviation_page
from copace.experiments.output import terminal
from copace.experiments.scoring.entrants import build_entrants, default_split, find_entrants
from copace.experiments.scoring.episode_page import episode_page
from copace.experiments.scoring.play import EvaluationSet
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
    deviation: Annotated[
        bool,
        typer.Option("--deviation", help="Show one policy beside the best way to cheat on it."),
    ] = False,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    """Play one episode, write its page, and return where it is."""
    out = check_path(out)
    number = limits.check_count("episode", episode, limits.EPISODES - 1, least=0)
    market = common.scenario_unless_task(task, scenario, horizon, rho, logs, log_format)
    game = find_game(market, task, apart=apart, **common.seating(seat, others))
    defaults = _default_policies(game)[: 1 if deviation else None]
    entrants = find_entrants(defaults if policies is None else policies, game)
    if deviation and len(entrants) > 1:
        raise InputError("--deviation shows one policy, so --policies must name one")
    evaluation_set = EvaluationSet.of(game, 1, seed, split or default_split(entrants, game))
    check_viewable(len(entrants))
    prepare_folder(out.parent)

    if deviation:
        page = deviation_page(*next(iter(entrants.items())), evaluation_set, number)
    else:
        built = {name: seeds[0] for name, seeds in build_entrants(entrants, game).items()}
        num_seeds = {name: len(seeds) for name, seeds in entrants.items()}
        page = episode_page(built, evaluation_set, number, num_seeds)
    page.save(out)
    size = out.stat().st_size
    document = {"out": str(out), "bytes": size, "policies": list(entrants), "episode": number}
    return document, [terminal.text(f"Saved in {out} ({size / 1e6:.1f} MB). Open it in a browser.")]


def _default_policies(game: Game) -> list[str]:
    if game.task is None and game.yardstick:
        return ["hp", "ip"]
    scripted = game.task and details_of(game.task).scripted
    return [scripted, "pace-rule"] if scripted else ["pace-rule"]
