"""Delimited text, as batches of the wanted cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from copace.envs.data.io.layouts import HEAD_ROWS, Layout, Locator, NoLayout
from copace.envs.data.io.streams import decode
from copace.envs.errors import InputError

_BATCH_ROWS = 50_000
_DELIMITERS = "\t,;| "  # A run of spaces is one delimiter.
NumberedRow = tuple[int, Sequence[str]]


def find_layout(name: str, first_block: bytes, locate: Locator) -> tuple[Layout, str, int]:
    """The layout, the delimiter that gives it, and the number of lines above the data."""
    lines = [decode(line) + "\n" for line in first_block.split(b"\n", 4 * HEAD_ROWS)[:-1]]
    if "".join(lines).count("\0") > len(lines):
        raise InputError(f"{name}: is not text, Parquet, xlsx or an archive of them")
    complaints = []
    for delimiter, quote in itertools.product(_DELIMITERS, ('"', None)):
        plain = (_tidy(line, delimiter) for line in lines)
        reader = csv.reader(plain, delimiter=delimiter, quotechar=quote, skipinitialspace=True)
        try:
            numbered = [(reader.line_num, row) for row in itertools.islice(reader, HEAD_ROWS)]
            layout = locate([row for _, row in numbered])
        except csv.Error as error:
            complaints.append(NoLayout(f"cannot be read as a table ({error})", -1))
        except NoLayout as complaint:
            # Spaces also part the words of headings, so they explain a failure only where no
            # other delimiter parts anything.
            if delimiter != " " or not re.search("[,;|\t]", lines[len(lines) // 2]):
                complaints.append(complaint)
        else:
            widths = {len(row) for _, row in numbered[layout.first_row :]}
            if delimiter == " " and layout.width not in widths:
                continue  # A title, or headings of several words.
            above = numbered[layout.first_row - 1][0] if layout.first_row else 0
            # A raw log is never quoted, but one that another program saved again may be.
            if delimiter != "\t" or lines[min(above, len(lines) - 1)].startswith('"'):
                layout = replace(layout, quoted=True)
            return layout, delimiter, above
    raise InputError(f"{name}: {max(complaints, key=lambda complaint: complaint.closeness)}")


def _tidy(line: str, delimiter: str) -> str:
    line = line.replace("\r", " ")
    return line.replace("\t", " ").strip(" \n") + "\n" if delimiter == " " else line


def split_blocks(
    name: str, blocks: Iterator[bytes], layout: Layout, delimiter: str
) -> Iterator[pl.DataFrame]:
    """Cells stay raw bytes, spelled as Latin-1: only those that are needed get decoded later."""
    line = 1
    for block in blocks:
        if layout.quoted and b'"' in block:  # Fields may hold line ends from here on.
            rows = _quoted_rows(name, itertools.chain([block], blocks), delimiter, line)
            yield from batch_rows(rows, layout, _fewest_fields(layout, delimiter))
            return
        lines = block.decode("latin-1").split("\n")[:-1]
        yield _split_lines(lines, line, layout, delimiter)
        line += len(lines)


def _split_lines(lines: list[str], first: int, layout: Layout, delimiter: str) -> pl.DataFrame:
    fields = pl.col("fields").list
    mark = re.escape(delimiter)
    beyond = rf"^(?:[^{mark}]*{mark}){{{layout.width}}}.*[^\s{mark}]"
    text = pl.Series("text", lines, pl.String)
    if delimiter == " ":
        text = text.str.replace_all(r"[ \t\r]+", " ").str.strip_chars(" ")
    frame = (
        text.to_frame()
        .with_row_index("line", first)
        .filter(pl.col("text").str.strip_chars(" \t\r\x1a\xa0" + delimiter) != "")
        .with_columns(fields=pl.col("text").str.split(delimiter))
    )
    too_long = pl.lit(False)
    if (frame["fields"].list.len() > layout.width).any():
        too_long = pl.col("text").str.contains(beyond)
    return frame.select(
        pl.col("line").cast(pl.Int64),
        *(fields.get(at, null_on_oob=True).alias(role) for role, at in layout.columns.items()),
        misshapen=too_long | (fields.len() < _fewest_fields(layout, delimiter)),
    )


def _fewest_fields(layout: Layout, delimiter: str) -> int:
    """Editors drop trailing empty fields. A log with no header may lose its last one only."""
    if delimiter == " ":  # There, an empty field anywhere would shift the rest.
        return layout.width
    return 0 if layout.has_header else layout.width - 1


def decoded(cells: pl.Series) -> tuple[pl.Series, bool]:
    """The text that raw cells stand for, and whether its code page had to be guessed."""
    raw = cells.filter(cells.str.len_bytes() != cells.str.len_chars()).unique()
    texts = {cell: decode(cell.encode("latin-1")) for cell in raw}
    guessed = any(
        text.strip().encode() not in cell.encode("latin-1") for cell, text in texts.items()
    )
    return (cells.replace(texts) if texts else cells), guessed


def _quoted_rows(
    name: str, blocks: Iterable[bytes], delimiter: str, first: int
) -> Iterator[NumberedRow]:
    lines = (
        _tidy(line, delimiter)
        for block in blocks
        for line in io.StringIO(block.decode("latin-1"), newline="\n")
    )
    # Strict, or a quote that is never closed would swallow the rows after it without a word.
    padded = re.compile(rf'" +(?=[{re.escape(delimiter)}\n])')
    trimmed = (padded.sub('"', line) if '" ' in line else line for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, strict=True, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            yield line, row
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: a quote is not closed properly ({error})") from None


def batch_rows(
    rows: Iterable[NumberedRow], layout: Layout, fewest: int = 0
) -> Iterator[pl.DataFrame]:
    schema = {"line": pl.Int64, **dict.fromkeys(layout.columns, pl.String), "misshapen": pl.Boolean}
    positions = list(layout.columns.values())
    records = (
        (
            line,
            *(row[at] if at < len(row) else None for at in positions),
            len(row) < fewest or any(map(str.strip, row[layout.width :])),
        )
        for line, row in rows
        if "".join(row).strip(" \t\x1a\xa0")
    )
    while batch := list(itertools.islice(records, _BATCH_ROWS)):
        yield pl.DataFrame(batch, schema=schema, orient="row")
