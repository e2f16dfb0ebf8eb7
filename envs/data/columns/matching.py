"""The one way to match columns: by the names that the user gave, or else by their usual names."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from copace.envs.data.columns.headings import find_any, find_named, find_numbered, quote_list
from copace.envs.data.columns.known_layouts import USUAL_NAMES, recognise
from copace.envs.data.io.layouts import NoLayout

Columns = dict[str, list[int]]  # Positions by kind. A kind that the table lacks has [].
CHECKED_KINDS = ("logtype", "currency")  # These are read only to catch a mistake.
# If several columns have a usual name of one of these kinds, the user must choose. For any other
# kind, the first column is taken.
_CRITICAL_KINDS = ("bidder", "bid", "price", "outside")
# These kinds may be guessed to be a column that the user named for another, as when the time is
# part of an auction's key.
_SHARING_KINDS = ("value", "outside", "time", "episodes")


def match_columns(
    headings: Sequence[str], named: Mapping[str, Sequence[str]], guessed: Iterable[str], option: str
) -> Columns:
    """Return the positions of the wanted columns.

    Args:
        headings: The table's header.
        named: The column names that the user gave, by kind. An empty list leaves that kind out.
        guessed: The kinds to look for by their usual names, unless they are in `named`.
        option: How the user names a column of kind {}, for messages: "--{}-column" or "{}".

    Raises:
        NoLayout: If a named column is not there, or a name fits several columns.
    """
    # For each kind, a list for each wanted column, of the positions that fit it.
    candidates = {kind: [find_named(headings, name) for name in named[kind]] for kind in named}
    taken = {index for wanted in candidates.values() for fitting in wanted for index in fitting}
    candidates = {
        kind: guess_columns(headings, kind, () if kind in _SHARING_KINDS else taken)
        for kind in guessed
    } | candidates
    columns = {
        kind: [index for fitting in wanted for index in fitting]
        for kind, wanted in candidates.items()
    }
    for kind, wanted in candidates.items():
        for number, fitting in enumerate(wanted):
            if not fitting:
                problem = f"{option.format(kind)}: there is no column {named[kind][number]!r}"
                raise mismatch(f"{problem}; the table has {quote_list(headings)}", columns)
            if len(fitting) > 1 and kind != "auction":
                raise mismatch(
                    f"{quote_list([headings[index] for index in fitting])} could each be the "
                    f"{kind} column; pick one with {option.format(kind)}",
                    columns,
                )
    return columns


def guess_columns(
    headings: Sequence[str], kind: str, taken: Collection[int] = ()
) -> list[list[int]]:
    """Return, for each column of this kind, the positions that fit it by their names alone."""
    known_names = recognise(headings).columns.get(kind)
    if known_names is not None:
        return [find_any(headings, name)[:1] for name in known_names]
    for names in USUAL_NAMES.get(kind, ()):
        if isinstance(names, str):
            if series := find_numbered(headings, names):
                return [[index] for index in series]
        elif fitting := [index for index in find_any(headings, *names) if index not in taken]:
            return [fitting if kind in _CRITICAL_KINDS else fitting[:1]]
    return []


def mismatch(message: str, columns: Columns) -> NoLayout:
    """Return the error for a header that does not fit, ranked by how many columns did match."""
    matched = [indices for kind, indices in columns.items() if kind not in CHECKED_KINDS]
    return NoLayout(message, closeness=sum(map(len, matched)))
