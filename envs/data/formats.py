"""The settings with which a user says how to read a table."""

import codecs
import csv
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import ConfigDict, Field, PlainSerializer, PlainValidator, field_validator

from copace.envs import limits
from copace.envs.schema import Integer, NonNegative, Positive, Schema, is_list


def _parse_names(value: Any) -> tuple[str, ...]:
    names = value if is_list(value) else [value]
    if not names or not all(isinstance(name, str | int) for name in names):
        raise ValueError("must be a name or a list of names")
    return tuple(map(str, names))


def _parse_comma_separated(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        line = " ".join(value.splitlines())
        value = [name.strip() for name in next(csv.reader([line]), [])]
    return _parse_names(value)


Names = Annotated[tuple[str, ...], PlainValidator(_parse_names), PlainSerializer(list)]
if TYPE_CHECKING:
    CommaSeparated = tuple[str, ...]
else:  # As a flag it is one string, with commas between the names.
    CommaSeparated = Annotated[str, PlainValidator(_parse_comma_separated), PlainSerializer(list)]
DateOrder = Literal["day-first", "month-first", "year-first"]


class FileFormat(Schema):
    """How to read the cells of any table."""

    model_config = ConfigDict(use_attribute_docstrings=True)  # They are the flags' help.

    encoding: str | None = None
    """Text encoding, such as cp1251. Default: by the byte-order mark, else UTF-8, else cp1252."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for files whose numbers leave it open."""
    sheet: str | None = None
    """The worksheet to read, if several hold a table."""
    header: CommaSeparated | None = None
    """The columns' names, such as click,price, for a file with no header: all, or the first."""
    skip_bad_rows: bool = False
    """Skip and count rows with a missing, negative or non-numeric entry, instead of stopping."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")  # Unlike a look-up, this refuses codecs such as "zip".
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError("is not a known text encoding") from None


class TableFormat(FileFormat):
    """The settings that logs and traces share."""

    bidders: CommaSeparated | None = None
    """The bidders who form the coalition, separated by commas. Default: all."""
    merge_case: bool = False
    """Read bidders' names in lower case, so that NORTH and North are one."""


class LogFormat(TableFormat):
    """How to read a log: the flags of `copace inspect`, which are also keys of [logs]."""

    bidder_column: str | None = None
    """The column that says who bid. "none" if all the bids are one bidder's."""
    bid_column: str | None = None
    """The column of bids. "none" if there are only prices."""
    price_column: str | None = None
    """The column of prices paid, which is optional. "none" ignores it."""
    auction_column: CommaSeparated | None = None
    """The column, or columns, that name the auction, where each has a row for every bid."""
    largest: Integer | None = Field(None, ge=1, le=limits.MEMBERS)
    """Make the coalition of this many bidders: those with the most rows."""


class TraceFormat(TableFormat):
    """How to read a trace: the keys of [trace] other than `path`. docs/logs.md explains them."""

    value: Names | None = None
    value_scale: Annotated[Positive, Field(strict=True)] | str | None = None
    outside: Names | None = None
    outcome: Names | None = None
    budget: Names | None = None
    bidder: str | None = None
    auction: Names | None = None
    bid: str | None = None
    time: Names | None = None
    dates: DateOrder | None = None
    episodes: Annotated[Integer, Field(ge=1, le=limits.HORIZON)] | str | None = None
    test: NonNegative = 0
    top_value: Literal["all", "train"] = "all"
    slots: Integer | None = Field(None, ge=1, le=limits.SLOTS)
    winners: Integer | None = Field(None, ge=1, le=limits.SLOTS)

    @field_validator("value_scale", "episodes", mode="wrap")
    @classmethod
    def _check_number_or_column(cls, value: Any, validate: Any) -> Any:
        try:
            return validate(value)
        except ValueError:
            raise ValueError("must be a positive number or the name of a column") from None
