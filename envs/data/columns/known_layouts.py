"""The names that logs give their columns: the usual ones, and those of public data sets."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from copace.envs.data.columns.headings import positions

# For each kind of column, groups of names. A group is tried only if none before it is there.
USUAL = {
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
    "auction": (("auction", "auctionid", "requestid", "impressionid", "pvindex", "bidid"),),
    "logtype": (("logtype",),),
    "currency": (("currency", "currencycode"),),
    "time": (("timestamp", "datetime", "time", "bidtime", "ts"),),
    "episodes": (("day", "date", "period", "episode"),),
    "outcome": (("click", "clicks", "clicked"), ("conversion", "conversions")),
    "budget": (("budget", "dailybudget"),),
}  # fmt: skip


class Known(NamedTuple):
    name: str
    marks: tuple[str, ...]  # Headings that give it away.
    columns: Mapping[str, tuple[str, ...]] = {}  # By kind, where the usual names would not do.
    replay: Mapping[str, Any] = {}  # Further keys of [trace].
    scenario: Mapping[str, Any] = {}  # Keys of the scenario that replays it.
    is_censored: bool = True  # Whether only won auctions have a price.


_AUCTION = ("deliveryPeriodIndex", "timeStepIndex", "pvIndex")
KNOWN = (
    Known(  # Su et al. (2024). Its `cost` is what one bidder paid, and 0 for a lost bid.
        "AuctionNet",
        (*_AUCTION, "advertiserNumber", "CPAConstraint", "pValue", "leastWinningCost"),
        {
            "bidder": ("advertiserNumber",),
            "price": ("leastWinningCost",),
            "auction": _AUCTION,
            "value": ("pValue",),
            "value_scale": ("CPAConstraint",),
            "time": _AUCTION,
            "episodes": _AUCTION[:1],
            "outcome": ("pValue",),  # Its logged conversions exist only for the logged winners.
        },
        replay={"winners": 3},
        scenario={"objective": "value"},
        is_censored=False,
    ),
    Known("iPinYou", ("timestamp", "bidprice", "payprice"), {"auction": ()}),
)
PLAIN = Known("table", ())


def recognise(headings: Sequence[str]) -> Known:
    return next((one for one in KNOWN if all(positions(headings, m) for m in one.marks)), PLAIN)
