import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import RenderableType

from copace.envs.data.columns.headings import list_headings
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.logs.reader import read_logs
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import to_toml
from copace.envs.scenarios.templates import draft_market, draft_replay
from copace.envs.storage import write_files
from copace.experiments.cli import common
from copace.experiments.output import terminal

_MOST_ROWS_SHOWN = 50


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
    target = write_scenario and write_scenario.expanduser()
    if target and target.exists():
        raise InputError(f"{target} exists already; name a new file")
    if (replay and not target) or (key and not replay):
        raise InputError("--key needs --replay, and --replay needs --write-scenario FILE")
    keys, sources = dict(map(_parse_key, key or ())), as_sources(logs)
    log = read_logs(sources, LogFormat(**log_format))
    summary = log.summary()
    parts = _describe(summary)
    if target:
        document, notes = (
            draft_replay(log, sources, log_format, keys, target.parent)
            if replay
            else draft_market(log, sources, log_format, target.parent)
        )
        write_files(target.parent, {target.name: to_toml(document).encode()})
        notes = [note for note in notes if note not in summary["notes"]]
        notes.append(f"Wrote {target}. Check it, then run copace compare on it.")
        summary["notes"] += notes
        parts += map(terminal.text, notes)
    return summary, parts


def _parse_key(given: str) -> tuple[str, Any]:
    """The value is TOML, or else a bare word."""
    name, equals, text = given.partition("=")
    if not equals:
        raise InputError(f"--key takes NAME=VALUE, not {given!r}")
    try:
        return name.strip(), tomllib.loads(f"key = {text}")["key"]
    except tomllib.TOMLDecodeError:
        return name.strip(), text.strip()


def _describe(summary: dict[str, Any]) -> list[RenderableType]:
    def reading(file: dict[str, Any]) -> str:
        return f"{file['layout']}: " + ", ".join(
            f"{role} = {column}" for role, column in file["columns"].items()
        )

    def amount(number: float | None) -> str:
        return (
            terminal.DASH
            if number is None
            else f"{number:,.10g}"
            if number.is_integer()
            else f"{number:,.6g}"
        )

    files = [
        (Path(file["path"]).name, reading(file), f"{file['rows']:,}") for file in summary["files"]
    ]
    keys = ["mean_bid", "mean_price", "total_bid", "total_price"]
    if any("mean_value" in row for row in summary["advertisers"].values()):
        keys.insert(0, "mean_value")
    bidders = [
        (name, f"{row['rows']:,}", *(amount(row[key]) for key in keys))
        for name, row in summary["advertisers"].items()
    ]
    headings = ["advertiser", "rows", *(key.replace("_", " ") for key in keys)]
    notes = list(summary["notes"])
    unused = dict.fromkeys(name for file in summary["files"] for name in file["unused"])
    if unused:
        notes.insert(0, f"Columns not used: {list_headings(list(unused))}.")
    if len(bidders) > _MOST_ROWS_SHOWN:
        notes.append(
            f"Only the first {_MOST_ROWS_SHOWN} of {len(bidders):,} advertisers are shown; "
            "--json has all."
        )
    auctions = f", {summary['auctions']:,} auctions" if summary["auctions"] else ""
    price = "" if summary["mean_price"] is None else f", mean price {amount(summary['mean_price'])}"
    title = f"{summary['rows']:,} rows{auctions}{price}, in the log's own units"
    return [
        terminal.table("", ["file", "read as", "rows"], files, text_columns=2),
        terminal.table(title, headings, bidders[:_MOST_ROWS_SHOWN])
        if bidders
        else terminal.text(title),
        *map(terminal.text, notes),
    ]
