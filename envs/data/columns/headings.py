"""When a heading and a name mean the same column."""

import re
from collections.abc import Sequence
from functools import lru_cache

from copace.envs.data.parsing.currencies import UNIT, split_unit

_ENDS_IN_UNIT = re.compile(rf"{UNIT}[^()\[\]]*[)\]]?$", re.IGNORECASE)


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
