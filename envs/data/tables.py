"""The one table reader, behind logs and traces: text, Parquet or xlsx; plain, gz or bz2."""

import io
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from copace.envs.data import delimited, streams
from copace.envs.data.formats import TableFormat
from copace.envs.data.layouts import HEAD_ROWS, Layout, Locator, NoLayout
from copace.envs.errors import InputError
from copace.envs.schema import suggest


@dataclass(frozen=True)
class Table:
    path: Path
    layout: Layout
    # Columns: line, one string column a role, and misshapen (the wrong number of fields).
    batches: Iterator[pl.DataFrame]
    delimiter: str | None = None  # None unless the file is text

    def spell(self, cell: str) -> str:
        """A cell as the user wrote it. The cells of text files come as undecoded bytes."""
        return (streams.decode(cell.encode("latin-1")) if self.delimiter else cell).strip()

    def is_guessed(self, cell: str) -> bool:
        """Whether `spell` has to guess this cell's code page."""
        return bool(self.delimiter) and self.spell(cell).encode() not in cell.encode("latin-1")


def read_table(path: Path, locate: Locator, table_format: TableFormat) -> Table:
    blocks = streams.read_blocks(path)
    head = next(blocks, b"")
    blocks = itertools.chain([head], blocks)
    try:
        if head.startswith(b"PAR1"):
            return _read_parquet(path, blocks, locate)
        if head.startswith(b"PK\x03\x04"):
            return _read_workbook(path, b"".join(blocks), locate, table_format.sheet)
    except NoLayout as complaint:
        raise InputError(f"{path}: {complaint}") from None
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls or a locked workbook; save it as xlsx or CSV")

    blocks = streams.whole_lines(
        path, blocks, table_format.encoding or streams.marked_encoding(head)
    )
    first = next(blocks, b"").removeprefix(b"\xef\xbb\xbf")
    if not first.strip():
        raise InputError(f"{path}: the file is empty")
    layout, delimiter, above = delimited.find_layout(path, first, locate)
    # What is above the data turns into blank lines, which keeps the line numbers true.
    first = b"\n" * above + first.split(b"\n", above)[-1]
    batches = delimited.split_blocks(path, itertools.chain([first], blocks), layout, delimiter)
    return Table(path, layout, batches, delimiter)


def _read_parquet(path: Path, blocks: Iterator[bytes], locate: Locator) -> Table:
    content = b"".join(blocks)
    try:
        schema = pl.read_parquet_schema(io.BytesIO(content))
        names = list(schema)
        layout = locate([names])
        wanted = {role: names[at] for role, at in layout.columns.items()}
        frame = pl.read_parquet(io.BytesIO(content), columns=list(set(wanted.values())))
        cells = pl.DataFrame({role: _as_text(frame[name]) for role, name in wanted.items()})
        blank = cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
        if blank.any():  # Only a row that is empty in every column is no row.
            whole = pl.read_parquet(io.BytesIO(content))
            blank = whole.select(pl.all_horizontal(pl.all().is_null())).to_series()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{path}: the Parquet file is truncated or damaged ({error})") from None
    cells = cells.with_row_index("line", 1).with_columns(misshapen=False).filter(~blank)
    return Table(path, layout, cells.iter_slices(500_000))


def _as_text(column: pl.Series) -> pl.Series:
    text = column.cast(pl.String)
    if column.dtype.is_float() or column.dtype.is_decimal():
        return text.str.strip_suffix(".0").str.replace(r"^(\d+\.\d{3})$", "${1}0")
    return text


def _cell_text(cell: Any) -> str:
    """A number gets a fourth decimal, so that 1.234 cannot be mistaken for a grouped 1234."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if cell is None else str(cell)


def _read_workbook(path: Path, content: bytes, locate: Locator, sheet: str | None) -> Table:
    sheets = _load_sheets(path, content)
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{path}: has no sheet {sheet!r}; {suggest(sheet, sheets)}")
    found, complaints = {}, [NoLayout("the file is empty", -1)]
    for name in sheets if sheet is None else [sheet]:
        head = [row for _, row in itertools.islice(_sheet_rows(path, sheets[name]), HEAD_ROWS)]
        try:
            if any(map(any, head)):
                found[name] = locate(head)
        except NoLayout as complaint:
            complaints.append(complaint)
    if not found:
        raise max(complaints, key=lambda complaint: complaint.closeness)
    if len(found) > 1:
        raise InputError(
            f"{path}: sheets {', '.join(map(repr, found))} all fit; pick one with --sheet"
        )
    ((name, layout),) = found.items()
    rows = itertools.islice(_sheet_rows(path, sheets[name]), layout.first_row, None)
    # A note beside the table shifts no columns, so it is no fault here.
    inside = ((line, [*row, *[""] * layout.width][: layout.width]) for line, row in rows)
    return Table(path, layout, delimited.batch_rows(inside, layout))


def _load_sheets(path: Path, content: bytes) -> dict[str, Any]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return {sheet.title: sheet for sheet in book.worksheets}
    except Exception as error:  # openpyxl lets the errors of zip and XML parsers through.
        raise InputError(
            f"{path}: is not a whole xlsx workbook ({error}); if it is a zip archive, unpack it"
        ) from None


def _sheet_rows(path: Path, sheet: Any) -> Iterator[delimited.NumberedRow]:
    try:
        sheet.reset_dimensions()  # Some programs declare too small a range.
        for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, [_cell_text(cell) for cell in cells]
    except Exception as error:
        raise InputError(f"{path}: the workbook is damaged ({error})") from None
