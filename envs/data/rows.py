"""A table's cells as amounts and names, with each bad row reported or counted."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from copace.envs import limits
from copace.envs.data.amounts import CODES, AmountParser, CurrencyCheck, split_unit
from copace.envs.data.formats import TableFormat
from copace.envs.data.io.delimited import decode_cells
from copace.envs.data.io.tables import MONEY_KINDS, NUMBER_KINDS, Table, kind_of
from copace.envs.data.io.typed import cell_text
from copace.envs.errors import InputError

_NAME_KINDS = ("bidder", "auction", "episodes", "calendar", "logtype")
_MISSING = r"(?i)^(|null|na|n/a|#n/a|<na>|none|nan|nat|\\n|__hive_default_partition__)$"
_SOLE_BIDDER = "bidder_0"  # Who made the bids of a table that has no column of bidders.
_OTHER_LOGTYPES = {"2": "click", "3": "conversion"}  # iPinYou's. An impression is 1.
_LIMIT = f"the limit of {limits.MONEY:g}".replace("+", "")
# What can be wrong with a row, as it is said of one and of several.
_CAUSES = {
    "missing": ("lacks an entry", "lack an entry"),
    "negative": ("has a negative amount", "have a negative amount"),
    "text": ("has an entry that is no number", "have an entry that is no number"),
    "huge": (f"passes {_LIMIT}", f"pass {_LIMIT}"),
    "misshapen": ("has the wrong number of fields", "have the wrong number of fields"),
    "totals": ("holds totals", "hold totals"),
}


def clean_name(name: str, merge_case: bool = False) -> str:
    """Return a bidder's name in the form in which `RowParser` gives it."""
    return _clean_names(pl.Series([name]), merge_case).item()


def _clean_names(names: pl.Series, merge_case: bool) -> pl.Series:
    is_whole = names.str.contains(r"^\d+[.,]00?$")  # A frame with a gap writes 7 as 7.0.
    names = names.str.strip_chars_end("0").str.strip_chars_end(".,").zip_with(is_whole, names)
    if (names.str.len_bytes() != names.str.len_chars()).any():
        names = names.str.normalize("NFC")  # An accent may be a character of its own.
    return names.str.to_lowercase() if merge_case else names


class RowParser:
    """Iterates over a table's good rows, in batches, and refuses or skips the bad ones.

    A batch has the column `line`, and one for each role: floats for amounts, strings for the rest,
    and null where a cell is empty. If the table has bids, there is always a `bidder`.

    Args:
        table: The table to read.
        table_format: The user's settings.
        optional: The kinds of column whose cells may be empty.
        currencies: Shared by all the tables of one market.
        notes: Gets what the user should know about the table, once all its rows are read.

    Attributes:
        table: The table that is read.
        amounts: The parser of the amounts, which knows the table's decimal mark.
        num_good: The number of good rows so far.
        num_bad: The number of bad rows so far.
    """

    def __init__(
        self,
        table: Table,
        table_format: TableFormat,
        optional: Collection[str],
        currencies: CurrencyCheck,
        notes: list[str],
    ) -> None:
        self.amounts = AmountParser(table, table_format.decimal, currencies)
        self.num_good = self.num_bad = 0
        self.table = table
        self._format = table_format
        self._optional = optional
        self._currencies = currencies
        self._notes = notes
        self._number_roles = table.layout.roles(*NUMBER_KINDS)
        self._column_sums = np.zeros(len(self._number_roles))
        self._first_fault = self._totals_location = ""
        self._causes: Counter[str] = Counter()
        self._guessed_encoding = False

    def __iter__(self) -> Iterator[pl.DataFrame]:
        self._check_units()
        for batch in filter(len, self.table.batches):
            plain = self._plain_numbers(batch)
            cells = self._clean(batch, plain)
            self._check_currency_and_logtype(cells)
            numbers = self.amounts.parse(cells, self._number_roles, plain)
            parsed = self._drop_bad_rows(cells, numbers)
            if "bid" in parsed and "bidder" not in parsed:
                parsed = parsed.with_columns(bidder=pl.lit(_SOLE_BIDDER))
            self.num_good += len(parsed)
            if len(parsed):
                yield parsed
        self.amounts.finish()
        if not self.num_good:
            empty = f"{self.table.name}: has a header but no rows"
            unusable = f"{self._first_fault}. No row is usable{self._by_cause()}"
            raise InputError(unusable if self.num_bad else empty)
        if self.num_bad and not self._format.skip_bad_rows:
            raise InputError(
                f"{self._first_fault}. Bad rows: {self.num_bad:,}{self._by_cause()}; "
                "--skip-bad-rows skips and counts them"
            )
        self._notes += self._table_notes()

    def _by_cause(self) -> str:
        """Return the bad rows' counts in brackets, unless the first row's cause is that of all."""
        counts = [
            f"{count:,} {wording[count > 1]}"
            for cause, wording in _CAUSES.items()
            if (count := self._causes[cause])
        ]
        return f" ({', '.join(counts)})" if len(counts) > 1 else ""

    def _table_notes(self) -> Iterator[str]:
        name = self.table.name
        if self.num_bad:
            skipped = f"Bad rows skipped: {self.num_bad:,}{self._by_cause()}"
            yield f"{skipped}. The first is {self._first_fault}."
        if self.table.layout.is_open_ended:
            width = self.table.layout.width
            yield f"{name}: the header names the first {width} columns. The rest is not read."
        if self._guessed_encoding:
            yield f"{name} is not UTF-8, so it was read as Windows-1252; see --encoding."
        if self._totals_location:
            yield (
                f"{self._totals_location} adds up the rows above. "
                "If that is a row of totals, remove it."
            )
        units = self._money_units()
        scales = {tuple(re.findall("CPM|CPC|CENT|MICRO", unit)) for _, unit in units}
        if len(scales) > 1:
            headings = ", ".join(heading for heading, _ in units)
            yield f"{name}: {headings} may be in different units. Nothing was converted."

    def _money_units(self) -> list[tuple[str, str]]:
        """Return the heading of each column of money, with the unit that it states."""
        headings = map(self.table.layout.heading, self.table.layout.roles(*MONEY_KINDS))
        return [(heading, split_unit(heading)[1].upper()) for heading in headings]

    def _check_units(self) -> None:
        for heading, unit in self._money_units():
            for sign in re.findall(rf"{'|'.join(CODES)}|[$€£¥₹₽₩]", unit):
                self._currencies.add(sign, f"{self.table.name}, column {heading!r}")

    def _plain_numbers(self, batch: pl.DataFrame) -> dict[str, pl.Series]:
        """Return the columns of numbers that a cast reads whole, which need no cleaning."""
        plain = {}
        layout = self.table.layout
        for role in (role for role in self._number_roles if layout.columns[role] < layout.width):
            numbers = batch[role].cast(pl.Float64, strict=False).fill_nan(None)
            if batch[role].dtype == pl.Float64 or numbers.null_count() == batch[role].null_count():
                plain[role] = numbers
        return plain

    def _clean(self, batch: pl.DataFrame, plain: Mapping[str, pl.Series]) -> pl.DataFrame:
        """Decode and trim every cell, and turn each spelling of "missing" into null."""
        layout = self.table.layout
        columns = []
        for role, index in layout.columns.items():
            if role in plain:
                columns.append(plain[role] if batch[role].dtype == pl.Float64 else batch[role])
                continue
            if index >= layout.width:
                cells = pl.Series(role, [layout.constants[index - layout.width]] * len(batch))
            elif not self.table.delimiter:
                cells = batch[role]
            else:
                cells, is_guessed = decode_cells(batch[role])
                self._guessed_encoding |= is_guessed and role == "bidder"
            cells = cells.str.strip_chars_end("\0").str.strip_chars()
            cells = cells.set(cells.str.contains(_MISSING).fill_null(False), None)
            if kind_of(role) in _NAME_KINDS:
                cells = _clean_names(cells, role == "bidder" and self._format.merge_case)
            if kind_of(role) == "outcome":
                cells = cells.str.replace("(?i)^true$", "1").str.replace("(?i)^false$", "0")
            columns.append(cells)
        return batch.with_columns(columns)

    def _check_currency_and_logtype(self, cells: pl.DataFrame) -> None:
        table = self.table
        for line, currency in _first_occurrences(cells, "currency"):
            self._currencies.add(currency.upper(), table.location(line, "currency"))
        for line, logtype in _first_occurrences(cells, "logtype"):
            if logtype in _OTHER_LOGTYPES:
                raise InputError(
                    f"{table.name}: is a {_OTHER_LOGTYPES[logtype]} log (logtype {logtype} at "
                    f"line {line}), which repeats some impressions without their prices; "
                    "use the impression logs (imp.*)"
                )
            if not table.layout.has_header and re.fullmatch(r"[4-9]|\d\d+", logtype):
                raise InputError(
                    f"{table.location(line)}: logtype {logtype} is not an impression's 1; "
                    "if that is a row of totals, remove it"
                )

    def _drop_bad_rows(self, cells: pl.DataFrame, numbers: pl.DataFrame) -> pl.DataFrame:
        amounts = numbers.select(  # abs turns -0 into 0.
            pl.when(pl.all().is_between(0, limits.MONEY)).then(pl.all().abs())
        )
        faults = {"misshapen": cells["misshapen"]}
        for role in self.table.layout.columns:
            is_missing = cells[role].is_null()
            is_unusable = amounts[role].is_null() if role in amounts else is_missing
            is_optional = kind_of(role) in self._optional
            faults[role] = is_unusable & ~is_missing if is_optional else is_unusable
        is_bad = pl.DataFrame(faults).select(pl.any_horizontal(pl.all())).to_series()
        self._totals_location = ""
        if self._ends_in_totals(amounts):
            # Without a bidder's name, a row of totals would pass for an outsider's bid.
            if "bidder" in cells and cells["bidder"][-1] is None:
                is_bad[len(is_bad) - 1] = True
            else:
                self._totals_location = self.table.location(cells["line"][-1])
        if not is_bad.any():
            return cells.with_columns(amounts)
        if not self.num_bad:
            index = int(is_bad.arg_true()[0])
            fault = next((role for role, column in faults.items() if column[index]), None)
            self._first_fault = self._describe_fault(cells.row(index, named=True), fault)
        self.num_bad += int(is_bad.sum())
        self._causes.update(
            dict(_first_causes(faults, cells, numbers).filter(is_bad).value_counts().rows())
        )
        return cells.with_columns(amounts).filter(~is_bad)

    def _ends_in_totals(self, amounts: pl.DataFrame) -> bool:
        """Return whether this batch's last row holds the sums of all the rows before it."""
        self._column_sums += amounts.sum().row(0)
        last = np.array(amounts.row(-1), float)
        is_sum = np.isclose(2 * last, self._column_sums, rtol=1e-4, atol=0) & (last > 0)
        return self.num_good + len(amounts) > 3 and is_sum.sum() >= min(len(last), 2)

    def _describe_fault(self, row: dict[str, Any], role: str | None) -> str:
        location = self.table.location(row["line"])
        if role is None:
            return f"{location}: the row holds the totals of those above"
        if role == "misshapen":
            return f"{location}: the row does not have {self.table.layout.width} fields"
        entry = cell_text(row[role])[:40]
        if row[role] is None:
            cause = "the entry is missing"
        elif re.match(r"\W*-\W*\d", entry):
            cause = f"{entry!r} is negative"
        else:
            cause = f"{entry!r} is not a number between 0 and {limits.MONEY:g}"
        return f"{self.table.location(row['line'], role)}: {cause}"


def _first_causes(
    faults: dict[str, pl.Series], cells: pl.DataFrame, numbers: pl.DataFrame
) -> pl.Series:
    """Return the key of `_CAUSES` for each row's first fault. A bad row with none holds totals."""
    causes = []
    for role, is_faulty in faults.items():
        cause = pl.lit("misshapen" if role == "misshapen" else "missing")
        if role in numbers:
            number = numbers[role].fill_nan(None)
            cause = pl.coalesce(
                pl.when(cells[role].is_null()).then(cause),
                pl.when(number < 0).then(pl.lit("negative")),
                pl.when(number > limits.MONEY).then(pl.lit("huge")),
                pl.lit("text"),
            )
        causes.append(pl.when(is_faulty).then(cause))
    return pl.select(cause=pl.coalesce(*causes, pl.lit("totals"))).to_series()


def _first_occurrences(cells: pl.DataFrame, role: str) -> list[tuple[Any, ...]]:
    """Return (line, entry) for each distinct entry of a column, if the table has that column."""
    if role not in cells:
        return []
    entries = cells.filter(~pl.col("misshapen")).select("line", role).drop_nulls()
    return entries.unique(role, keep="first", maintain_order=True).rows()
