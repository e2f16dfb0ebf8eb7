"""Text cells into amounts, whatever their decimal mark, grouping and currency sign."""

from typing import Any

import polars as pl

from copace.envs import limits
from copace.envs.data.io.tables import Table
from copace.envs.data.parsing.currencies import SIGN, Currencies
from copace.envs.errors import InputError

# Thousands may be grouped by the other mark, a space or an apostrophe.
_SPELLINGS = {
    mark: rf"^[+-]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{own}]\d*)?|[{own}]\d+)"
    r"([eE][+-]?\d+)?$"
    for mark, own, other in (("point", ".", ","), ("comma", ",", "."))
}
_SPACES = "[\xa0\u202f\u2009\u2019]"  # No-break spaces and a typographic apostrophe.
_SIGNED = rf"^(?:{SIGN}) ?| ?(?:{SIGN})$"
_EITHER = "could have decimals or grouped thousands"


def reading(text: pl.Expr, mark: str) -> pl.Expr:
    digits = text.str.replace_all("[, ']" if mark == "point" else "[. ']", "").str.replace(",", ".")
    return pl.when(text.str.contains(_SPELLINGS[mark])).then(digits.cast(pl.Float64, strict=False))


class Amounts:
    """Reads one table's batches. Its mark is that of the cells that can be read in one way only."""

    def __init__(self, table: Table, decimal: str | None, currencies: Currencies) -> None:
        self._table, self._currencies = table, currencies
        self.mark, self._is_told = decimal, decimal is not None
        # The first cells taken to have a point before the mark was known: any, and a doubtful one.
        self._assumed: list[dict[str, Any]] = []
        self._doubtful: list[dict[str, Any]] = []

    def parse(self, cells: pl.DataFrame, roles: list[str]) -> pl.DataFrame:
        """A column a role, null where the cell is no usable amount."""
        amounts = cells.select(pl.col(roles).cast(pl.Float64, strict=False))
        if hard := [role for role in roles if not self._is_plain(cells[role], amounts[role])]:
            texts = self._readings(cells, hard)
            if not self._is_told:
                self._weigh(texts)
            texts = texts.unique("cell").select("cell", self.mark or "point")
            amounts = amounts.with_columns(
                cells[role].replace_strict(*texts, default=None, return_dtype=pl.Float64)
                for role in hard
            )
        return amounts.select(
            pl.when(pl.col(role).is_between(0, limits.MONEY)).then(pl.col(role).abs())
            for role in roles
        )

    def finish(self) -> None:
        if self.mark is None:
            self._refuse(self._doubtful, _EITHER)

    def _is_plain(self, cells: pl.Series, cast: pl.Series) -> bool:
        return cast.null_count() == cells.null_count() and (
            self.mark == "point" or not cells.str.contains(".", literal=True).any()
        )

    def _readings(self, cells: pl.DataFrame, roles: list[str]) -> pl.DataFrame:
        """Each distinct cell, where it first is, and what it means under either mark."""
        stacked = pl.concat(cells.select("line", cell=role, role=pl.lit(role)) for role in roles)
        spaced = pl.col("cell").str.replace_all(_SPACES, " ")
        texts = (
            stacked.drop_nulls()
            .unique(["cell", "role"], keep="first")
            .sort("line", "role")
            .with_columns(
                text=spaced.str.replace(_SIGNED, ""),
                sign=spaced.str.extract(f"({_SIGNED})").str.strip_chars(),
            )
            .with_columns(**{mark: reading(pl.col("text"), mark) for mark in _SPELLINGS})
        )
        signed = texts.filter(pl.coalesce("point", "comma").is_not_null()).drop_nulls("sign")
        for row in signed.unique("sign", keep="first", maintain_order=True).iter_rows(named=True):
            self._currencies.meet(row["sign"], self._table.place(row["line"], row["role"]))
        return texts

    def _weigh(self, texts: pl.DataFrame) -> None:
        point, comma = pl.col("point"), pl.col("comma")
        only = {
            "point": texts.filter(point.is_not_null() & comma.is_null()),
            "comma": texts.filter(comma.is_not_null() & point.is_null()),
        }
        usual, other = sorted(only, key=lambda mark: (mark != self.mark, -len(only[mark])))
        self._refuse(only[other].head(1).to_dicts(), "has another decimal mark than other rows")
        if len(only[usual]):
            self.mark = usual
            self._refuse(self._assumed if usual == "comma" else [], _EITHER)
        elif self.mark is None:
            either = texts.filter(point != comma)
            self._assumed = self._assumed or either.head(1).to_dicts()
            # 1.234 is a plain decimal, except where semicolons hint at a European spreadsheet.
            if self._table.delimiter != ";":
                either = either.filter(pl.col("text").str.contains(","))
            self._doubtful = self._doubtful or either.head(1).to_dicts()

    def _refuse(self, cells: list[dict[str, Any]], cause: str) -> None:
        for cell in cells:
            raise InputError(
                f"{self._table.place(cell['line'], cell['role'])}: {cell['cell']!r} {cause}; "
                "say --decimal comma or --decimal point"
            )
