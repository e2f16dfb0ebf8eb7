"""`copace cross-play`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from copace.envs.storage import stamp, to_json, write_files
from copace.envs.tasks.builtin import task_of, task_title
from copace.envs.tasks.lookup import find_task_game
from copace.envs.tasks.task import SEED
from copace.experiments.cli import common
from copace.experiments.incentives.cross_play import DEFAULT_EPISODES, cross_play
from copace.experiments.output import incentive_tables, terminal
from copace.experiments.output.folders import hold_folder
from copace.experiments.output.plots import cross_play_figure
from copace.experiments.output.safe_text import to_csv
from copace.experiments.output.style import figure_files

CROSS_PLAY_FORMAT = 1


@common.subcommand()
def command(
    task: Annotated[str, typer.Option(help="A task's name or its file.", show_default=False)],
    policies: Annotated[str, typer.Option(help=common.POLICIES_HELP)] = "pretrained",
    episodes: Annotated[
        int | None, typer.Option(help=f"Test episodes. Default: {DEFAULT_EPISODES}.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A folder for JSON, CSV and a heat map.")] = None,
) -> common.Output:
    """Play every policy among every other, and return the results and their matrix."""
    game = find_task_game(task)
    count = min(task_of(game).episodes, DEFAULT_EPISODES) if episodes is None else episodes
    with hold_folder(out) if out else nullcontext():
        rows = cross_play(policies, task_of(game), count).to_dicts()
        document = stamp("cross-play", CROSS_PLAY_FORMAT)
        document |= {"seed": SEED, "task": task_title(game), "episodes": count, "rows": rows}
        parts = incentive_tables.cross_play_tables(document)
        if out:
            files = {"cross-play.json": to_json(document), "cross-play.csv": to_csv(rows, document)}
            write_files(
                out, files | figure_files(cross_play_figure(document), "cross-play", document)
            )
            parts.append(terminal.text(f"Saved in {out}"))
    return document, parts
