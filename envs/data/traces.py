"""Recorded rounds: the columns value_0, value_1, ... and outside."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from copace.envs import limits
from copace.envs.arrays import Floats
from copace.envs.data import amounts
from copace.envs.data.formats import TableFormat
from copace.envs.data.layouts import Layout, NoLayout, Rows, headed_layout, list_headings, normalise
from copace.envs.data.tables import read_table
from copace.envs.errors import InputError


def _locate(rows: Rows) -> Layout:
    best = NoLayout("found no header with the columns value_0, value_1, ... and outside")
    for index, row in enumerate(rows):
        names = [normalise(heading) for heading in row]
        found = [name for name in names if re.fullmatch(r"value\d+|outside", name)]
        members = max(len(found) - found.count("outside"), 1)
        wanted = [*(f"value{member}" for member in range(members)), "outside"]
        if sorted(found) == sorted(wanted):
            return headed_layout(rows, index, {name: names.index(name) for name in wanted})
        if len(found) > best.closeness:
            best = NoLayout(
                "a trace needs the columns value_0, value_1, ... (no gaps) and outside, once each; "
                f"it has {list_headings(row)}",
                len(found),
            )
    raise best


def read_trace(path: Path, **given: Any) -> Floats:
    """(rounds, K + 1): the members' values, then the outside bid."""
    table_format = TableFormat(**given)
    table = read_table(path, _locate, table_format)
    roles = list(table.layout.columns)
    limits.check_count(f"{path}: the number of value columns", len(roles) - 1, limits.MEMBERS)
    batches = [batch for batch in table.batches if len(batch)]
    if not batches:
        raise InputError(f"{path}: has a header but no rows")
    cells = amounts.parse_amounts(table, pl.concat(batches), roles, table_format.decimal)
    if len(bad := cells.filter(amounts.is_bad(roles))):
        raise InputError(amounts.explain_first(table, bad, roles))
    return np.ascontiguousarray(cells.select(f"{role}_amount" for role in roles).to_numpy())
