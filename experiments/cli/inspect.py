"""`copace inspect`: show how a log is read, and write a scenario from it."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import RenderableType

from copace.envs.data.column_names import quote_list
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.logs.frequencies import read_logs
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import to_toml
from copace.envs.scenarios.templates import market_template, replay_template
from copace.envs.storage import write_files
from copace.experiments.cli import common
from copace.experiments.output import terminal

_MAX_ADVERTISERS_SHOWN = 50


@common.subcommand(log_format=LogFormat)
def command(
    logs: Annotated[
        list[Path], typer.Argument(help="Files or folders.", metavar="LOG...", readable=False)
    ],
    write_scenario: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a scenario to start from.")
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Make that scenario a replay, in time order.")
    ] = False,
    key: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A key of the replay, such as episodes=1000. Can be repeated.",
        ),
    ] = None,
    *,
    log_format: dict[str, Any],
) -> common.Output:
    """Return what was understood of the logs, and write a scenario from them if asked to."""
    target = write_scenario and write_scenario.expanduser()
    if target and target.exists():
        raise InputError(f"{target} exists already; name a new file")
    if (replay and not target) or (key and not replay):
        raise InputError("--key needs --replay, and --replay needs --write-scenario FILE")
    trace_keys = dict(map(_parse_key, key or ()))
    paths = as_sources(logs)
    settings = LogFormat(**log_format)
    log = read_logs(paths, settings, needs_bid="value" not in trace_keys)
    summary = log.summary()
    output = [_files_table(summary), _advertisers_table(summary)]
    output += map(terminal.text, _log_notes(summary))
    if target:
        if replay:
            document, notes = replay_template(log, paths, settings, target.parent, trace_keys)
        else:
            document, notes = market_template(log, paths, settings, target.parent)
        write_files(target.parent, {target.name: to_toml(document).encode()})
        notes = [note for note in notes if note not in summary["notes"]]
        notes.append(f"Wrote {target}. Check it, then run copace compare on it.")
        summary["notes"] += notes
        output += map(terminal.text, notes)
    return summary, output


def _parse_key(argument: str) -> tuple[str, Any]:
    """Split NAME=VALUE. The value is TOML, or else a bare word."""
    name, equals, text = argument.partition("=")
    if not equals:
        raise InputError(f"--key takes NAME=VALUE, not {argument!r}")
    try:
        return name.strip(), tomllib.loads(f"key = {text}")["key"]
    except tomllib.TOMLDecodeError:
        return name.strip(), text.strip()


def _files_table(summary: dict[str, Any]) -> RenderableType:
    rows = []
    for file in summary["files"]:
        columns = ", ".join(f"{kind} = {heading}" for kind, heading in file["columns"].items())
        rows.append((Path(file["path"]).name, f"{file['layout']}: {columns}", f"{file['rows']:,}"))
    return terminal.table("", ["file", "read as", "rows"], rows, text_columns=2)


def _advertisers_table(summary: dict[str, Any]) -> RenderableType:
    """Return the table of advertisers, or only its title if the log names none."""
    title = f"{summary['rows']:,} rows"
    if summary["auctions"]:
        title += f", {summary['auctions']:,} auctions"
    if summary["mean_price"] is not None:
        title += f", mean price {_format_amount(summary['mean_price'])}"
    title += ", in the log's own units"
    advertisers = summary["advertisers"]
    if not advertisers:
        return terminal.text(title)
    keys = ["mean_bid", "mean_price", "total_bid", "total_price"]
    if any("mean_value" in figures for figures in advertisers.values()):
        keys.insert(0, "mean_value")
    rows = [
        (name, f"{figures['rows']:,}", *(_format_amount(figures[key]) for key in keys))
        for name, figures in advertisers.items()
    ]
    headings = ["advertiser", "rows", *(key.replace("_", " ") for key in keys)]
    return terminal.table(title, headings, rows[:_MAX_ADVERTISERS_SHOWN])


def _format_amount(amount: float | None) -> str:
    if amount is None:
        return terminal.DASH
    return f"{amount:,.10g}" if amount.is_integer() else f"{amount:,.6g}"


def _log_notes(summary: dict[str, Any]) -> list[str]:
    notes = list(summary["notes"])
    unused = dict.fromkeys(heading for file in summary["files"] for heading in file["unused"])
    if unused:
        notes.insert(0, f"Columns not used: {quote_list(list(unused))}.")
    num_advertisers = len(summary["advertisers"])
    if num_advertisers > _MAX_ADVERTISERS_SHOWN:
        notes.append(
            f"Only the first {_MAX_ADVERTISERS_SHOWN} of {num_advertisers:,} advertisers are "
            "shown; --json has all."
        )
    return notes
