"""Delimited text, as batches of the wanted cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from copace.envs.data.io.encoding import decode
from copace.envs.data.io.tables import (
    HEAD_ROWS,
    Layout,
    LayoutFinder,
    NoLayout,
    NumberedRow,
    Table,
    batch_rows,
    closest,
)
from copace.envs.errors import InputError

_BLANKS = " \t\r\x1a\xa0"
_USUAL_DELIMITERS = "\t,;|"
_RARE_DELIMITERS = "^~:#*!@\x01\x1f"


def read_text(
    name: str, first_block: bytes, rest: Iterator[bytes], find_layout: LayoutFinder
) -> Table:
    """Return the table in blocks of whole lines."""
    layout, delimiter, lines_above = _sniff(name, first_block, find_layout)
    # What is above the data turns into blank lines, which keeps the line numbers true.
    first_block = b"\n" * lines_above + first_block.split(b"\n", lines_above)[-1]
    blocks = itertools.chain([first_block], rest)
    return Table(name, layout, _batches(name, blocks, layout, delimiter), delimiter)


def _sniff(name: str, first_block: bytes, find_layout: LayoutFinder) -> tuple[Layout, str, int]:
    """Try each delimiter, with and without quoting, until one gives the wanted columns.

    Returns:
        The layout, the delimiter, and the number of lines above the data.
    """
    lines = [decode(line) + "\n" for line in first_block.split(b"\n", 4 * HEAD_ROWS)[:-1]]
    if "".join(lines).count("\0") > len(lines):
        raise InputError(f"{name}: is not text, Parquet, Feather, xlsx or an archive of them")
    middle_line = lines[len(lines) // 2]
    delimiters = [*_USUAL_DELIMITERS, " "]  # A run of spaces is one delimiter.
    # An exact fit is looked for first. The second pass accepts rows that go on after the header's
    # columns, and tries rare delimiters.
    attempts = [(delimiter, True) for delimiter in delimiters]
    delimiters += [delimiter for delimiter in _RARE_DELIMITERS if delimiter in middle_line]
    attempts += [(delimiter, False) for delimiter in delimiters]
    failures = []
    for (delimiter, must_be_exact), quote in itertools.product(attempts, ('"', None)):
        is_usual = delimiter in _USUAL_DELIMITERS
        cleaned = (_clean_line(line, delimiter) for line in lines)
        reader = csv.reader(cleaned, delimiter=delimiter, quotechar=quote, skipinitialspace=True)
        try:
            head = [(reader.line_num, row) for row in itertools.islice(reader, HEAD_ROWS)]
            layout = find_layout([row for _, row in head])
        except csv.Error as error:
            failures.append(NoLayout(f"cannot be read as a table ({error})", -1))
        except NoLayout as failure:
            # Spaces, rare delimiters and quoted commas also occur within cells. Splitting at them
            # would give a misleading message, unless the text has no usual delimiter.
            if quote and (is_usual or set(middle_line).isdisjoint(_USUAL_DELIMITERS)):
                failures.append(failure)
        else:
            widths = {len(row) for _, row in head[layout.first_row :]}
            # Without rows of its width, the header was a title, or headings of several words.
            fits = not must_be_exact if layout.is_open_ended else is_usual or layout.width in widths
            if not fits:
                continue
            lines_above = head[layout.first_row - 1][0] if layout.first_row else 0
            # A raw log is never quoted, but one that another program saved again may be.
            if delimiter != "\t" or lines[min(lines_above, len(lines) - 1)].startswith('"'):
                layout = replace(layout, quoted=True)
            return layout, delimiter, lines_above
    raise InputError(f"{name}: {closest(failures)}")


def _clean_line(line: str, delimiter: str) -> str:
    line = line.replace("\r", " ")
    return line.replace("\t", " ").strip(" \n") + "\n" if delimiter == " " else line


def _batches(
    name: str, blocks: Iterator[bytes], layout: Layout, delimiter: str
) -> Iterator[pl.DataFrame]:
    """Yield the wanted cells of blocks of whole lines, in the form of `Table.batches`.

    Cells are not decoded: each byte becomes one Latin-1 character. That is faster, since
    `decode_cells` then has to decode the wanted columns only.
    """
    if delimiter == " ":  # There, an empty field anywhere would shift the rest.
        layout = replace(layout, min_fields=layout.width)
    line_number = 1
    for block in blocks:
        if layout.quoted and b'"' in block:  # Fields may hold line ends from here on.
            rows = _read_quoted(name, itertools.chain([block], blocks), delimiter, line_number)
            yield from batch_rows(rows, layout)
            return
        batch = _split_regular(block, line_number, layout, delimiter)
        if batch is None:
            lines = block.decode("latin-1").split("\n")[:-1]
            yield _split_unquoted(lines, line_number, layout, delimiter)
            line_number += len(lines)
        else:
            yield batch
            line_number += len(batch)


def _split_regular(
    block: bytes, first_line: int, layout: Layout, delimiter: str
) -> pl.DataFrame | None:
    """Split with polars' faster reader, if every line is ASCII and has just the named fields."""
    if delimiter == " " or layout.is_open_ended or not block.isascii() or b"\r" in block:
        return None
    characters = np.frombuffer(block, np.uint8)
    num_lines = int(np.count_nonzero(characters == ord("\n")))
    if np.count_nonzero(characters == ord(delimiter)) != num_lines * (layout.width - 1):
        return None
    last = str(layout.width - 1)
    wanted = {role: str(index) for role, index in layout.columns.items() if index < layout.width}
    try:
        fields = pl.read_csv(
            block,
            has_header=False,
            separator=delimiter,
            quote_char=None,
            schema=dict.fromkeys(map(str, range(layout.width)), pl.String),
            columns=sorted(map(int, {*wanted.values(), last})),
        )
    except (pl.exceptions.PolarsError, OSError):
        return None
    # If each line has a last field, none is short or blank, and so by the count none is long.
    if (fields[last].str.strip_chars(_BLANKS).str.len_bytes() > 0).sum() != num_lines:
        return None
    return fields.select(
        line=pl.int_range(first_line, first_line + num_lines), **wanted, misshapen=False
    )


def _split_unquoted(
    lines: list[str], first_line: int, layout: Layout, delimiter: str
) -> pl.DataFrame:
    text = pl.Series("text", lines, pl.String)
    if delimiter == " ":
        text = text.str.replace_all(r"[ \t\r]+", " ").str.strip_chars(" ")
    frame = (
        text.to_frame()
        .with_row_index("line", first_line)
        .filter(pl.col("text").str.strip_chars(_BLANKS + delimiter) != "")
        .with_columns(fields=pl.col("text").str.split(delimiter))
    )
    is_too_long = pl.lit(False)
    if not layout.is_open_ended and (frame["fields"].list.len() > layout.width).any():
        escaped = re.escape(delimiter)  # Surplus fields do no harm if they are empty.
        has_surplus_text = rf"^(?:[^{escaped}]*{escaped}){{{layout.width}}}.*[^\s{escaped}]"
        is_too_long = pl.col("text").str.contains(has_surplus_text)
    fields = pl.col("fields").list
    return frame.select(
        pl.col("line").cast(pl.Int64),
        **{role: fields.get(index, null_on_oob=True) for role, index in layout.columns.items()},
        misshapen=is_too_long | (fields.len() < layout.min_fields),
    )


def decode_cells(cells: pl.Series) -> tuple[pl.Series, bool]:
    """Return the text of cells from `read_text`, and whether their code page was guessed."""
    non_ascii = cells.filter(cells.str.len_bytes() != cells.str.len_chars()).unique()
    texts = {cell: decode(cell.encode("latin-1")) for cell in non_ascii}
    is_guessed = any(
        text.strip().encode() not in cell.encode("latin-1") for cell, text in texts.items()
    )
    return (cells.replace(texts) if texts else cells), is_guessed


def _read_quoted(
    name: str, blocks: Iterable[bytes], delimiter: str, first_line: int
) -> Iterator[NumberedRow]:
    lines = (
        _clean_line(line, delimiter)
        for block in blocks
        for line in io.StringIO(block.decode("latin-1"), newline="\n")
    )
    padded_quote = re.compile(rf'" +(?=[{re.escape(delimiter)}\n])')
    trimmed = (padded_quote.sub('"', line) if '" ' in line else line for line in lines)
    # Strict, or else a quote that is never closed would silently swallow the rows after it.
    reader = csv.reader(trimmed, delimiter=delimiter, strict=True, skipinitialspace=True)
    line_number = first_line
    try:
        for row in reader:
            yield line_number, row
            line_number = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line_number}: a quote is not closed properly ({error})"
        ) from None
