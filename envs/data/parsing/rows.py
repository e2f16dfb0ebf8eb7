"""A table's cells as amounts and names, with each bad row reported or counted."""

import re
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import polars as pl

from copace.envs import limits
from copace.envs.data.formats import TableFormat
from copace.envs.data.io import delimited
from copace.envs.data.io.layouts import kind_of
from copace.envs.data.io.tables import Table
from copace.envs.data.parsing.amounts import Amounts
from copace.envs.data.parsing.currencies import CODES, Currencies, split_unit
from copace.envs.errors import InputError

_MONEY = ("bid", "price", "value", "outside", "budget")
_AMOUNTS = (*_MONEY, "value_scale", "outcome")
_NAMES = ("bidder", "auction", "episodes", "logtype")
_MISSING = r"(?i)^(|null|na|n/a|#n/a|<na>|none|nan|nat|\\n)$"
_NOT_IMPRESSIONS = {"2": "click", "3": "conversion"}


def tidy_name(name: str, merge_case: bool = False) -> str:
    """A bidder's name as `Rows` gives it."""
    return _tidy_names(pl.Series([name]), merge_case).item()


def _tidy_names(names: pl.Series, merge_case: bool) -> pl.Series:
    names = names.str.replace(r"^(\d+)[.,]00?$", "${1}")  # A frame with a gap writes 7 as 7.0.
    if (names.str.len_bytes() != names.str.len_chars()).any():
        names = names.str.normalize("NFC")  # An accent may be a character of its own.
    return names.str.to_lowercase() if merge_case else names


class Rows:
    """Iterate for the good rows, in batches: `line`, and a column a role, null where missing."""

    def __init__(
        self, table: Table, form: TableFormat, optional: Collection[str], currencies: Currencies
    ) -> None:
        """`optional` has the kinds of column whose cells may be missing."""
        self._table, self._form, self._currencies = table, form, currencies
        self._numbers = table.layout.roles(*_AMOUNTS)
        self._required = [role for role in table.layout.columns if kind_of(role) not in optional]
        self._sums = np.zeros(len(self._numbers))
        self._first_fault = self._totals = ""
        self._is_guessed = False
        self.amounts = Amounts(table, form.decimal, currencies)
        self.good = self.skipped = 0

    def __iter__(self) -> Iterator[pl.DataFrame]:
        self._meet_units()
        for batch in filter(len, self._table.batches):
            cells = self._tidied(batch)
            self._check_labels(cells)
            parsed = self._without_bad(cells, self.amounts.parse(cells, self._numbers))
            self.good += len(parsed)
            if len(parsed):
                yield parsed
        self.amounts.finish()
        if not self.good:
            empty = f"{self._table.name}: has a header but no rows"
            raise InputError(f"{self._first_fault}. No row is usable" if self.skipped else empty)
        if self.skipped and not self._form.skip_bad_rows:
            raise InputError(
                f"{self._first_fault}. Bad rows: {self.skipped:,}; "
                "--skip-bad-rows skips and counts them"
            )

    def notes(self) -> Iterator[str]:
        """Once all rows are read."""
        name, layout = self._table.name, self._table.layout
        if self.skipped:
            yield f"Bad rows skipped: {self.skipped:,}. The first is {self._first_fault}."
        if self._is_guessed:
            yield f"{name} is not UTF-8, so it was read as Windows-1252; see --encoding."
        if self._totals:
            yield f"{self._totals} adds up the rows above. If that is a row of totals, remove it."
        money = [layout.label(role) for role in layout.roles(*_MONEY)]
        scales = {tuple(re.findall("cpm|cpc|cent|micro", split_unit(m)[1].lower())) for m in money}
        if len(scales) > 1:
            yield f"{name}: {', '.join(money)} may be in different units. Nothing was converted."

    def _meet_units(self) -> None:
        layout = self._table.layout
        for label in map(layout.label, layout.roles(*_MONEY)):
            for sign in re.findall(rf"{'|'.join(CODES)}|[$€£¥₹₽₩]", split_unit(label)[1].upper()):
                self._currencies.meet(sign, f"{self._table.name}, column {label!r}")

    def _tidied(self, batch: pl.DataFrame) -> pl.DataFrame:
        columns = []
        for role in self._table.layout.columns:
            cells = batch[role]
            if self._table.delimiter:
                cells, is_guessed = delimited.decoded(cells)
                self._is_guessed |= is_guessed and role == "bidder"
            cells = cells.str.strip_chars_end("\0").str.strip_chars()
            cells = cells.set(cells.str.contains(_MISSING).fill_null(False), None)
            if kind_of(role) in _NAMES:
                cells = _tidy_names(cells, role == "bidder" and self._form.merge_case)
            if kind_of(role) == "outcome":
                cells = cells.str.replace("(?i)^true$", "1").str.replace("(?i)^false$", "0")
            columns.append(cells)
        return batch.with_columns(columns)

    def _check_labels(self, cells: pl.DataFrame) -> None:
        table = self._table

        def firsts(role: str) -> list[tuple[Any, ...]]:
            if role not in cells:
                return []
            whole = cells.filter(~pl.col("misshapen")).select("line", role).drop_nulls()
            return whole.unique(role, keep="first", maintain_order=True).rows()

        for line, currency in firsts("currency"):
            self._currencies.meet(currency.upper(), table.place(line, "currency"))
        for line, logtype in firsts("logtype"):
            if logtype in _NOT_IMPRESSIONS:
                raise InputError(
                    f"{table.name}: is a {_NOT_IMPRESSIONS[logtype]} log (logtype {logtype} at "
                    f"line {line}), which repeats some impressions without their prices; "
                    "use the impression logs (imp.*)"
                )
            if not table.layout.has_header and re.fullmatch(r"[4-9]|\d\d+", logtype):
                raise InputError(
                    f"{table.place(line)}: logtype {logtype} is not an impression's 1; "
                    "if that is a row of totals, remove it"
                )

    def _without_bad(self, cells: pl.DataFrame, amounts: pl.DataFrame) -> pl.DataFrame:
        faults = {"misshapen": cells["misshapen"]}
        for role in self._table.layout.columns:
            is_missing = cells[role].is_null()
            is_unusable = amounts[role].is_null() if role in amounts else is_missing
            faults[role] = is_unusable if role in self._required else is_unusable & ~is_missing
        is_bad = pl.DataFrame(faults).select(pl.any_horizontal(pl.all())).to_series()
        self._totals = self._table.place(cells["line"][-1]) if self._ends_in_totals(amounts) else ""
        # Without a name, a row of totals would pass for a bid by nobody in particular.
        if self._totals and "bidder" in cells and cells["bidder"][-1] is None:
            is_bad[len(is_bad) - 1], self._totals = True, ""
        if is_bad.any() and not self.skipped:
            at = int(is_bad.arg_true()[0])
            fault = next((role for role, column in faults.items() if column[at]), None)
            self._first_fault = self._explain(cells.row(at, named=True), fault)
        self.skipped += int(is_bad.sum())
        return cells.with_columns(amounts).filter(~is_bad)

    def _ends_in_totals(self, amounts: pl.DataFrame) -> bool:
        self._sums += amounts.sum().row(0)
        last = np.array(amounts.row(-1), float)
        is_sum = np.isclose(2 * last, self._sums, rtol=1e-4, atol=0) & (last > 0)
        return self.good + len(amounts) > 3 and is_sum.sum() >= min(len(last), 2)

    def _explain(self, row: dict[str, Any], role: str | None) -> str:
        table, line = self._table, row["line"]
        if role is None:
            return f"{table.place(line)}: the row holds the totals of those above"
        if role == "misshapen":
            return f"{table.place(line)}: the row does not have {table.layout.width} fields"
        if row[role] is None:
            cause = "the entry is missing"
        elif re.match(r"\W*-\W*\d", row[role]):
            cause = f"{row[role][:40]!r} is negative"
        else:
            cause = f"{row[role][:40]!r} is not a number between 0 and {limits.MONEY:g}"
        return f"{table.place(line, role)}: {cause}"
