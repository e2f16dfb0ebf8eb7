"""The names that tables give their columns, and when a heading and a name mean the same one."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from copace.envs.data.amounts import UNIT, split_unit

_ENDS_IN_UNIT = re.compile(rf"{UNIT}[^()\[\]]*[)\]]?$", re.IGNORECASE)
# For each kind of column, groups of names. A group is tried only if no earlier one matches. A plain
# string stands for a numbered series: "value" for value_0, value_1, ...
USUAL_NAMES: dict[str, tuple[tuple[str, ...] | str, ...]] = {
    "bidder": (
        ("advertiser", "advertiserid", "bidder", "bidderid", "buyer", "buyerid", "member"),
        ("campaign", "campaignid", "keypage"),
        ("advertisernumber", "advertisername"),
    ),
    "bid": (("bidprice", "biddingprice", "bid", "bidamount"), ("value",), ("bidvalue", "maxcpc")),
    "price": (
        ("payprice", "payingprice", "paidprice", "pricepaid", "price", "paid", "winprice",
         "winningprice", "clearingprice", "marketprice"),
        ("leastwinningcost",),
        ("cost",),
    ),
    "value": ("value", ("value",)),
    "outside": (("outside",), "outside"),
    "auction": (("auction", "auctionid", "requestid", "impressionid", "pvindex", "bidid"),),
    "logtype": (("logtype",),),
    "currency": (("currency", "currencycode"),),
    "time": (("timestamp", "datetime", "time", "bidtime", "ts"),),
    "episodes": (("day", "date", "period", "episode"),),
    "outcome": (("click", "clicks", "clicked"), ("conversion", "conversions")),
    "budget": (("budget", "dailybudget"),),
}  # fmt: skip
DAY_NAMES = ("day", "date", "dayofmonth")


@lru_cache(maxsize=1024)
def normalise(heading: str) -> str:
    """Return the letters and digits in lower case: "bidprice" for "Bid Price" or "bid_price"."""
    return re.sub(r"[\W_]+", "", heading).casefold()


@lru_cache(maxsize=256)  # Each of a table's first rows is tried as its header, for many names.
def _spellings(headings: tuple[str, ...]) -> tuple[list[str], ...]:
    """Return the headings normalised, then without their units, then as "column1", "column2"."""
    unitless = (split_unit(text)[0] if _ENDS_IN_UNIT.search(text) else "" for text in headings)
    numbered = [f"column{index + 1}" for index in range(len(headings))]
    return list(map(normalise, headings)), list(map(normalise, unitless)), numbered


def find_any(headings: Sequence[str], *names: str) -> list[int]:
    """Return the positions of the headings that match any of the names.

    Case and punctuation do not matter. If nothing matches, a heading's unit is ignored, and after
    that "column 3" matches the third heading.
    """
    wanted = set(map(normalise, names)) - {""}
    for spellings in _spellings(tuple(headings)):
        if not wanted.isdisjoint(spellings):
            return [index for index, spelling in enumerate(spellings) if spelling in wanted]
    return []


def find_named(headings: Sequence[str], name: str) -> list[int]:
    """Return the positions that match a user's name. Exact matches come before `find_any`'s.

    An empty name matches a blank heading.
    """
    exact = [
        index for index, text in enumerate(headings) if text == (name or f"column {index + 1}")
    ]
    return exact or find_any(headings, name)


def unique_name(headings: Sequence[str], index: int) -> str:
    """Return a name for this column alone: its heading, or "column 3" if another has that too."""
    return headings[index] if headings.count(headings[index]) == 1 else f"column {index + 1}"


def find_numbered(headings: Sequence[str], stem: str) -> list[int]:
    """Return the positions of stem_0, stem_1, ... in that order, or [] if one lacks or repeats."""
    names = list(map(normalise, headings))
    present = [name for name in names if re.fullmatch(rf"{stem}\d+", name)]
    expected = [f"{stem}{number}" for number in range(len(present))]
    return list(map(names.index, expected)) if sorted(present) == sorted(expected) else []


def quote_list(names: Sequence[str]) -> str:
    """Return the first 30 names, quoted and shortened, for a message."""
    shown = [repr(name.strip()[:30]) for name in names if name.strip()]
    return ", ".join(shown[:30]) + (", ..." if len(shown) > 30 else "")


class KnownLayout(NamedTuple):
    """A public data set's table.

    Attributes:
        name: The data set's name.
        signature: The headings by which it is recognised.
        columns: Its headings by kind, where the usual names would not do.
        trace_keys: Further keys of a [trace] that replays it.
        scenario_keys: Top-level keys of a scenario that replays it.
        is_censored: Whether only won auctions have a price.
        optional: Further kinds of column whose cells may be empty.
    """

    name: str
    signature: tuple[str, ...]
    columns: Mapping[str, tuple[str, ...]] = {}
    trace_keys: Mapping[str, Any] = {}
    scenario_keys: Mapping[str, Any] = {}
    is_censored: bool = True
    optional: tuple[str, ...] = ()


_AUCTIONNET_KEY = ("deliveryPeriodIndex", "timeStepIndex", "pvIndex")
_KNOWN_LAYOUTS = (
    KnownLayout(  # Su et al. (2024). Its `cost` is what one bidder paid, and 0 for a lost bid.
        "AuctionNet",
        (*_AUCTIONNET_KEY, "advertiserNumber", "CPAConstraint", "pValue", "leastWinningCost"),
        {
            "bidder": ("advertiserNumber",),
            "price": ("leastWinningCost",),
            "auction": _AUCTIONNET_KEY,
            "value": ("pValue",),
            "value_scale": ("CPAConstraint",),
            "time": _AUCTIONNET_KEY,
            "episodes": ("deliveryPeriodIndex",),
            "outcome": ("pValue",),  # Its logged conversions exist only for the logged winners.
        },
        trace_keys={"winners": 3},
        scenario_keys={"objective": "value"},
        is_censored=False,
        optional=("bid",),  # Its public logs have some NaN bids.
    ),
    KnownLayout("iPinYou", ("timestamp", "bidprice", "payprice"), {"auction": ()}),
)
PLAIN_TABLE = KnownLayout("table", ())


def recognise(headings: Sequence[str]) -> KnownLayout:
    """Return the public data set that has these headings, or else `PLAIN_TABLE`."""
    for layout in _KNOWN_LAYOUTS:
        if all(find_any(headings, name) for name in layout.signature):
            return layout
    return PLAIN_TABLE
