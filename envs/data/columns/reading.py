"""The first three steps together: from what a user names, to parsed rows of the wanted columns."""

from collections.abc import Callable, Collection, Iterator
from functools import partial

from copace.envs.data.columns.headers import Matcher, find_layout
from copace.envs.data.columns.known_layouts import recognise
from copace.envs.data.columns.matching import CHECKED_KINDS
from copace.envs.data.formats import TableFormat
from copace.envs.data.io.frames import ArrayHeader
from copace.envs.data.io.layouts import Layout
from copace.envs.data.io.sources import Source
from copace.envs.data.io.tables import read_tables
from copace.envs.data.parsing.currencies import CurrencyCheck
from copace.envs.data.parsing.rows import RowParser
from copace.envs.errors import InputError


def read_rows(
    sources: list[Source],
    table_format: TableFormat,
    match: Matcher,
    optional: Callable[[Layout], Collection[str]],
    array_header: ArrayHeader,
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
    find = partial(find_layout, match=match, header=table_format.header)
    first = None
    for table in read_tables(sources, find, table_format, array_header, notes):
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
