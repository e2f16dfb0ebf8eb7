"""Tables of recorded auctions, as the arrays of a replay."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.columns import headers, trace_columns
from copace.envs.data.formats import TraceFormat
from copace.envs.data.io.sources import Source
from copace.envs.data.io.tables import read_tables
from copace.envs.data.parsing.currencies import Currencies
from copace.envs.data.parsing.rows import Rows
from copace.envs.data.replay import episodes
from copace.envs.data.replay.auctions import Auctions, check_size
from copace.envs.data.replay.storage import Recording
from copace.envs.errors import InputError


def read_trace(sources: list[Source], keys: TraceFormat) -> Recording:
    notes: list[str] = []
    auctions = _gather(sources, keys, notes)
    notes += auctions.notes()
    members, layout = auctions.members(), auctions.layout
    if auctions.is_long:
        names = tuple(members)
    else:
        names = (
            tuple(map(layout.label, layout.roles("value"))) if keys.value and members[1:] else ()
        )
    outside = auctions.outside(notes)
    order, starts = episodes.cut(auctions, notes)

    def each(kind: str) -> list[object]:
        """A wide table may have one column for all members."""
        return members if auctions.is_long else members[: len(layout.roles(kind))]

    def table(kind: str) -> FloatArray:
        columns = (auctions.take(kind, member)[order] for member in each(kind))
        return np.broadcast_to(_joined(columns, len(each(kind))), (starts[-1], len(members)))

    budgets = None
    if "budget" in layout.columns:
        columns = (auctions.take("budget", member)[order] for member in each("budget"))
        budgets = _budgets(columns, starts, layout.label("budget"), notes)
        budgets = np.broadcast_to(budgets, (len(budgets), len(members)))
    slots = len(outside)
    return Recording(
        outside=_joined((outside.pop(0)[order] for _ in range(slots)), slots),
        values=table("value"),
        starts=starts,
        outcomes=table("outcome") if "outcome" in layout.columns else None,
        budgets=budgets,
        names=names,
        notes=tuple(dict.fromkeys(notes)),
    )


def _gather(sources: list[Source], keys: TraceFormat, notes: list[str]) -> Auctions:
    def array_header(width: int) -> list[str]:
        slots = min(keys.slots or 1, width)
        values = [f"value_{member}" for member in range(width - slots)]
        return values + [f"outside_{slot}" for slot in range(slots)]

    auctions, currencies = None, Currencies()
    match = partial(trace_columns.match, keys=keys)
    locate = partial(headers.locate, match=match, header=keys.header)
    for table in read_tables(sources, locate, keys, array_header, notes):
        layout = table.layout
        auctions = auctions or Auctions(trace_columns.completed(keys, layout.headings), layout)
        if differing := (layout.columns.keys() ^ auctions.layout.columns) - {"logtype", "currency"}:
            raise InputError(f"{table.name}: differs from the first file in its {min(differing)}")
        if "auction" not in layout.columns:
            check_size(auctions.count + table.length, len(layout.roles("value")))
        optional = ["outcome", "budget", "bidder", "logtype", "currency"]
        if "bid" in layout.columns or "auction" in layout.columns:  # A lost bid has no price.
            optional += ["outside"] * (len(layout.roles("outside")) == 1)
        if keys.value and len(keys.value) > 1:  # That member took no part.
            optional.append("value")
        rows = Rows(table, keys, optional, currencies)
        for batch in rows:
            auctions.add(batch, rows.amounts.mark)
        notes += rows.notes()
    assert auctions is not None
    return auctions


def _joined(columns: Iterable[FloatArray], width: int) -> FloatArray:
    """Side by side. Each is let go before the next is made, so memory does not double."""
    joined = np.empty((0, 0))
    for at, column in enumerate(columns):
        if width == 1:
            return column[:, None]
        joined = joined if at else np.empty((len(column), width), order="F")
        joined[:, at] = column
    return joined


def _budgets(
    columns: Iterable[FloatArray], starts: IntArray, label: str, notes: list[str]
) -> FloatArray:
    """(episodes, members). A budget may be given in every row of its episode, or in just one."""
    budgets = []
    for column in columns:
        highest = np.maximum.reduceat(column, starts[:-1])
        lowest = np.minimum.reduceat(np.where(column > 0, column, np.inf), starts[:-1])
        for episode in np.flatnonzero(lowest < highest)[:1]:
            raise InputError(
                f"budget: {label!r} is both {lowest[episode]:g} and {highest[episode]:g} for one "
                f"member in episode {episode}; it must be the budget of the whole episode"
            )
        budgets.append(highest)
    if unfunded := np.equal(budgets, 0).sum():
        notes.append(
            f"Times that a member has no budget for an episode, and sits out: {unfunded:,}."
        )
    return np.maximum(budgets, 1 / limits.MONEY).T  # Shares of a budget must stay defined.
