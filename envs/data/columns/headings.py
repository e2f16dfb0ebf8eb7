"""When two headings name the same column."""

import re
from collections.abc import Sequence
from functools import lru_cache

from copace.envs.data.parsing.currencies import UNIT, split_unit

_HAS_UNIT = re.compile(rf"{UNIT}[^()\[\]]*[)\]]?$", re.IGNORECASE)


@lru_cache(maxsize=1024)
def normalise(heading: str) -> str:
    """'Bid Price', 'bid_price' and ' BIDPRICE' are one name."""
    return re.sub(r"[\W_]+", "", heading).casefold()


@lru_cache(maxsize=256)  # Each row of a table's head is tried as its header, for many names.
def _forms(headings: tuple[str, ...]) -> tuple[list[str], ...]:
    bare = (split_unit(one)[0] if _HAS_UNIT.search(one) else "" for one in headings)
    numbered = [f"column{at + 1}" for at in range(len(headings))]
    return list(map(normalise, headings)), list(map(normalise, bare)), numbered


def positions(headings: Sequence[str], *names: str) -> list[int]:
    """Where any of these names is: normalised, or else but for a unit, or else as "column 3"."""
    wanted = set(map(normalise, names)) - {""}
    for forms in _forms(tuple(headings)):
        if not wanted.isdisjoint(forms):
            return [at for at, form in enumerate(forms) if form in wanted]
    return []


def named(headings: Sequence[str], name: str) -> list[int]:
    """Where the column is that a user names. The exact spelling settles a tie."""
    exact = [at for at, one in enumerate(headings) if one == (name or f"column {at + 1}")]
    return exact or positions(headings, name)


def list_headings(header: Sequence[str]) -> str:
    shown = [repr(heading.strip()[:30]) for heading in header if heading.strip()]
    return ", ".join(shown[:30]) + (", ..." if len(shown) > 30 else "")
