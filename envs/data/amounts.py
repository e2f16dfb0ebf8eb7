"""Text cells into amounts, whatever their decimal mark, grouping and currency sign."""

import re
from collections.abc import Mapping
from typing import Any

import polars as pl

from copace.envs.data.io.tables import Table
from copace.envs.errors import InputError

# Each code, with the sign that may stand for it.
CODES = {
    **dict.fromkeys(("USD", "CAD", "AUD", "NZD", "SGD", "HKD", "MXN", "BRL"), "$"),
    **dict.fromkeys(("JPY", "CNY", "RMB"), "¥"),
    **dict.fromkeys(("SEK", "NOK", "DKK"), "kr"),
    **{"EUR": "€", "GBP": "£", "INR": "₹", "RUB": "₽", "KRW": "₩", "PLN": "zł", "CHF": "CHF"},
}
_ALIASES = {
    "US$": "USD", "CA$": "CAD", "C$": "CAD", "A$": "AUD", "AU$": "AUD", "NZ$": "NZD", "HK$": "HKD",
    "S$": "SGD", "R$": "BRL", "RMB": "CNY", "元": "CNY", "\uffe5": "¥",
}  # fmt: skip
# A currency beside an amount, as a pattern for polars.
_SIGN = rf"[A-Z]{{0,2}}\p{{Sc}}|{'|'.join(CODES)}|kr|zł|元"
# A currency or a scale in a heading, as a pattern for `re`.
UNIT = rf"(?:(?<![a-z])(?:{'|'.join(CODES)}|cpm|cpc|cents?|micros)(?![a-z])|[$€£¥₹₽₩])"
_NAME_AND_UNIT = re.compile(
    rf"(.+?)[\s_,]*(?:[(\[]([^()\[\]]*{UNIT}[^()\[\]]*)[)\]]|(?:in[ _])?({UNIT}))", re.IGNORECASE
)
# By decimal mark. Thousands may be grouped by the other mark, a space or an apostrophe.
_NUMBER_PATTERNS = {
    name: rf"^[+-]?(([1-9]\d{{0,2}}([{other} ']\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][+-]?\d+)?$"
    for name, mark, other in (("point", ".", ","), ("comma", ",", "."))
}
_ODD_SPACES = "[\xa0\u202f\u2009\u2019]"  # No-break spaces and a typographic apostrophe.
_SIGN_AT_AN_END = rf"^(?:{_SIGN}) ?| ?(?:{_SIGN})$"
_AMBIGUOUS = "could have decimals or grouped thousands"


def split_unit(heading: str) -> tuple[str, str]:
    """Return a heading's name and unit. "Bid (USD)" and "bid_usd" have one; "Bid (old)" has ""."""
    match = _NAME_AND_UNIT.fullmatch(heading[:200])
    return (match[1], match[2] or match[3]) if match else (heading, "")


class CurrencyCheck:
    """Refuses a second currency, over all the tables of one market."""

    def __init__(self) -> None:
        self._first_locations: dict[str, str] = {}

    def add(self, sign: str, location: str) -> None:
        """Record a sign or a code, and raise InputError if it conflicts with an earlier one."""
        currency = _ALIASES.get(sign, sign)
        for other, other_location in self._first_locations.items():
            if other not in (currency, CODES.get(currency)) and CODES.get(other) != currency:
                raise InputError(
                    f"there are two currencies, {other} ({other_location}) and {currency} "
                    f"({location}); convert the amounts to one"
                )
        self._first_locations.setdefault(currency, location)


def parse_number(text: pl.Expr, decimal: str) -> pl.Expr:
    """Return the number in `text` under the decimal mark "point" or "comma", or else null."""
    ungrouped = text.str.replace_all("[, ']" if decimal == "point" else "[. ']", "")
    number = ungrouped.str.replace(",", ".").cast(pl.Float64, strict=False)
    return pl.when(text.str.contains(_NUMBER_PATTERNS[decimal])).then(number)


class AmountParser:
    """Parses one table's amounts, and infers its decimal mark from the unambiguous ones.

    Attributes:
        decimal: "point" or "comma", or None while no cell has shown which.
    """

    def __init__(self, table: Table, decimal: str | None, currencies: CurrencyCheck) -> None:
        self.decimal = decimal
        self._infers_decimal = decimal is None
        self._table = table
        self._currencies = currencies
        # Until the mark is known, cells are read with a point. These hold at most one cell each:
        # the first that is wrong if the mark proves to be a comma, and the first that is too
        # doubtful to keep if the mark never shows.
        self._assumed: list[dict[str, Any]] = []
        self._doubtful: list[dict[str, Any]] = []

    def parse(
        self, cells: pl.DataFrame, roles: list[str], cast: Mapping[str, pl.Series]
    ) -> pl.DataFrame:
        """Return a column of floats for each role, with null where a cell is no number.

        `cast` holds those columns that the caller has cast to floats already.
        """
        amounts = pl.DataFrame(
            cast.get(role, cells[role]).cast(pl.Float64, strict=False) for role in roles
        )
        if formatted := [role for role in roles if not self._is_plain(cells[role], amounts[role])]:
            candidates = self._parse_both_ways(cells, formatted)
            if self._infers_decimal:
                self._infer_decimal(candidates)
            texts, numbers = candidates.unique("cell").select("cell", self.decimal or "point")
            amounts = amounts.with_columns(
                cells[role].replace_strict(texts, numbers, default=None, return_dtype=pl.Float64)
                for role in formatted
            )
        return amounts

    def finish(self) -> None:
        """Raise InputError if the whole table has left an amount ambiguous."""
        if self.decimal is None:
            self._refuse_any(self._doubtful, _AMBIGUOUS)

    def _is_plain(self, cells: pl.Series, cast: pl.Series) -> bool:
        """Return whether a plain cast has read every cell, with no doubt about the mark."""
        return cast.null_count() == cells.null_count() and (
            self.decimal == "point"
            or cells.dtype == pl.Float64
            or not cells.str.contains(".", literal=True).any()
        )

    def _parse_both_ways(self, cells: pl.DataFrame, roles: list[str]) -> pl.DataFrame:
        """Return each distinct `cell`, its first `line`, and its number by `point` and `comma`."""
        stacked = pl.concat(cells.select("line", cell=role, role=pl.lit(role)) for role in roles)
        spaced = pl.col("cell").str.replace_all(_ODD_SPACES, " ")
        candidates = (
            stacked.drop_nulls()
            .unique(["cell", "role"], keep="first")
            .sort("line", "role")
            .with_columns(
                text=spaced.str.replace(_SIGN_AT_AN_END, ""),
                sign=spaced.str.extract(f"({_SIGN_AT_AN_END})").str.strip_chars(),
            )
            .with_columns(**{name: parse_number(pl.col("text"), name) for name in _NUMBER_PATTERNS})
        )
        signed = candidates.filter(pl.coalesce("point", "comma").is_not_null()).drop_nulls("sign")
        for row in signed.unique("sign", keep="first", maintain_order=True).iter_rows(named=True):
            self._currencies.add(row["sign"], self._table.location(row["line"], row["role"]))
        return candidates

    def _infer_decimal(self, candidates: pl.DataFrame) -> None:
        point = pl.col("point")
        comma = pl.col("comma")
        evidence = {
            "point": candidates.filter(point.is_not_null() & comma.is_null()),
            "comma": candidates.filter(comma.is_not_null() & point.is_null()),
        }
        # The mark of earlier batches comes first, or else the one with more evidence.
        likely, other = sorted(
            evidence, key=lambda name: (name != self.decimal, -len(evidence[name]))
        )
        conflicting = evidence[other].head(1).to_dicts()
        self._refuse_any(conflicting, "has another decimal mark than other rows")
        if len(evidence[likely]):
            self.decimal = likely
            self._refuse_any(self._assumed if likely == "comma" else [], _AMBIGUOUS)
        elif self.decimal is None:
            ambiguous = candidates.filter(point != comma)
            self._assumed = self._assumed or ambiguous.head(1).to_dicts()
            # 1.234 is a plain decimal, except where semicolons hint at a European spreadsheet.
            if self._table.delimiter != ";":
                ambiguous = ambiguous.filter(pl.col("text").str.contains(","))
            self._doubtful = self._doubtful or ambiguous.head(1).to_dicts()

    def _refuse_any(self, cells: list[dict[str, Any]], cause: str) -> None:
        for cell in cells:
            raise InputError(
                f"{self._table.location(cell['line'], cell['role'])}: {cell['cell']!r} {cause}; "
                "say --decimal comma or --decimal point"
            )
