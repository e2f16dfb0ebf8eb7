"""Which columns of a log are the bidder, the bid, the price and the auction."""

from collections.abc import Collection, Sequence
from typing import Any

from copace.envs.data.columns.headings import list_headings, named, positions
from copace.envs.data.columns.known_layouts import USUAL, recognise
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.layouts import Columns, NoLayout, as_columns, kind_of

_FLAGGED = ("bidder", "bid", "price", "auction")


def usual(headings: Sequence[str], kind: str, taken: Collection[int] = ()) -> list[int]:
    """The columns that are of this kind by their names alone."""
    if (names := recognise(headings).columns.get(kind)) is not None:
        return [positions(headings, name)[0] for name in names]
    groups = (positions(headings, *names) for names in USUAL.get(kind, ()))
    return next(filter(None, ([at for at in found if at not in taken] for found in groups)), [])


def match(headings: Sequence[str], log_format: LogFormat) -> Columns:
    given = {kind: getattr(log_format, f"{kind}_column") for kind in _FLAGGED}
    asked = {
        kind: [] if names == "none" and kind == "price" else [names] if kind != "auction" else names
        for kind, names in given.items()
        if names is not None
    }
    found = {
        kind: [at for name in names for at in named(headings, name)]
        for kind, names in asked.items()
    }
    taken = {at for places in found.values() for at in places}
    known = recognise(headings).columns
    # A column is taken for the auction only on request: many logs have an ID for each row.
    kinds = [*_FLAGGED[:3], *known.keys() & {"auction"}]
    if "bid" not in asked:
        kinds += ["value", "value_scale"]
    found = {kind: usual(headings, kind, taken) for kind in kinds} | found
    closeness = sum(bool(found[kind]) for kind in _FLAGGED[:3])
    lacking = [
        (kind, f"column {name!r}")
        for kind, names in asked.items()
        for name in names
        if not named(headings, name)
    ]
    if found["bidder"] or found["bid"] or not found["price"]:  # Prices alone make an outside bid.
        lacking += [(kind, f"{kind} column") for kind in ("bidder", "bid") if not found[kind]]
    for kind, wanted in lacking:
        message = f"found no {wanted} among {list_headings(headings)}; name it with --{kind}-column"
        raise NoLayout(message, closeness)
    for kind in _FLAGGED[:3]:
        if len(found[kind]) > 1:
            rivals = list_headings([headings[at] for at in found[kind]])
            raise NoLayout(
                f"{rivals} could each be the {kind} column; pick one with --{kind}-column", 10
            )
    if len(places := [at for kind in _FLAGGED[:3] for at in found[kind]]) > len(set(places)):
        raise NoLayout("the bidder, bid and price columns must be different columns", 10)
    return as_columns(found | checked_columns(headings))


def checked_columns(headings: Sequence[str]) -> dict[str, list[int]]:
    """Those that are read only to catch a mistake."""
    return {kind: usual(headings, kind)[:1] for kind in ("logtype", "currency")}


def replay_keys(headings: Sequence[str], log_format: LogFormat) -> dict[str, Any]:
    """The keys of a [trace] that replays this log."""
    found: dict[str, list[int]] = {}
    for role, at in match(headings, log_format).items():
        found.setdefault(kind_of(role), []).append(at)
    known, taken = recognise(headings), {at for places in found.values() for at in places}
    for kind in ("time", "episodes", "outcome", "budget"):
        found[kind] = usual(headings, kind, taken)[: None if kind in known.columns else 1]
    found["outside"] = found.pop("price", [])
    found.setdefault("value", positions(headings, "value")[:1] or found.get("bid", []))
    if "bidder" in found:  # If it turns out to name each row, no harm is done.
        found.setdefault("auction", usual(headings, "auction", taken)[:1])
    keys = {
        kind: [headings[at] for at in places] if len(places) > 1 else headings[places[0]]
        for kind, places in found.items()
        if places and kind not in ("logtype", "currency")
    }
    return ({"episodes": "day"} if "time" in keys else {}) | keys | dict(known.replay)
