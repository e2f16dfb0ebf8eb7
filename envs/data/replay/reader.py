"""Reading tables of recorded auctions into the arrays of a replay."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.columns import complete_keys, match_trace
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.sources import Source
from copace.envs.data.io.tables import Layout
from copace.envs.data.reader import read_rows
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
    if "time" not in layout.columns:
        within = " within each episode" if "episodes" in layout.columns else ""
        notes.append(f"The replay has no `time` column, so it keeps the file's order{within}.")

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
    match = partial(match_trace, keys=keys)
    optional = partial(_optional_kinds, keys)
    for rows in read_rows(sources, keys, match, optional, partial(_array_header, keys), notes):
        layout = rows.table.layout
        auctions = auctions or Auctions(complete_keys(keys, layout.headings), layout)
        if "auction" not in layout.columns:
            check_replay_size(auctions.count + rows.table.num_rows, len(layout.roles("value")))
        for batch in rows:
            auctions.add(batch, rows.amounts.decimal)
    assert auctions is not None
    return auctions


def _array_header(keys: TraceFormat, width: int) -> list[str]:
    num_slots = min(keys.slots or 1, width)
    values = [f"value_{member}" for member in range(width - num_slots)]
    return values + [f"outside_{slot}" for slot in range(num_slots)]


def _optional_kinds(keys: TraceFormat, layout: Layout) -> list[str]:
    """Return the kinds of column whose cells may be empty."""
    optional = ["outcome", "budget"]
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
