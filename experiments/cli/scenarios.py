"""`copace scenarios`: list the built-in scenarios, or print one as TOML."""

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
    """List the built-in scenarios, or print one as TOML."""
    if name is None:
        summaries = {key: summary for key, (summary, _) in BUILT_IN.items()}
        table = terminal.table("", ["scenario", ""], summaries.items(), text_columns=2)
        table.columns[0].no_wrap = True
        hint = terminal.text("To edit one: copace scenarios symmetric > my.toml")
        return {"scenarios": summaries}, [table, hint]
    scenario = TASKS[name].scenario if name in TASKS else load_scenario(name)
    document = scenario.settings()
    if name in BUILT_IN and "logs" in built_in(name):
        # Keep [logs] unresolved, so that the user can point it at other files.
        document = {
            "horizon": document["horizon"],
            **built_in(name),
            "logs": {"path": []},
            "pacing": document["pacing"],
        }
    # Empty keys are left out. So is the name: an edited copy is named after its file.
    document = {
        key: value for key, value in document.items() if value not in ([], 0.0) and key != "name"
    }
    return document, to_toml(document)
