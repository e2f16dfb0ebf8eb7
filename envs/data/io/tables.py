"""The one way in: any source, as batches of the wanted cells in text."""

import io
import itertools
import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from copace.envs.data.formats import TableFormat
from copace.envs.data.io import delimited, frames, sources, streams, workbooks
from copace.envs.data.io.layouts import Layout, Locator, NoLayout
from copace.envs.errors import InputError


@dataclass(frozen=True)
class Table:
    name: str
    layout: Layout
    # Columns: line, one string column a role, and misshapen (the wrong number of fields).
    batches: Iterator[pl.DataFrame]
    delimiter: str | None = None  # Only of delimited text, whose cells come as undecoded bytes.
    length: int = 0  # The number of rows, if that is known before reading them.

    def place(self, line: int, role: str | None = None) -> str:
        place = f"{self.name}, {'line' if self.delimiter else 'row'} {line}"
        return f"{place}, column {self.layout.label(role)!r}" if role else place


def read_tables(
    given: list[sources.Source],
    locate: Locator,
    table_format: TableFormat,
    array_header: Callable[[int], Sequence[str]],
    notes: list[str],
) -> Iterator[Table]:
    """`array_header` names the columns of a plain array. Files passed over go in `notes`."""
    for source in sources.with_folders_listed(given, notes):
        if isinstance(source, Path):
            for name, blocks in sources.unpack(source, notes):
                yield _read_file(name, blocks, locate, table_format)
        else:
            yield _read_frame("the frame", frames.as_frame(source, array_header), locate)


def _read_frame(name: str, frame: pl.LazyFrame, locate: Locator) -> Table:
    headings, length = frames.measure(name, frame)
    try:
        layout = locate([headings])
    except NoLayout as complaint:
        raise InputError(f"{name}: {complaint}") from None
    return Table(name, layout, frames.batches(name, frame, layout, length), length=length)


def _read_file(name: str, blocks: Iterator[bytes], locate: Locator, form: TableFormat) -> Table:
    head = next(blocks, b"")
    blocks = itertools.chain([head], blocks)
    if head.startswith(b"PAR1"):
        return _read_frame(name, pl.scan_parquet(io.BytesIO(b"".join(blocks))), locate)
    if head.startswith(b"PK\x03\x04"):
        layout, rows = workbooks.read(name, b"".join(blocks), locate, form.sheet)
        return Table(name, layout, delimited.batch_rows(rows, layout))
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old .xls or a locked workbook; save it as xlsx or CSV")

    blocks = streams.whole_lines(name, blocks, form.encoding or streams.marked_encoding(head))
    first = next(blocks, b"").removeprefix(b"\xef\xbb\xbf")
    if not first.strip():
        raise InputError(f"{name}: the file is empty")
    if re.match(rb'\s*((#|//|```).*\s*)?(\[\s*)?\{\s*"', first):
        return _read_json(name, first, blocks, locate)
    layout, delimiter, above = delimited.find_layout(name, first, locate)
    # What is above the data turns into blank lines, which keeps the line numbers true.
    first = b"\n" * above + first.split(b"\n", above)[-1]
    batches = delimited.split_blocks(name, itertools.chain([first], blocks), layout, delimiter)
    return Table(name, layout, batches, delimiter)


def _read_json(name: str, first: bytes, rest: Iterator[bytes], locate: Locator) -> Table:
    """An object a line. A key that an object lacks is an empty cell."""
    records = _json_records(name, itertools.chain([first], rest))
    head = list(itertools.islice(records, 50_000))
    keys = dict.fromkeys(key for _, record in head for key in record)
    try:
        layout = locate([list(keys)])
    except NoLayout as complaint:
        raise InputError(f"{name}: {complaint}") from None

    def rows() -> Iterator[delimited.NumberedRow]:
        early = list(keys)
        for line, record in itertools.chain(head, records):
            if late := [key for key in record if key not in keys]:
                keys.update(dict.fromkeys(late))
                if locate([list(keys)]).columns != layout.columns:
                    raise InputError(
                        f"{name}, row {line}: {late[0]!r} first appears here; "
                        "add it to the first row, as null"
                    )
            yield line, [frames.cell_text(record.get(key)) for key in early]

    return Table(name, layout, delimited.batch_rows(rows(), layout))


def _json_records(name: str, blocks: Iterator[bytes]) -> Iterator[tuple[int, dict[str, Any]]]:
    lines = (line for block in blocks for line in block.split(b"\n")[:-1])
    for number, line in enumerate(lines, 1):
        if not line.strip(b" \t\x1a"):
            continue
        try:
            record = json.loads(streams.decode(line))
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise InputError(f"{name}, line {number}: JSON is read as one whole object a line")
        yield number, record
