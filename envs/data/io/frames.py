"""Tables whose cells have types: Parquet, Feather, polars and pandas frames, and arrays.

Their cells are turned into text, so that one parser serves every format.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from copace.envs.data.io.layouts import Layout
from copace.envs.errors import InputError

_BATCH_CELLS = 1_000_000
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
def as_input_error(name: str) -> Iterator[None]:
    """Turn the errors that polars raises in reading the table `name` into InputError."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{name}: is truncated or damaged, or has cells that are not plain ({error})"
        ) from None


def read_batches(
    name: str, frame: pl.LazyFrame, layout: Layout, num_rows: int
) -> Iterator[pl.DataFrame]:
    """Yield the wanted cells of a frame, in the form of `Table.batches`."""
    batch_size = _BATCH_CELLS // len(layout.columns)
    all_null = pl.all_horizontal(pl.all().is_null())
    for start in range(0, num_rows, batch_size):
        with as_input_error(name):
            rows = frame.slice(start, batch_size)
            wanted = rows.select(
                pl.nth(index).alias(role)
                for role, index in layout.columns.items()
                if index < layout.width
            )
            cells = pl.DataFrame(map(_column_text, wanted.collect()))
            is_blank = cells.select(all_null).to_series()
            if is_blank.any():  # A row is left out only if its other columns are empty too.
                is_blank = rows.select(all_null).collect().to_series()
        cells = cells.with_row_index("line", start + 1).with_columns(misshapen=False)
        yield cells.filter(~is_blank)
