"""Tables whose cells have types: Parquet, Feather, frames, arrays, JSON and xlsx workbooks.

Their cells are turned into text, so that one parser serves every format.
"""

import io
import itertools
import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from copace.envs.data.io.encoding import decode
from copace.envs.data.io.tables import (
    HEAD_ROWS,
    NUMBER_KINDS,
    Layout,
    LayoutFinder,
    NoLayout,
    NumberedRow,
    Table,
    batch_rows,
    closest,
    kind_of,
)
from copace.envs.errors import InputError
from copace.envs.schema import suggest

_BATCH_CELLS = 1_000_000
_JSON_HEAD_RECORDS = 50_000  # The keys of this many records are taken for the header.
_Record = tuple[int, dict[str, Any]]  # A JSON object, with the number of its row.
ArrayHeader = Callable[[int], Sequence[str]]  # Names the columns of a plain array of this width.


def cell_text(cell: Any) -> str:
    """Return a typed cell as text. 1.234 becomes "1.2340", which cannot be a grouped 1234."""
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell).encode(errors="replace").decode()


def _column_text(column: pl.Series) -> pl.Series:
    """Do for a whole column what `cell_text` does for a cell."""
    text = (column.to_physical() if column.dtype == pl.Duration else column).cast(pl.String)
    if column.dtype.is_float() or column.dtype.is_decimal():
        return text.str.strip_suffix(".0").str.replace(r"^(\d+\.\d{3})$", "${1}0")
    return text


def as_frame(table: Any, array_header: ArrayHeader) -> pl.LazyFrame:
    """Return a polars frame, a pandas frame or a numpy array as a lazy polars frame."""
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table.lazy()
    table = table.A if isinstance(table, np.matrix) else table
    is_pandas = not isinstance(table, np.ndarray)
    if is_pandas:  # pl.from_pandas would need pyarrow.
        table = table.reset_index(allow_duplicates=True) if any(table.index.names) else table
        columns = [(str(name), column.to_numpy()) for name, column in table.items()]
    elif table.dtype.names and table.ndim == 1:
        columns = [(name, table[name]) for name in table.dtype.names]
    elif table.ndim == 2:
        columns = list(zip(array_header(table.shape[1]), table.T, strict=True))
    else:
        raise InputError(f"an array must be shaped (rows, columns), not {table.shape}")
    if len(dict(columns)) < len(columns):
        raise InputError("the frame has two columns of one name")
    return pl.LazyFrame(
        pl.Series(name, cells, nan_to_null=is_pandas)
        if cells.dtype.kind in "fiub"
        else pl.Series(name, list(map(cell_text, cells)), pl.String)
        for name, cells in columns
    )


@contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    """Turn the errors that polars raises in reading the table `name` into InputError."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{name}: is truncated or damaged, or has cells that are not plain ({error})"
        ) from None


def _layout_of_headings(name: str, is_nested: dict[str, bool], find_layout: LayoutFinder) -> Layout:
    """`is_nested` says for each heading whether its cells are lists or objects."""
    try:
        return find_layout([list(is_nested)])
    except NoLayout as failure:
        message = f"{name}: {failure}"
    if nested := [repr(heading) for heading in is_nested if is_nested[heading]]:
        message += (
            f". The cells of {', '.join(nested)} are nested, and nothing inside them can be named: "
            "if the bids are there, first flatten the table to one row a bid, as polars' explode "
            "and unnest do"
        )
    raise InputError(message)


def read_frame(name: str, frame: pl.LazyFrame, find_layout: LayoutFinder) -> Table:
    """Return the table in a lazy frame."""
    with _as_input_error(name):
        is_nested = {key: dtype.is_nested() for key, dtype in frame.collect_schema().items()}
        num_rows = frame.select(pl.len()).collect().item()
    layout = _layout_of_headings(name, is_nested, find_layout)
    return Table(name, layout, _frame_batches(name, frame, layout, num_rows), num_rows=num_rows)


def _frame_cells(frame: pl.DataFrame) -> pl.DataFrame:
    """Return the cells as text, but spare numbers the detour where it can change nothing.

    It does change a float32, whose 0.7 is read as 0.7. And beside amounts that are text, the
    numbers show the decimal mark.
    """
    numbers = [column for column in frame if kind_of(column.name) in NUMBER_KINDS]
    are_plain = all(column.dtype == pl.Float64 or column.dtype.is_integer() for column in numbers)
    return pl.DataFrame(
        column.cast(pl.Float64)
        if are_plain and kind_of(column.name) in NUMBER_KINDS
        else _column_text(column)
        for column in frame
    )


def _frame_batches(
    name: str, frame: pl.LazyFrame, layout: Layout, num_rows: int
) -> Iterator[pl.DataFrame]:
    batch_size = _BATCH_CELLS // len(layout.columns)
    all_null = pl.all_horizontal(pl.all().is_null())
    for start in range(0, num_rows, batch_size):
        with _as_input_error(name):
            rows = frame.slice(start, batch_size)
            wanted = rows.select(
                pl.nth(index).alias(role)
                for role, index in layout.columns.items()
                if index < layout.width
            )
            cells = _frame_cells(wanted.collect())
            is_blank = cells.select(all_null).to_series()
            if is_blank.any():  # A row is left out only if its other columns are empty too.
                is_blank = rows.select(all_null).collect().to_series()
        cells = cells.with_row_index("line", start + 1).with_columns(misshapen=False)
        yield cells.filter(~is_blank)


def read_json(
    name: str, first_block: bytes, rest: Iterator[bytes], find_layout: LayoutFinder
) -> Table:
    """Return the table in blocks of whole lines. A key that a record lacks is an empty cell."""
    records = _json_records(name, first_block, rest)
    head = list(itertools.islice(records, _JSON_HEAD_RECORDS))
    keys = {key: isinstance(cell, list | dict) for _, row in head for key, cell in row.items()}
    headings = list(keys)
    layout = _layout_of_headings(name, keys, find_layout)

    def rows() -> Iterator[NumberedRow]:
        for number, record in itertools.chain(head, records):
            if new_keys := [key for key in record if key not in keys]:
                keys.update(dict.fromkeys(new_keys, False))
                if find_layout([list(keys)]).columns != layout.columns:
                    raise InputError(
                        f"{name}, row {number}: {new_keys[0]!r} first appears here; "
                        "add it to the first row, as null"
                    )
            yield number, [cell_text(record.get(key)) for key in headings]

    return Table(name, layout, batch_rows(rows(), layout))


def _json_records(name: str, first_block: bytes, rest: Iterator[bytes]) -> Iterator[_Record]:
    """Yield the objects of a text that has one on each line, or is one list of them."""
    blocks = itertools.chain([first_block], rest)
    is_list = first_block.lstrip().startswith(b"[")
    lines = (line for block in blocks for line in block.split(b"\n")[:-1])
    for line_number, text in enumerate([b"".join(blocks)] if is_list else lines, 1):
        if not (text := text.strip(b" \t\n\x1a")):
            continue
        try:
            parsed = json.loads(decode(text))
        except (ValueError, RecursionError):
            parsed = [None]
        for number, record in enumerate(parsed if is_list else [parsed], line_number):
            if not isinstance(record, dict):
                raise InputError(
                    f"{name}, line {line_number}: JSON is read as one whole object a line, or as "
                    "one list of objects"
                )
            yield number, record


def read_workbook(name: str, content: bytes, find_layout: LayoutFinder, sheet: str | None) -> Table:
    """Return the table in `sheet` of an xlsx file, or in the one sheet that has the columns."""
    sheets = _load_sheets(name, content)
    if sheet is not None and sheet not in sheets:
        raise InputError(f"{name}: has no sheet {sheet!r}; {suggest(sheet, sheets)}")
    layouts = {}
    failures = [NoLayout("the file is empty", -1)]
    for title in sheets if sheet is None else [sheet]:
        head = [row for _, row in itertools.islice(_sheet_rows(name, sheets[title]), HEAD_ROWS)]
        try:
            if any(map(any, head)):
                layouts[title] = find_layout(head)
        except NoLayout as failure:
            failures.append(failure)
    if not layouts:
        raise InputError(f"{name}: {closest(failures)}")
    if len(layouts) > 1:
        raise InputError(
            f"{name}: sheets {', '.join(map(repr, layouts))} all fit; pick one with --sheet"
        )
    title, layout = layouts.popitem()
    rows = itertools.islice(_sheet_rows(name, sheets[title]), layout.first_row, None)
    # Cells cannot shift in a sheet, so neither a short row nor a remark beside the table is bad.
    layout = replace(layout, min_fields=0)
    rows_within = ((number, row[: layout.width]) for number, row in rows)
    return Table(name, layout, batch_rows(rows_within, layout))


def _load_sheets(name: str, content: bytes) -> dict[str, Any]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        return {sheet.title: sheet for sheet in workbook.worksheets}
    except Exception as error:  # openpyxl lets the errors of zip and XML parsers through.
        raise InputError(f"{name}: is not a whole xlsx workbook ({error})") from None


def _sheet_rows(name: str, sheet: Any) -> Iterator[NumberedRow]:
    try:
        sheet.reset_dimensions()  # Some programs declare too small a range.
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [cell_text(cell) for cell in cells]
    except Exception as error:
        raise InputError(f"{name}: the workbook is damaged ({error})") from None
