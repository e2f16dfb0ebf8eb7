"""Reading tables of recorded auctions into the arrays of a replay."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.columns.headers import find_layout
from copace.envs.data.columns.matching import CHECKED_KINDS
from copace.envs.data.columns.trace_columns import complete_keys, match_trace
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.layouts import Layout
from copace.envs.data.io.sources import Source
from copace.envs.data.io.tables import read_tables
from copace.envs.data.parsing.currencies import CurrencyCheck
from copace.envs.data.parsing.rows import RowParser
from copace.envs.data.replay.auctions import Auctions, check_replay_size
from copace.envs.data.replay.episodes import cut_episodes
from copace.envs.data.replay.outside import outside_bids
from copace.envs.data.replay.storage import ReplayData
from copace.envs.errors import InputError


def read_replay(sources: list[Source], keys: TraceFormat) -> ReplayData:
    """Read some tables as one replay. The keys `test` and `top_value` are left to the caller.

    Raises:
        InputError: If a table cannot be read, or the keys do not fit it.
    """
    notes: list[str] = []
    auctions = _gather_auctions(sources, keys, notes)
    notes += auctions.notes()
    layout = auctions.layout
    members = auctions.members()
    names = tuple(members) if auctions.is_long else ()
    if keys.value and len(keys.value) > 1:
        names = tuple(map(layout.heading, layout.roles("value")))
    outside = outside_bids(auctions, notes)
    order, starts = cut_episodes(auctions, notes)

    def subkeys(kind: str) -> list[object]:
        # A wide table may have one column for all the members.
        return members if auctions.is_long else members[: len(layout.roles(kind))]

    def columns(kind: str) -> Iterator[FloatArray]:
        return (auctions.pop(kind, subkey)[order] for subkey in subkeys(kind))

    def by_member(kind: str) -> FloatArray:
        stacked = _stack_columns(columns(kind), len(subkeys(kind)))
        return np.broadcast_to(stacked, (starts[-1], len(members)))

    budgets = None
    if "budget" in layout.columns:
        budgets = _episode_budgets(columns("budget"), starts, layout.heading("budget"), notes)
        budgets = np.broadcast_to(budgets, (len(budgets), len(members)))
    num_slots = len(outside)
    return ReplayData(
        outside=_stack_columns((outside.pop(0)[order] for _ in range(num_slots)), num_slots),
        values=by_member("value"),
        starts=starts,
        outcomes=by_member("outcome") if "outcome" in layout.columns else None,
        budgets=budgets,
        names=names,
        notes=tuple(dict.fromkeys(notes)),
    )


def _gather_auctions(sources: list[Source], keys: TraceFormat, notes: list[str]) -> Auctions:
    auctions = None
    currencies = CurrencyCheck()
    find = partial(find_layout, match=partial(match_trace, keys=keys), header=keys.header)
    for table in read_tables(sources, find, keys, partial(_array_header, keys), notes):
        layout = table.layout
        auctions = auctions or Auctions(complete_keys(keys, layout.headings), layout)
        if differing := (layout.columns.keys() ^ auctions.layout.columns) - set(CHECKED_KINDS):
            raise InputError(f"{table.name}: differs from the first file in its {min(differing)}")
        if "auction" not in layout.columns:
            check_replay_size(auctions.count + table.num_rows, len(layout.roles("value")))
        rows = RowParser(table, keys, _optional_kinds(layout, keys), currencies)
        for batch in rows:
            auctions.add(batch, rows.amounts.decimal)
        notes += rows.notes()
    assert auctions is not None
    return auctions


def _array_header(keys: TraceFormat, width: int) -> list[str]:
    num_slots = min(keys.slots or 1, width)
    values = [f"value_{member}" for member in range(width - num_slots)]
    return values + [f"outside_{slot}" for slot in range(num_slots)]


def _optional_kinds(layout: Layout, keys: TraceFormat) -> list[str]:
    """Return the kinds of column whose cells may be empty."""
    optional = ["outcome", "budget", "bidder", *CHECKED_KINDS]
    if layout.roles("bid", "auction") and len(layout.roles("outside")) == 1:
        optional.append("outside")  # A lost bid has no price.
    if keys.value and len(keys.value) > 1:
        optional.append("value")  # That member took no part.
    return optional


def _stack_columns(columns: Iterable[FloatArray], width: int) -> FloatArray:
    """Return (rows, width). Each column is freed before the next is made, to save memory."""
    stacked = np.empty((0, 0))
    for index, column in enumerate(columns):
        if width == 1:
            return column[:, None]
        stacked = stacked if index else np.empty((len(column), width), order="F")
        stacked[:, index] = column
    return stacked


def _episode_budgets(
    columns: Iterable[FloatArray], starts: IntArray, heading: str, notes: list[str]
) -> FloatArray:
    """Return (episodes, columns). A budget may be in every row of its episode, or in just one."""
    budgets = []
    for column in columns:
        highest = np.maximum.reduceat(column, starts[:-1])
        lowest = np.minimum.reduceat(np.where(column > 0, column, np.inf), starts[:-1])
        for episode in np.flatnonzero(lowest < highest):
            raise InputError(
                f"budget: {heading!r} is both {lowest[episode]:g} and {highest[episode]:g} for one "
                f"member in episode {episode}; it must be the budget of the whole episode"
            )
        budgets.append(highest)
    if num_unfunded := np.equal(budgets, 0).sum():
        notes.append(
            f"Times that a member has no budget for an episode, and sits out: {num_unfunded:,}."
        )
    return np.maximum(budgets, 1 / limits.MONEY).T  # Shares of a budget must stay defined.
