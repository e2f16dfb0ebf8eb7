"""Tables whose cells have types: Parquet, polars and pandas frames, and arrays."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import polars as pl

from copace.envs.data.io.layouts import Layout
from copace.envs.errors import InputError

_BATCH_CELLS = 1_000_000


def cell_text(cell: Any) -> str:
    """A number gets a fourth decimal, so that 1.234 cannot be mistaken for a grouped 1234."""
    if isinstance(cell, float):
        text = repr(float(cell)).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell).encode(errors="replace").decode()


def _as_text(column: pl.Series) -> pl.Series:
    text = (column.to_physical() if column.dtype == pl.Duration else column).cast(pl.String)
    if column.dtype.is_float() or column.dtype.is_decimal():
        return text.str.strip_suffix(".0").str.replace(r"^(\d+\.\d{3})$", "${1}0")
    return text


def as_frame(given: Any, array_header: Callable[[int], Sequence[str]]) -> pl.LazyFrame:
    if isinstance(given, pl.DataFrame | pl.LazyFrame):
        return given.lazy()
    given = given.A if isinstance(given, np.matrix) else given
    if is_pandas := not isinstance(given, np.ndarray):  # Its own route to polars needs pyarrow.
        whole = given.reset_index(allow_duplicates=True) if any(given.index.names) else given
        columns = [(str(name), column.to_numpy()) for name, column in whole.items()]
    elif given.dtype.names and given.ndim == 1:
        columns = [(name, given[name]) for name in given.dtype.names]
    elif given.ndim == 2:
        columns = list(zip(array_header(given.shape[1]), given.T, strict=True))
    else:
        raise InputError(f"an array must be shaped (rows, columns), not {given.shape}")
    if len(dict(columns)) < len(columns):
        raise InputError("the frame has two columns of one name")
    return pl.LazyFrame(
        pl.Series(name, cells, nan_to_null=is_pandas)
        if cells.dtype.kind in "fiub"
        else pl.Series(name, list(map(cell_text, cells)), pl.String)
        for name, cells in columns
    )


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{name}: is truncated or damaged, or has cells that are not plain ({error})"
        ) from None


def measure(name: str, frame: pl.LazyFrame) -> tuple[list[str], int]:
    """Its headings and its number of rows."""
    with _explained(name):
        return frame.collect_schema().names(), frame.select(pl.len()).collect().item()


def batches(name: str, frame: pl.LazyFrame, layout: Layout, length: int) -> Iterator[pl.DataFrame]:
    step, is_blank = _BATCH_CELLS // len(layout.columns), pl.all_horizontal(pl.all().is_null())
    for first in range(0, length, step):
        with _explained(name):
            rows = frame.slice(first, step)
            wanted = rows.select(pl.nth(at).alias(role) for role, at in layout.columns.items())
            cells = pl.DataFrame(map(_as_text, wanted.collect()))
            blank = cells.select(is_blank).to_series()
            if blank.any():  # Only a row that is empty in every column is no row.
                blank = rows.select(is_blank).collect().to_series()
        yield cells.with_row_index("line", first + 1).with_columns(misshapen=False).filter(~blank)
