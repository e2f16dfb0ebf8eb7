from typing import Annotated

import typer

from copace.envs.scenarios.builtin import BUILT_IN
from copace.envs.scenarios.loading import built_in, load_scenario, to_toml
from copace.envs.tasks.builtin import TASKS
from copace.experiments.cli import common
from copace.experiments.output import terminal


@common.subcommand()
def command(
    name: Annotated[
        str | None,
        typer.Argument(help="Print this scenario, or task's, as TOML, to edit.", metavar="NAME"),
    ] = None,
) -> common.Output:
    if name is None:
        summaries = {name: summary for name, (summary, _) in BUILT_IN.items()}
        table = terminal.table("", ["scenario", ""], summaries.items(), text_columns=2)
        table.columns[0].no_wrap = True
        return {"scenarios": summaries}, [
            table,
            terminal.text("To edit one: copace scenarios symmetric > my.toml"),
        ]
    document = (TASKS[name].scenario if name in TASKS else load_scenario(name)).settings()
    if name in BUILT_IN and "logs" in (source := built_in(name)):
        # As written, so that it can be pointed at one's own files.
        document = {
            "horizon": document["horizon"],
            **source,
            "logs": {"path": []},
            "pacing": document["pacing"],
        }
    # An edited copy is another market, and takes the name of its file.
    document = {
        key: value for key, value in document.items() if value not in ([], 0.0) and key != "name"
    }
    return document, to_toml(document)
