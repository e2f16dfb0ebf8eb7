"""The entry point of `io`: any source, as batches of the wanted cells in text."""

import io
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from copace.envs.data.formats import TableFormat
from copace.envs.data.io import delimited, frames, streams
from copace.envs.data.io.layouts import Layout, LayoutFinder, NoLayout
from copace.envs.data.io.sources import Source, expand_folders, partition_of, unpack
from copace.envs.data.io.workbooks import read_workbook
from copace.envs.errors import InputError

_JSON_HEAD_RECORDS = 50_000  # The keys of this many records are taken for the header.
# An object with a quoted key, perhaps in a list or below a comment.
_JSON_START = rb'\s*((#|//|```).*\s*)?(\[\s*)?\{\s*"'
_Record = tuple[int, dict[str, Any]]  # A JSON object, with the number of its row.


@dataclass(frozen=True)
class Table:
    """One file, worksheet or frame, ready to be read once.

    Attributes:
        name: What messages call it.
        layout: Where its wanted columns are.
        batches: Frames with the columns `line` (the row's number), one of strings for each role,
            and `misshapen` (whether the row has the wrong number of fields).
        delimiter: Set only for delimited text, whose cells need `delimited.decode_cells`.
        num_rows: The number of rows, if that is known before they are read, or else 0.
    """

    name: str
    layout: Layout
    batches: Iterator[pl.DataFrame]
    delimiter: str | None = None
    num_rows: int = 0

    def location(self, line: int, role: str | None = None) -> str:
        """Return a row's or a cell's location, for a message: "bids.csv, line 3, column 'bid'"."""
        row = f"{self.name}, {'line' if self.delimiter else 'row'} {line}"
        return f"{row}, column {self.layout.heading(role)!r}" if role else row


def read_tables(
    sources: list[Source],
    find_layout: LayoutFinder,
    table_format: TableFormat,
    array_header: frames.ArrayHeader,
    notes: list[str],
) -> Iterator[Table]:
    """Yield each table of the sources. Its batches must be used before the next is asked for.

    Args:
        sources: Files, folders, archives, frames and arrays.
        find_layout: Finds the wanted columns from a table's first rows.
        table_format: The user's settings.
        array_header: Names the columns of a plain array.
        notes: Gets a note on any files that are passed over.
    """
    for source, subpath in expand_folders(sources, notes):
        if isinstance(source, Path):
            for name, blocks in unpack(source, notes):
                partition = partition_of(subpath + name.removeprefix(str(source)))
                yield _read_file(
                    name, blocks, partial(find_layout, partition=partition), table_format
                )
        else:
            yield _read_frame("the frame", frames.as_frame(source, array_header), find_layout)


def _read_file(
    name: str, blocks: Iterator[bytes], find_layout: LayoutFinder, table_format: TableFormat
) -> Table:
    head = next(blocks, b"")
    blocks = itertools.chain([head], blocks)
    if head.startswith((b"PAR1", b"ARROW1")):
        scan = pl.scan_parquet if head.startswith(b"PAR1") else pl.scan_ipc
        return _read_frame(name, scan(io.BytesIO(b"".join(blocks))), find_layout)
    if head.startswith(b"PK\x03\x04"):
        layout, rows = read_workbook(name, b"".join(blocks), find_layout, table_format.sheet)
        return Table(name, layout, delimited.batch_rows(rows, layout))
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old .xls or a locked workbook; save it as xlsx or CSV")

    encoding = table_format.encoding or streams.detect_encoding(head)
    blocks = streams.line_blocks(name, blocks, encoding)
    first_block = next(blocks, b"").removeprefix(b"\xef\xbb\xbf")
    if not first_block.strip():
        raise InputError(f"{name}: the file is empty")
    if re.match(_JSON_START, first_block):
        return _read_json(name, _json_records(name, first_block, blocks), find_layout)
    layout, delimiter, lines_above = delimited.sniff(name, first_block, find_layout)
    # What is above the data turns into blank lines, which keeps the line numbers true.
    first_block = b"\n" * lines_above + first_block.split(b"\n", lines_above)[-1]
    blocks = itertools.chain([first_block], blocks)
    return Table(name, layout, delimited.read_batches(name, blocks, layout, delimiter), delimiter)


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


def _read_frame(name: str, frame: pl.LazyFrame, find_layout: LayoutFinder) -> Table:
    with frames.as_input_error(name):
        is_nested = {key: dtype.is_nested() for key, dtype in frame.collect_schema().items()}
        num_rows = frame.select(pl.len()).collect().item()
    layout = _layout_of_headings(name, is_nested, find_layout)
    batches = frames.read_batches(name, frame, layout, num_rows)
    return Table(name, layout, batches, num_rows=num_rows)


def _read_json(name: str, records: Iterator[_Record], find_layout: LayoutFinder) -> Table:
    """A key that a record lacks is an empty cell."""
    head = list(itertools.islice(records, _JSON_HEAD_RECORDS))
    keys = {key: isinstance(cell, list | dict) for _, row in head for key, cell in row.items()}
    headings = list(keys)
    layout = _layout_of_headings(name, keys, find_layout)

    def rows() -> Iterator[delimited.NumberedRow]:
        for number, record in itertools.chain(head, records):
            if new_keys := [key for key in record if key not in keys]:
                keys.update(dict.fromkeys(new_keys, False))
                if find_layout([list(keys)]).columns != layout.columns:
                    raise InputError(
                        f"{name}, row {number}: {new_keys[0]!r} first appears here; "
                        "add it to the first row, as null"
                    )
            yield number, [frames.cell_text(record.get(key)) for key in headings]

    return Table(name, layout, delimited.batch_rows(rows(), layout))


def _json_records(name: str, first_block: bytes, rest: Iterator[bytes]) -> Iterator[_Record]:
    """Yield the objects of a text that has one on each line, or is one list of them."""
    blocks = itertools.chain([first_block], rest)
    is_list = first_block.lstrip().startswith(b"[")
    lines = (line for block in blocks for line in block.split(b"\n")[:-1])
    for line_number, text in enumerate([b"".join(blocks)] if is_list else lines, 1):
        if not (text := text.strip(b" \t\n\x1a")):
            continue
        try:
            parsed = json.loads(streams.decode(text))
        except (ValueError, RecursionError):
            parsed = [None]
        for number, record in enumerate(parsed if is_list else [parsed], line_number):
            if not isinstance(record, dict):
                raise InputError(
                    f"{name}, line {line_number}: JSON is read as one whole object a line, or as "
                    "one list of objects"
                )
            yield number, record
