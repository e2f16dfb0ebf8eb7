"""One small made-up log, and ways to save and read logs."""

import io
from pathlib import Path

import openpyxl

from copace.envs import load_scenario
from copace.envs.data.formats import LogFormat
from copace.envs.data.logs.frequencies import read_logs

from helpers import copace

CASES = Path(__file__).parent / "cases"
HEADER = ["advertiser", "bidprice", "payprice"]
ROWS = [["Café", 1200.5, 40], ["Café", 300, 0], ["b", 0.125, 75.25]]
TOTALS = {"Café": (2, 1500.5, 40), "b": (1, 0.125, 75.25)}


def text(rows=(HEADER, *ROWS), delimiter=",", end="\n", cell=str):
    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def workbook(**sheets):
    spreadsheet = openpyxl.Workbook()
    buffer = io.BytesIO()
    for name, rows in sheets.items():
        sheet = spreadsheet.create_sheet(name)
        for row in rows:
            sheet.append(row)
    spreadsheet.save(buffer)
    return buffer.getvalue()


def saved(content, name="bids.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def summary(content, **log_format):
    return read_logs(saved(content), LogFormat(**log_format)).summary()


def totals(content, **log_format):
    bidders = summary(content, **log_format)["advertisers"]
    return {
        name: (row["rows"], row["total_bid"], row["total_price"]) for name, row in bidders.items()
    }


def ipinyou_row(width, bid, price, bidder, logtype=1):
    row = ["null"] * width
    time, at = (4, (5, 22, 23, 25)) if width > 26 else (1, (2, 19, 20, 21 if width == 22 else 22))
    row[0], row[time], row[7], row[-1] = "id", "20130606000104000", '"Mozilla \x01\r\xff', ""
    for position, entry in zip(at, (logtype, bid, price, bidder), strict=True):
        row[position] = entry
    return row


def ipinyou(rows):
    return text(rows, "\t").encode("latin-1")


def inspect(name, *flags):
    return copace("inspect", CASES / name, *flags, "--json").json()


def written(name, *flags):
    notes = inspect(name, "--write-scenario", "market.toml", *flags)["notes"]
    return load_scenario("market.toml"), " ".join(notes)


def means(result):
    return {
        name: (row["mean_bid"], row["mean_price"]) for name, row in result["advertisers"].items()
    }


def refusal(name, *flags):
    run = copace("inspect", CASES / name, *flags)
    assert run.code == 2, run.out
    return run.err
