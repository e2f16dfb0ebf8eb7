"""Text cells into amounts of money, and the report of a row that holds none."""

from collections.abc import Sequence

import polars as pl

from copace.envs import limits
from copace.envs.data.tables import Table
from copace.envs.errors import InputError

# Thousands may be grouped by the other mark, a space or an apostrophe.
_SPELLINGS = {
    mark: rf"^[+-]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{own}]\d*)?|[{own}]\d+)"
    r"([eE][+-]?\d+)?$"
    for mark, own, other in (("point", ".", ","), ("comma", ",", "."))
}
# No-break spaces and a typographic apostrophe: decoded, or as bytes of UTF-8 or Windows-1252.
_SPACES = "\xc2\xa0|\xe2\x80[\xaf\x89\x99]|[\xa0\x92\u202f\u2009\u2019]"
MISSING = ("", "null", "na", "n/a", "#n/a", "none", "nan")


def _reading(role: str, mark: str) -> pl.Expr:
    text = pl.col(role).str.replace_all(_SPACES, " ").str.strip_chars()
    digits = text.str.replace_all("[, ']" if mark == "point" else "[. ']", "").str.replace(",", ".")
    return pl.when(text.str.contains(_SPELLINGS[mark])).then(digits.cast(pl.Float64, strict=False))


def _decimal_mark(table: Table, cells: pl.DataFrame, roles: Sequence[str]) -> str:
    """Decided once a file, from the cells that can be read in only one way."""
    marked = pl.concat(cells.select("line", text=role, role=pl.lit(role)) for role in roles)
    readings = marked.filter(pl.col("text").str.contains("[.,]")).with_columns(
        point=_reading("text", "point"), comma=_reading("text", "comma")
    )
    point, comma = pl.col("point"), pl.col("comma")
    only_point = readings.filter(point.is_not_null() & comma.is_null())
    only_comma = readings.filter(comma.is_not_null() & point.is_null())
    either = readings.filter(point != comma)
    if len(only_point) and len(only_comma):
        doubtful = min(only_point, only_comma, key=len)
        cause = "has another decimal mark than other rows"
    elif len(only_point) or len(only_comma):
        return "comma" if len(only_comma) else "point"
    else:
        # 1.234 is a plain decimal, except where semicolons hint at a European spreadsheet.
        doubtful = (
            either if table.delimiter == ";" else either.filter(pl.col("text").str.contains(","))
        )
        cause = "could have decimals or grouped thousands"
    for cell in doubtful.sort("line").head(1).iter_rows(named=True):
        raise InputError(
            f"{_place(table, cell['line'], cell['role'])}: {table.spell(cell['text'])!r} {cause}; "
            "say --decimal comma or --decimal point"
        )
    return "point"


def parse_amounts(
    table: Table, cells: pl.DataFrame, roles: Sequence[str], decimal: str | None
) -> pl.DataFrame:
    """Add a column `ROLE_amount` for each role. It is null where the cell is no usable amount."""
    mark = decimal or _decimal_mark(table, cells, roles)
    parsed = cells.with_columns(_reading(role, mark).alias(f"{role}_amount") for role in roles)
    amounts = (pl.col(f"{role}_amount") for role in roles)
    return parsed.with_columns(
        pl.when(a.is_between(0, limits.MONEY)).then(a.abs()) for a in amounts
    )


def is_bad(roles: Sequence[str]) -> pl.Expr:
    return pl.any_horizontal("misshapen", *(pl.col(f"{role}_amount").is_null() for role in roles))


def explain_first(table: Table, bad: pl.DataFrame, roles: Sequence[str]) -> str:
    """File, line, column and cause for the first of these rows."""
    row = bad.sort("line").row(0, named=True)
    if row["misshapen"]:
        return f"{_place(table, row['line'])}: the row does not have {table.layout.width} fields"
    role = next(role for role in roles if row[f"{role}_amount"] is None)
    text = table.spell(row[role] or "")
    if text.casefold() in MISSING:
        cause = "the entry is missing" + (f" ({text!r})" if text else "")
    elif text[0] == "-" and text[1:2].isdigit():
        cause = f"{text[:40]!r} is negative"
    else:
        cause = f"{text[:40]!r} is not a number between 0 and {limits.MONEY:g}"
    return f"{_place(table, row['line'], role)}: {cause}"


def _place(table: Table, line: int, role: str | None = None) -> str:
    place = f"{table.path}, {'line' if table.delimiter else 'row'} {line}"
    return f"{place}, column {table.layout.labels[role]!r}" if role else place
