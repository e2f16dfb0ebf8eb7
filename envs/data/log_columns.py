"""Which columns of a log are the bidder, the bid and the price."""

from collections.abc import Sequence
from dataclasses import replace

from copace.envs.data import ipinyou
from copace.envs.data.formats import LogFormat
from copace.envs.data.layouts import Layout, NoLayout, Rows, headed_layout, list_headings, normalise
from copace.envs.errors import InputError

_NAMES = {
    "bidder": ("advertiser", "advertiserid", "bidder", "bidderid", "buyer", "buyerid", "member"),
    "bid": ("bidprice", "biddingprice", "bid", "bidamount"),
    "price": ("payprice", "payingprice", "paidprice", "pricepaid", "price", "paid", "winprice",
              "winningprice", "clearingprice", "marketprice"),
}  # fmt: skip
# Tried only when none of the names above is there.
_FALLBACKS = {
    "bidder": ("campaign", "campaignid", "keypage"),
    "bid": ("value",),
    "price": ("cost",),
}


def _candidates(header: Sequence[str], role: str, given: str | None) -> list[int]:
    if given is not None and given in header:
        return [at for at, heading in enumerate(header) if heading == given]
    for names in [[normalise(given)]] if given is not None else [_NAMES[role], _FALLBACKS[role]]:
        if found := [
            at for at, heading in enumerate(header) if heading and normalise(heading) in names
        ]:
            return found
    return []


def locate(rows: Rows, log_format: LogFormat) -> Layout:
    given = {role: getattr(log_format, f"{role}_column") for role in _NAMES}
    if given["price"] == "none":
        del given["price"]
    required = [role for role in given if role != "price" or given[role] is not None]
    best = NoLayout("has no header row, and is not an iPinYou log")
    for index, header in enumerate(rows):
        found = {role: _candidates(header, role, name) for role, name in given.items()}
        claimed = {at for role in given if given[role] is not None for at in found[role]}
        found = {r: [at for at in found[r] if given[r] or at not in claimed] for r in found}
        missing = [role for role in required if not found[role]]
        if not missing:
            return _layout(rows, index, found)
        # The likeliest header is the first row that has the most names, and then the most cells.
        filled = sum(map(bool, header))
        closeness = sum(map(bool, found.values())) + filled / (filled + 1)
        if closeness > best.closeness:
            role = missing[0]
            wanted = f"column {given[role]!r}" if given[role] else f"{role} column"
            best = NoLayout(
                f"found no {wanted} among {list_headings(header)}; name it with --{role}-column",
                closeness,
            )
    if layout := ipinyou.locate(rows):
        return _without_price(layout) if "price" not in given else layout
    raise best


def _layout(rows: Rows, index: int, found: dict[str, list[int]]) -> Layout:
    header = rows[index]
    for role, positions in found.items():
        if len(positions) > 1:
            raise NoLayout(
                f"{list_headings([header[at] for at in positions])} could each be the {role} "
                f"column; pick one with --{role}-column",
                closeness=10,
            )
    columns = {role: positions[0] for role, positions in found.items() if positions}
    if len(set(columns.values())) < len(columns):
        raise InputError("the bidder, bid and price columns must be different columns")
    if "logtype" in (names := [normalise(heading) for heading in header]):
        columns["logtype"] = names.index("logtype")
    return headed_layout(rows, index, columns)


def _without_price(layout: Layout) -> Layout:
    columns = {role: at for role, at in layout.columns.items() if role != "price"}
    return replace(layout, columns=columns)
