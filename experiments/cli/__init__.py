"""The `copace` command. Each subcommand is a module here, loaded only when it is run.

May import: output, jobs, viewer, scoring, incentives, training, benchmarking, paper,
offline, auctionnet.
"""

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from importlib import import_module, metadata
from typing import Annotated

import typer

_COMMANDS = {
    "compare": "Play policies on the same auctions and measure them alike.",
    "view": "Write one episode as a page, with policies side by side.",
    "train": "Train a policy, save the run, and compare it with the baselines.",
    "benchmark": "Rank policies on the tasks, or on the fixed suite of markets.",
    "exploitability": "Find what one member gains by cheating on a policy.",
    "cross-play": "Play each policy in one seat among each other.",
    "tasks": "List the benchmark's tasks.",
    "record": "Write a policy's episodes as a data set for offline RL.",
    "replay-auctionnet": "Score a policy on a logged day of AuctionNet.",
    "reproduce": "Rerun the paper's experiments and check its claims.",
    "equilibrium": "Solve for what IP, CP and HP converge to.",
    "scenarios": "List the built-in scenarios, or print one as TOML.",
    "inspect": "Show what is understood of a bid log.",
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"copace {metadata.version('copace')}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Budgeted auctions for reinforcement learning."""


def _reserve_stdout() -> None:
    """Leave only `sys.stdout` on the real stdout. Workers and C code then write to stderr."""
    if sys.stdout and sys.stderr:  # Either may have been closed.
        sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors="replace")
        os.dup2(2, 1)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, on `arguments` or else on those of the process, and exit."""
    # Imports make many objects that never die. Collecting among them costs half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    owns_process = arguments is None
    if owns_process:
        _reserve_stdout()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_top)
    for name, summary in _COMMANDS.items():
        if arguments[:1] == [name]:
            module = import_module(f"{__name__}.{name.replace('-', '_')}")
            usual = import_module(f"{__name__}.help").GroupedHelpCommand
            command_class = getattr(module, "COMMAND_CLASS", usual)
            app.command(name, help=summary, cls=command_class)(module.command)
        else:  # A placeholder, for the list in --help.
            app.command(name, help=summary, short_help=summary)(lambda: None)
    # A subcommand points sys.stdout at stderr for good, which only a caller needs undone.
    with nullcontext() if owns_process else redirect_stdout(sys.stdout):
        app(arguments, prog_name="copace")
