"""What the subcommands share: flags, errors, progress and output."""

import functools
import inspect
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TextIO, get_type_hints

import typer
from rich.console import Console, RenderableType

from copace.envs.errors import InputError
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import Schema
from copace.envs.seating import ROTATING
from copace.envs.tasks.lookup import DEFAULT_SCENARIO, refuse_task_as_scenario
from copace.experiments.jobs.runner import EntrantFailure
from copace.experiments.output import comparison_tables, terminal
from copace.experiments.output.safe_text import printable

Output = tuple[dict[str, Any], list[RenderableType] | str]  # For --json, and for people.


def _parse_count(text: str) -> int:
    has_separators = re.fullmatch(r"\d{1,3}(,\d{3})+", str(text))
    return int(text.replace(",", "") if has_separators else text)


ScenarioName = Annotated[
    str | None,
    typer.Argument(
        help="A built-in name or a TOML file. Default: symmetric.",
        metavar="SCENARIO",
        show_default=False,
    ),
]
Horizon = Annotated[
    int | None,
    typer.Option(
        parser=_parse_count,
        metavar="INTEGER",
        help="Rounds in an episode, instead of the scenario's.",
    ),
]
Rho = Annotated[
    float | None,
    typer.Option(help="Every member's budget per round, or its mean where it is drawn."),
]
Logs = Annotated[
    list[Path] | None,
    typer.Option(
        help="A bid log, or a folder of them. Can be repeated.", metavar="PATH", readable=False
    ),
]
Episodes = Annotated[
    int | None,
    typer.Option(
        parser=_parse_count,
        metavar="INTEGER",
        help="Episodes to evaluate on. Default: 20, or a trace's, once each.",
    ),
]
TaskName = Annotated[
    str | None,
    typer.Option(help="Play a task's market under its rules: its name or its file."),
]
Split = Annotated[
    Literal["train", "validation", "test"] | None,
    typer.Option(help="Default: test for a from_model policy or a trace that has one."),
]
Apart = Annotated[
    bool,
    typer.Option(
        "--apart",
        help="Decentralised execution: each member gets its own copy of the policy.",
    ),
]
Seat = Annotated[
    str | None,
    typer.Option(metavar="SEATS", help="Each policy plays only these members, such as 0 or 0,1."),
]
Others = Annotated[
    str | None,
    typer.Option(help="Who plays the rest: one policy, or a,b,... for each seat. Default: ip."),
]
Details = Annotated[
    bool, typer.Option("--details", help="Also show members, budgets and how each policy plays.")
]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Workers = Annotated[int | None, typer.Option(help="Local processes. Default: one a core.")]
POLICIES_HELP = (
    "Separated by commas: baselines, run folders, module:name, file.py:name or, in a task, "
    "pretrained. NAME=policy renames one."
)


def scenario_from(
    name: str | None,
    horizon: int | None,
    rho: float | None,
    logs: list[Path] | None,
    log_format: dict[str, Any],
) -> Scenario:
    """Return the scenario that the flags describe. Logs alone get the paper's recipe for logs."""
    refuse_task_as_scenario(name)
    scenario = load_scenario(
        name or ("ipinyou" if logs else "symmetric"),
        horizon=horizon,
        rho=rho,
        logs=logs,
        **log_format,
    )
    if logs and not name:
        note = (
            "The outside bid and the budgets are the paper's. "
            "copace inspect --write-scenario gives a file to edit."
        )
        return scenario.replace(name="logs", notes=(*scenario.notes, note))
    return scenario


def scenario_unless_task(
    task: str | None,
    name: str | None,
    horizon: int | None,
    rho: float | None,
    logs: list[Path] | None,
    log_format: dict[str, Any],
) -> ScenarioLike:
    """Return what `scenario_from` does, or with --task the default that stands for no scenario."""
    if task is None:
        return scenario_from(name, horizon, rho, logs, log_format)
    if log_format or any(flag is not None for flag in (name, horizon, rho, logs)):
        raise InputError(
            "a task has its own market, so --task cannot go with a scenario, --horizon, --rho "
            "or --logs"
        )
    return DEFAULT_SCENARIO


def comparison_output(summary: dict[str, Any], details: bool) -> list[RenderableType]:
    """Return a comparison's tables: the first one alone, or with `details` all of them."""
    if details:
        return comparison_tables.in_full(summary)
    hint = terminal.text("--details shows every interval, the members, and how each policy plays.")
    return [*comparison_tables.overview(summary), hint]


def split(listed: str | None) -> list[str]:
    """Return the entries of a flag's comma-separated list."""
    return [part.strip() for part in (listed or "").split(",") if part.strip()]


def seating(seat: str | None, others: str | None) -> dict[str, Any]:
    """Return the arguments `seats` and `others`, where --seat and --others give them."""
    arguments: dict[str, Any] = {}
    if seat is not None:
        try:
            arguments["seats"] = seat if seat == ROTATING else [int(part) for part in split(seat)]
        except ValueError:
            raise InputError(f"--seat takes numbers, separated by commas, not {seat!r}") from None
    if others is not None:
        arguments["others"] = one_or_several(others)
    return arguments


def one_or_several(policies: str) -> str | list[str]:
    """Return a flag's policy, or a list if it names several. A folder's name may have a comma."""
    is_one = "," not in policies or os.path.isdir(policies)  # noqa: PTH112 (never raises)
    return policies if is_one else split(policies)


def _flag(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _schema_flags(schema: type[Schema]) -> list[inspect.Parameter]:
    """Make an optional flag of each field, so that a setting is declared and documented once."""
    hints = get_type_hints(schema)
    flags = []
    for name, field in schema.model_fields.items():
        help_text = field.description or ""
        if "Default:" not in help_text and field.default is not None:
            help_text += f" Default: {field.default}."
        option = typer.Option(help=help_text, show_default=False)
        flags.append(_flag(name, Annotated[hints[name] | None, option], None))
    return flags


def _expand_home(argument: Any) -> Any:
    """A shell leaves the ~ of --out=~/results as it is."""
    return Path(os.path.expanduser(argument)) if isinstance(argument, Path) else argument  # noqa: PTH111


def subcommand(**groups: type[Schema]) -> Callable[[Callable[..., Output]], Callable[..., None]]:
    """Return a decorator that makes a function a subcommand, with --json and error handling.

    Args:
        **groups: For a parameter of the function, a schema. Each of its fields becomes a flag, and
            the parameter receives a dict of those that were given.
    """

    def decorate(function: Callable[..., Output]) -> Callable[..., None]:
        @functools.wraps(function)
        def run(as_json: bool, **arguments: Any) -> None:
            for parameter, schema in groups.items():
                flags = {name: arguments.pop(name) for name in schema.model_fields}
                arguments[parameter] = {
                    name: value for name, value in flags.items() if value is not None
                }
            arguments = {name: _expand_home(value) for name, value in arguments.items()}
            # What a user's code prints, even at exit, must not end up beside the JSON.
            stdout, sys.stdout = sys.stdout, sys.stderr
            output, failures = _call_guarded(function, arguments)
            if stdout:
                _print_output(output, as_json, stdout)
            _exit_if_failed(failures)

        declared = inspect.signature(function).parameters.values()
        parameters = [parameter for parameter in declared if parameter.name not in groups]
        json_option = typer.Option("--json", help="Print one JSON document instead.")
        parameters.append(_flag("as_json", Annotated[bool, json_option], False))
        for schema in groups.values():
            parameters += _schema_flags(schema)
        # Typer reads the flags from these.
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        del run.__wrapped__
        return run

    return decorate


def _print_output(output: Output, as_json: bool, stdout: TextIO) -> None:
    document, readable = output
    # The terminal's encoding may lack ± or a user's name.
    if isinstance(stdout, io.TextIOWrapper):
        is_file = isinstance(readable, str)
        stdout.reconfigure(encoding="utf-8" if is_file else None, errors="replace")
    if as_json:
        print(json.dumps(document, indent=1, allow_nan=False), file=stdout)
    elif isinstance(readable, str):
        stdout.write(readable)
    else:
        terminal.show(readable, Console(file=stdout))
    stdout.flush()  # The table comes before any failure, even where both streams go to one file.


def _exit_if_failed(failures: list[str]) -> None:
    if not failures:
        return
    for failure in failures:
        for line in f"Error: {failure}".split("\n"):
            print(printable(line), file=sys.stderr)
    raise typer.Exit(1)


def _call_guarded(
    function: Callable[..., Output], arguments: dict[str, Any]
) -> tuple[Output, list[str]]:
    """Return the function's output, and the failures of any entrants.

    Warnings and errors are shown as one line each. Bad input exits with code 2.
    """
    failures = []
    show_other_warning = warnings.showwarning

    def show_warning(
        message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any
    ) -> None:
        if category is EntrantFailure:
            failures.append(str(message))
        elif issubclass(category, UserWarning):
            print(f"Warning: {printable(str(message))}", file=sys.stderr)
        else:
            show_other_warning(message, category, *args, **kwargs)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            warnings.simplefilter("always", EntrantFailure)  # The exit code depends on it.
            return function(**arguments), failures
    except (InputError, OSError) as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        raise typer.Exit(2) from None
    except MemoryError:
        print(
            "Error: there is not enough memory; use fewer episodes, members or rounds",
            file=sys.stderr,
        )
        raise typer.Exit(2) from None
