import os
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import RenderableType

from copace.envs.data.formats import LogFormat
from copace.envs.data.logs import Log, read_logs
from copace.envs.errors import InputError
from copace.envs.scenarios.builtin import normal
from copace.envs.scenarios.loading import from_document, to_toml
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
    *,
    log_format: dict[str, Any],
) -> common.Output:
    if write_scenario and write_scenario.exists():
        raise InputError(f"{write_scenario} exists already; name a new file")
    log = read_logs(logs, LogFormat(**log_format))
    summary = log.summary()
    parts = _describe(summary)
    if write_scenario:
        _write_scenario(write_scenario, log, logs, log_format)
        parts.append(
            terminal.text(
                f"Wrote {write_scenario}. Its budgets are a guess: "
                "edit rho, then run copace compare on it."
            )
        )
    return summary, parts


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
    keys = ("mean_bid", "mean_price", "total_bid", "total_price")
    bidders = [
        (name, f"{row['rows']:,}", *(amount(row[key]) for key in keys))
        for name, row in summary["advertisers"].items()
    ]
    headings = ["advertiser", "rows", *(key.replace("_", " ") for key in keys)]
    notes = list(summary["notes"])
    if len(bidders) > _MOST_ROWS_SHOWN:
        notes.append(
            f"Only the first {_MOST_ROWS_SHOWN} of {len(bidders):,} advertisers are shown; "
            "--json has all."
        )
    return [
        terminal.table("", ["file", "read as", "rows"], files, text_columns=2),
        terminal.table(
            f"{summary['rows']:,} rows, in the log's own units",
            headings,
            bidders[:_MOST_ROWS_SHOWN],
        ),
        *map(terminal.text, notes),
    ]


def _write_scenario(path: Path, log: Log, sources: list[Path], log_format: dict[str, Any]) -> None:
    tally = log.tally
    # A price is paid each round at most, so this lets the coalition afford about half of them.
    price = np.average(tally["price"], weights=tally["rows"]) if log.has_prices else 0
    usual_price = float(price) / float(tally["bid"].to_numpy().max()) if price else 0.5
    rho = float(f"{usual_price / 2 / len(log.bidders):.2g}")
    paths = [
        Path(os.path.relpath(source.resolve(), path.resolve().parent)).as_posix()
        for source in sources
    ]
    document = {
        "horizon": 20_000,
        "logs": {"path": paths, "values": "bid", "scaling": "max", **log_format},
        "outside": {"kind": "logged"} if log.has_prices else normal(0.5),
        "members": [
            {"rho": rho, "values": {"kind": "logged", "bidder": bidder}} for bidder in log.bidders
        ],
    }
    from_document(document, path.parent, log)  # Never write a scenario that would not load.
    write_files(path.parent, {path.name: to_toml(document).encode()})
