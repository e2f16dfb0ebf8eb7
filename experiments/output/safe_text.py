"""Users' names stay text, wherever they are shown."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "–": "--",
    "†": r"\dag{}",
    "×": r"$\times$",
}
_STAMP_KEYS = ("format_version", "copace_version", "seed")


def printable(text: str) -> str:
    """Spell out the control characters that a terminal would obey."""
    return "".join(
        char.encode("unicode_escape").decode()
        if unicodedata.category(char) in ("Cc", "Cf", "Cs")
        else char
        for char in text
    )


def latex(text: str) -> str:
    """Escape text for LaTeX."""
    escaped = "".join(_LATEX.get(char, char) for char in printable(text))
    return re.sub(r'"([^"]*)"', r"``\1''", escaped)  # LaTeX sets " as a closing quote.


def latex_table(
    alignment: str, headings: Sequence[str], rows: Iterable[Sequence[str]], caption: str
) -> str:
    """Return a booktabs table, with all its text escaped. `alignment` has a letter a column."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(latex, cells)) + r" \\"

    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}\centering\small",
        r"\setlength{\tabcolsep}{4pt}",  # A task's eight columns then fit an article's page.
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        line(headings),
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\caption{{{latex(caption)}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown(text: str) -> str:
    """Escape text for Markdown."""
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", printable(text))


def markdown_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table, with every cell escaped."""
    lines = [list(map(markdown, headings)), ["---"] * len(headings)]
    lines += [list(map(markdown, row)) for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(entry: Any) -> Any:
    if not isinstance(entry, str):
        return entry
    text = printable(entry)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def to_csv(rows: Iterable[Mapping[str, Any]], document: Mapping[str, Any]) -> bytes:
    """Return a CSV file in which no cell can run as a formula.

    Args:
        rows: Dicts with the same keys, which are the headings.
        document: The result that the rows come from. Its versions and seed end each row.
    """
    stamp = {key: document[key] for key in _STAMP_KEYS}
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    for index, row in enumerate(rows):
        if index == 0:
            writer.writerow([*row, *stamp])
        writer.writerow([*map(_cell, row.values()), *stamp.values()])
    return buffer.getvalue().encode()
