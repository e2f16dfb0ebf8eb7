"""The one reader: from what a user names, to parsed rows of the wanted columns."""

import io
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from functools import partial
from pathlib import Path

import polars as pl

from copace.envs.data.amounts import CurrencyCheck
from copace.envs.data.column_names import recognise
from copace.envs.data.columns import CHECKED_KINDS
from copace.envs.data.formats import TableFormat
from copace.envs.data.headers import Matcher, find_layout
from copace.envs.data.io import delimited, typed
from copace.envs.data.io.encoding import detect_encoding, line_blocks
from copace.envs.data.io.sources import Source, expand_folders, partition_of, unpack
from copace.envs.data.io.tables import Layout, LayoutFinder, Table
from copace.envs.data.rows import RowParser
from copace.envs.errors import InputError

# An object with a quoted key, perhaps in a list or below a comment.
_JSON_START = rb'\s*((#|//|```).*\s*)?(\[\s*)?\{\s*"'


def read_rows(
    sources: list[Source],
    table_format: TableFormat,
    match: Matcher,
    optional: Callable[[Layout], Collection[str]],
    array_header: typed.ArrayHeader,
    notes: list[str],
) -> Iterator[RowParser]:
    """Yield the rows of each table. They must all be used before the next table is asked for.

    Args:
        sources: Files, folders, archives, frames and arrays.
        table_format: The user's settings.
        match: Finds the wanted columns among a table's headings.
        optional: Gives the kinds of column whose cells may be empty, apart from the bidder's.
        array_header: Names the columns of a plain array.
        notes: Gets what the user should know about each table.

    Raises:
        InputError: If a table cannot be read, or lacks a wanted column that another has.
    """
    currencies = CurrencyCheck()
    first = None
    for table in _open_tables(sources, table_format, match, array_header, notes):
        layout = table.layout
        first = first or table
        for role in sorted((layout.columns.keys() ^ first.layout.columns) - {*CHECKED_KINDS}):
            having, lacking = (table, first) if role in layout.columns else (first, table)
            raise InputError(
                f"{lacking.name}: has no {role} column, though {having.name} has "
                f'{having.layout.heading(role)!r}; give them the same columns, or name it as "none"'
            )
        kinds = {"bidder", *CHECKED_KINDS, *recognise(layout.headings).optional, *optional(layout)}
        yield RowParser(table, table_format, kinds, currencies, notes)


def _open_tables(
    sources: list[Source],
    table_format: TableFormat,
    match: Matcher,
    array_header: typed.ArrayHeader,
    notes: list[str],
) -> Iterator[Table]:
    find = partial(find_layout, match=match, header=table_format.header)
    for source, subpath in expand_folders(sources, notes):
        if isinstance(source, Path):
            for name, blocks in unpack(source, notes):
                partition = partition_of(subpath + name.removeprefix(str(source)))
                yield _open_file(name, blocks, partial(find, partition=partition), table_format)
        else:
            yield typed.read_frame("the frame", typed.as_frame(source, array_header), find)


def _open_file(
    name: str, blocks: Iterator[bytes], find: LayoutFinder, table_format: TableFormat
) -> Table:
    head = next(blocks, b"")
    blocks = itertools.chain([head], blocks)
    if head.startswith((b"PAR1", b"ARROW1")):
        scan = pl.scan_parquet if head.startswith(b"PAR1") else pl.scan_ipc
        return typed.read_frame(name, scan(io.BytesIO(b"".join(blocks))), find)
    if head.startswith(b"PK\x03\x04"):
        return typed.read_workbook(name, b"".join(blocks), find, table_format.sheet)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old .xls or a locked workbook; save it as xlsx or CSV")

    blocks = line_blocks(name, blocks, table_format.encoding or detect_encoding(head))
    first_block = next(blocks, b"").removeprefix(b"\xef\xbb\xbf")
    if not first_block.strip():
        raise InputError(f"{name}: the file is empty")
    read = typed.read_json if re.match(_JSON_START, first_block) else delimited.read_text
    return read(name, first_block, blocks, find)
