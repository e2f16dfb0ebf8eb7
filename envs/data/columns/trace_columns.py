"""Which columns of a table a [trace] reads."""

import re
from collections.abc import Sequence

from copace.envs.data.columns import log_columns
from copace.envs.data.columns.headings import list_headings, named, normalise, positions
from copace.envs.data.columns.known_layouts import PLAIN, recognise
from copace.envs.data.formats import LogFormat, TraceFormat
from copace.envs.data.io.layouts import Columns, NoLayout, as_columns

_KINDS = ["value", "value_scale", "outside", "outcome", "budget"]
_KINDS += ["bidder", "auction", "bid", "time", "episodes"]


def completed(keys: TraceFormat, headings: Sequence[str]) -> TraceFormat:
    """A public data set needs no column named. A key set to "none" leaves its column out."""
    is_known = keys.value is None and recognise(headings) is not PLAIN
    given = keys.model_dump(exclude_unset=True, exclude_none=True)
    if is_known:
        given = log_columns.replay_keys(headings, LogFormat(bidder_column=keys.bidder)) | given
    return TraceFormat(**{key: one for key, one in given.items() if one not in ("none", ["none"])})


def _numbered(headings: Sequence[str], stem: str) -> list[int]:
    """The columns stem_0, stem_1, ... in that order, unless there is a gap or a repeat."""
    names = list(map(normalise, headings))
    found = [name for name in names if re.fullmatch(rf"{stem}\d+", name)]
    wanted = [f"{stem}{count}" for count in range(len(found))]
    return list(map(names.index, wanted)) if sorted(found) == sorted(wanted) else []


def match(headings: Sequence[str], keys: TraceFormat) -> Columns:
    keys, found, lacking = completed(keys, headings), {}, []
    for kind in _KINDS:
        given = getattr(keys, kind)
        names = [given] if isinstance(given, str) else given if isinstance(given, tuple) else []
        places = [named(headings, name) for name in names]
        if given == "day" and keys.time and kind == "episodes" and not places[0]:
            continue  # The days of the time column.
        found[kind] = [at[0] for at in places if at]
        lacking += [
            f"{kind}: there {'are several columns' if at else 'is no column'} {name!r}"
            for name, at in zip(names, places, strict=True)
            if len(at) != 1
        ]
    if keys.value is None:
        found["value"] = _numbered(headings, "value") or positions(headings, "value")[:1]
    if keys.outside is None:
        plain = positions(headings, "outside")
        found["outside"] = plain if len(plain) == 1 else _numbered(headings, "outside")
    if not found["value"] or not (found["outside"] or (keys.bid and keys.auction)):
        lacking.append(
            "a trace needs the columns value_0, value_1, ... (no gaps) and outside, once each, "
            "or keys `value` and `outside` that name others"
        )
    if lacking:
        closeness = sum(map(len, found.values()))
        raise NoLayout(f"{lacking[0]}; the table has {list_headings(headings)}", closeness)
    _check_fit(found)
    if keys.value or keys.bidder:
        found |= log_columns.checked_columns(headings)
    return as_columns(found)


def _check_fit(found: dict[str, list[int]]) -> None:
    values = len(found["value"])
    if found["bidder"] and values > 1:
        raise NoLayout("value: is one column where there is a `bidder` column", 1000)
    for kind in ("auction", "bid"):
        if found[kind] and not found["bidder"]:
            raise NoLayout(f"{kind}: needs `bidder`, the column that says whose row it is", 1000)
    for kind in ("outcome", "budget"):
        if len(found[kind]) not in (0, 1, values):
            raise NoLayout(f"{kind}: is one column, or one for each column of values", 1000)
