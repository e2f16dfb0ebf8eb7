"""The names that tables give their columns: the usual ones, and those of public data sets."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from copace.envs.data.columns.headings import find_any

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
