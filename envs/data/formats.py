"""What a user can say about a file when the file itself leaves it open."""

import codecs
from typing import Literal

from pydantic import ConfigDict, field_validator

from copace.envs.schema import Schema


class TableFormat(Schema):
    model_config = ConfigDict(use_attribute_docstrings=True)  # They are the flags' help.

    encoding: str | None = None
    """Text encoding, such as cp1251. Default: by the byte-order mark, else UTF-8, else cp1252."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for files whose numbers leave it open."""
    sheet: str | None = None
    """The worksheet to read, if several hold a table."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return name and "".encode(name).decode(name) + codecs.lookup(name).name
        except LookupError:
            raise ValueError("is not a known text encoding") from None


class LogFormat(TableFormat):
    bidder_column: str | None = None
    """The column that says who bid."""
    bid_column: str | None = None
    """The column of bids."""
    price_column: str | None = None
    """The column of prices paid, which is optional. "none" ignores it."""
    skip_bad_rows: bool = False
    """Skip and count rows with a missing, negative or non-numeric entry, instead of stopping."""
