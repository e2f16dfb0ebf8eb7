"""Finding a table's header among its first rows, or supplying the one that it lacks."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from statistics import multimode
from typing import Any

from copace.envs.data import ipinyou
from copace.envs.data.column_names import find_any, quote_list
from copace.envs.data.columns import Columns
from copace.envs.data.io.tables import Layout, NoLayout, Row, closest

Matcher = Callable[[Sequence[str]], Columns]  # Raises NoLayout if the headings do not fit.
_RIGHT_WIDTH = 100  # Added to the closeness of a supplied header that has the rows' width.
_NUMBER = re.compile(r"\W*\d[\d\W]*([eE][+-]?\d+)?")  # However it is punctuated.
_FEATURE = re.compile(r"\w+:[\d.eE+-]+")  # index:value, as in LIBSVM's files.


def find_layout(
    rows: Sequence[Row],
    match: Matcher,
    header: Sequence[str] | None,
    partition: Mapping[str, str] | None = None,
) -> Layout:
    """Return the layout of a table.

    Args:
        rows: The table's first rows.
        match: Finds the wanted columns among some headings.
        header: The user's names for the columns. Without it, the header is the first row that
            `match` accepts, or else that of a known headerless log.
        partition: Further columns, by heading, with one value for the whole table.

    Raises:
        NoLayout: If no header fits.
    """
    make_layout = partial(_make_layout, match, partition or {})
    filled = [row for row in rows if any(map(str.strip, row))]
    # Above the data there may be a title, or a header that a supplied one replaces.
    first_data = next((index for index, row in enumerate(rows) if _has_number(row)), 0)
    if header:
        return _supply_header(make_layout, header, filled, first_data)
    failures = [NoLayout("the file is empty", -1)]
    for index, row in enumerate([] if ipinyou.recognise(filled[:1]) else rows):
        try:
            return make_layout(row, first_row=index + 1)
        except NoLayout as failure:
            # The likeliest header is the first row with the most matches, then the most cells.
            num_cells = sum(map(bool, row))
            failure.closeness += num_cells / (num_cells + 1)
            failures.append(failure)
    if known := ipinyou.recognise(filled):
        description, header = known
        layout = _supply_header(make_layout, header, [header], first_data)
        return replace(layout, description=description, quoted=False, min_fields=len(header) - 1)
    best = closest(failures)
    width = max(multimode(map(len, filled)), default=0)
    first_full = next((row for row in filled if len(row) == width), [])
    if best.closeness < 1 and _has_number(first_full):
        raise NoLayout(
            f"has no header: it starts with {quote_list(first_full)}. Name its {width} columns "
            "with --header (in a scenario file, header = [...]). If its rows differ in length, "
            "name only the leading columns that you need",
            best.closeness,
        )
    raise best


def _make_layout(
    match: Matcher, partition: Mapping[str, str], header: Row, **fields: Any
) -> Layout:
    headings = tuple(text.strip() or f"column {number}" for number, text in enumerate(header, 1))
    constants = {key: value for key, value in partition.items() if not find_any(headings, key)}
    headings += tuple(constants)
    columns = {
        f"{kind} {number}" if number else kind: index
        for kind, indices in match(headings).items()
        for number, index in enumerate(indices)
    }
    return Layout(columns, headings, constants=tuple(constants.values()), **fields)


def _supply_header(
    make_layout: Callable[..., Layout], header: Row, rows: Sequence[Row], first_row: int
) -> Layout:
    """Return the layout under a header that the table lacks, if its non-blank rows fit that."""
    size = len(header)
    # A row may end in a delimiter.
    rows = [row[:-1] if len(row) > size and not row[-1].strip() else row for row in rows]
    data = [row for row in rows if _has_number(row)]
    width = max(multimode(map(len, rows)), default=0)
    is_open_ended = width >= size and _has_unnamed_tail(data, size)
    if width != size and not is_open_ended:
        message = f"the header given names {size} columns, but the rows have {width}"
        raise NoLayout(message, width / (width + 1))
    try:
        layout = make_layout(header, first_row=first_row, has_header=False)
    except NoLayout as failure:
        raise NoLayout(str(failure), failure.closeness + _RIGHT_WIDTH) from None
    # Editors drop an empty last field. But a short row may also be a line of counts, so it is
    # accepted only below a whole first row, and not if the field is a number that goes unchecked.
    last_field = data[0][size - 1 : size] if data else []
    may_lose_last = last_field and (
        size - 1 in layout.columns.values() or not _has_number(last_field)
    )
    return replace(
        layout, min_fields=size - 1 if may_lose_last else size, is_open_ended=is_open_ended
    )


def _has_unnamed_tail(data: Sequence[Row], size: int) -> bool:
    """Return whether the fields after the first `size` can safely be ignored.

    They cannot if they may show that the named columns have shifted. That is so if only some rows
    have them, as with a stray delimiter, or if they are one more regular column of numbers.
    """
    tail = [row[size].strip() for row in data if len(row) > size]
    if tail and all(map(_FEATURE.fullmatch, tail)):
        return True
    is_ragged = len(set(map(len, data))) > 1
    return len(tail) == len(data) > 1 and (is_ragged or not _has_number(tail))


def _has_number(row: Row) -> bool:
    return any(map(_NUMBER.fullmatch, row))
