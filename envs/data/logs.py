"""Bid logs, boiled down to how often each bidder bid and paid each amount."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from copace.envs.data import amounts, ipinyou, log_columns
from copace.envs.data.formats import LogFormat
from copace.envs.data.layouts import normalise
from copace.envs.data.tables import Table, read_table
from copace.envs.errors import InputError

Paths = str | Path | Sequence[str | Path]
_TABLE_NAME = re.compile(r"\.(csv|tsv|txt|log|parquet|pq|xlsx|gz|bz2)$", re.IGNORECASE)
_NOT_IMPRESSIONS = {"2": "click", "3": "conversion"}
_TOTALS = ("total", "totals", "grandtotal", "sum")


@dataclass(frozen=True)
class Log:
    # Columns: bidder, bid, price (null if the log has none) and rows.
    tally: pl.DataFrame
    files: tuple[dict[str, Any], ...] = ()  # what was understood of each
    notes: tuple[str, ...] = ()

    @property
    def bidders(self) -> list[str]:
        return sorted(self.tally["bidder"].unique())

    @property
    def has_prices(self) -> bool:
        return not self.tally["price"].has_nulls()

    def summary(self) -> dict[str, Any]:
        """Totals in the log's own units."""
        rows = pl.col("rows")
        totals = self.tally.group_by("bidder", maintain_order=True).agg(
            rows.sum(),
            mean_bid=(pl.col("bid") * rows).sum() / rows.sum(),
            mean_price=(pl.col("price") * rows).sum() / rows.sum() if self.has_prices else None,
            total_bid=(pl.col("bid") * rows).sum(),
            total_price=(pl.col("price") * rows).sum() if self.has_prices else None,
            max_bid=pl.col("bid").max(),
        )
        return {
            "rows": self.tally["rows"].sum(),
            "skipped_rows": sum(file["skipped_rows"] for file in self.files),
            "advertisers": {row.pop("bidder"): row for row in totals.sort("bidder").to_dicts()},
            "files": list(self.files),
            "notes": list(self.notes),
        }


def sample_log() -> Log:
    """The bid frequencies of the iPinYou sample."""
    bids = [
        (who, bid, n) for who, counts in ipinyou.SAMPLE_BIDS.items() for bid, n in counts.items()
    ]
    schema = {"bidder": pl.String, "bid": pl.Float64, "rows": pl.Int64}
    tally = pl.DataFrame(bids, schema=schema, orient="row").with_columns(
        price=pl.lit(None, pl.Float64)
    )
    note = (
        "No logs were given, so this uses the price frequencies of a sample of 42,000 iPinYou "
        "Season 2 training impressions. The paper used the test file."
    )
    return Log(tally, notes=(note,))


def read_logs(paths: Paths, log_format: LogFormat) -> Log:
    files, notes = _list_files([paths] if isinstance(paths, str | Path) else paths)
    logs = [_read_file(path, log_format) for path in files]
    if len({log.has_prices for log in logs}) > 1:
        lacking = next(log for log in logs if not log.has_prices).files[0]["path"]
        raise InputError(
            f"{lacking}: has no price column, though other files do; "
            "name it with --price-column, or say --price-column none"
        )
    tally = pl.concat(log.tally for log in logs).group_by("bidder", "bid", "price").sum()
    return Log(
        tally.sort("bidder", "bid", "price"),
        tuple(log.files[0] for log in logs),
        (*notes, *(note for log in logs for note in log.notes)),
    )


def _list_files(paths: Sequence[str | Path]) -> tuple[list[Path], list[str]]:
    files: list[Path] = []
    notes = []
    for path in map(Path, paths):
        if not path.is_dir():
            files.append(path)
            continue
        visible = sorted(p for p in path.iterdir() if not p.name.startswith((".", "~$")))
        tables = [p for p in visible if p.is_file() and _TABLE_NAME.search(p.name)]
        if not tables:
            raise InputError(f"{path}: the folder holds no CSV, TSV, text, Parquet or xlsx file")
        for table in tables:
            if table.suffix in (".gz", ".bz2") and table.with_suffix("") in tables:
                raise InputError(
                    f"{table}: is also there unpacked, and would count twice; name the files"
                )
        if others := [p.name for p in visible if p not in tables]:
            notes.append(f"Not read in {path}: {', '.join(others)}.")
        files += tables
    if not files:
        raise InputError("no log file was named")
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("a log file is named twice, and its rows would count twice")
    return files, notes


def _distinct_rows(table: Table) -> pl.DataFrame:
    """Prices repeat a lot, so counting alike rows batch by batch keeps memory flat."""
    keys = [*table.layout.columns, "misshapen"]

    def merged(frames: list[pl.DataFrame]) -> pl.DataFrame:
        return pl.concat(frames).group_by(keys).agg(pl.col("line").min(), pl.col("rows").sum())

    parts: list[pl.DataFrame] = []
    for batch in table.batches:
        parts.append(merged([batch.with_columns(rows=pl.lit(1, pl.Int64))]))
        if sum(map(len, parts[1:])) > max(len(parts[0]), 20_000):
            parts = [merged(parts)]
    if not sum(map(len, parts)):
        raise InputError(f"{table.path}: has a header but no rows")
    return merged(parts)


def _require_impressions(table: Table, cells: pl.DataFrame) -> None:
    kind = pl.col("logtype").str.strip_chars()
    whole = cells.filter(~pl.col("misshapen")).select("line", kind)

    def first(matches: pl.Expr) -> list[tuple[Any, ...]]:
        return whole.filter(matches).sort("line").head(1).rows()

    for line, logtype in first(kind.is_in(list(_NOT_IMPRESSIONS))):
        raise InputError(
            f"{table.path}: is a {_NOT_IMPRESSIONS[logtype]} log "
            f"(logtype {logtype} at line {line}), "
            "which repeats some impressions without their prices; use the impression logs (imp.*)"
        )
    if not table.layout.quoted:
        for line, logtype in first(kind.str.contains(r"^([4-9]|\d\d+)$")):
            raise InputError(
                f"{table.path}, line {line}: logtype {logtype} is not an impression's 1; "
                "if that is a row of totals, remove it"
            )


def _doubts(table: Table, names: Mapping[str, str]) -> Iterator[str]:
    """`names` has each bidder's name, by its raw cell."""
    if any(map(table.is_guessed, names)):
        yield f"{table.path} is not UTF-8, so names were read as Windows-1252; see --encoding."
    for name in sorted(set(names.values())):
        if normalise(name) in _TOTALS:
            yield f"{table.path} has a bidder {name!r}. If that is a row of totals, remove it."


def _read_file(path: Path, log_format: LogFormat) -> Log:
    table = read_table(path, partial(log_columns.locate, log_format=log_format), log_format)
    layout, cells = table.layout, _distinct_rows(table)
    if "logtype" in layout.columns:
        _require_impressions(table, cells)
    money = [role for role in ("bid", "price") if role in layout.columns]
    cells = amounts.parse_amounts(table, cells, money, log_format.decimal)
    raw_names = cells["bidder"].drop_nulls().unique()
    names = {raw: name for raw in raw_names if (name := table.spell(raw)) not in ("", "null")}
    cells = cells.with_columns(
        bidder_amount=pl.col("bidder").replace_strict(names, default=None, return_dtype=pl.String)
    )
    roles, notes = [*money, "bidder"], []
    bad, good = cells.filter(amounts.is_bad(roles)), cells.filter(~amounts.is_bad(roles))
    skipped = int(bad["rows"].sum())
    if skipped:
        first = amounts.explain_first(table, bad, roles)
        if not len(good):
            raise InputError(f"{first}. No row of the file is usable")
        if not log_format.skip_bad_rows:
            raise InputError(
                f"{first}. Bad rows: {skipped:,}; --skip-bad-rows skips and counts them"
            )
        notes.append(f"Bad rows skipped: {skipped:,}. The first is {first}.")
    notes += _doubts(table, names)
    understood = {
        "path": str(path),
        "layout": layout.description,
        "columns": {role: layout.labels[role] for role in ("bidder", *money)},
        "rows": int(good["rows"].sum()),
        "skipped_rows": skipped,
    }
    price = pl.col("price_amount") if "price" in money else pl.lit(None, pl.Float64)
    tally = good.select(bidder="bidder_amount", bid="bid_amount", price=price, rows="rows")
    return Log(tally, (understood,), tuple(notes))
