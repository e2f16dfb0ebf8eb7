"""Inverse-CDF sampling: tables that turn uniform numbers into draws, in compiled code."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from copace.envs.arrays import FloatArray, IntArray
from copace.envs.jit.compiler import clip, rule
from copace.envs.scenarios.cdf import Cdf

_CELLS = 2048
_CELL_TOLERANCE = 1e-4  # As a share of the distribution's range.


class QuantileTables(NamedTuple):
    """The quantile function of each row of draws. Rows with one distribution share a table."""

    cells: FloatArray  # (tables, 2, _CELLS): intercept and slope, or NaN where no line fits
    knots: FloatArray  # (2, n): every table's points and probabilities, end to end
    rows: IntArray  # (rows, 3): a row's table, first knot and end knot


@lru_cache(maxsize=64)
def _fit_cells(cdf: Cdf) -> FloatArray:
    """Fit a line to the quantile function in each of equal cells, so most draws need no search."""
    edges = cdf.quantile(np.arange(_CELLS + 1) / _CELLS)
    slopes = np.diff(edges) * _CELLS
    cells = np.array([edges[:-1] - slopes * np.arange(_CELLS) / _CELLS, slopes])
    position = cdf.probabilities * _CELLS
    cell = np.minimum(position.astype(int), _CELLS - 1)
    error = np.abs(cells[0, cell] + cdf.probabilities * cells[1, cell] - cdf.points)
    needs_search = error > _CELL_TOLERANCE * (cdf.high - cdf.low)
    # The edge of an atom, of a gap or of the support is never smoothed over.
    breaks = (np.diff(cdf.points) == 0) | (np.diff(cdf.probabilities) == 0)
    needs_search[1:] |= breaks
    needs_search[:-1] |= breaks
    needs_search[-1] = True
    cells[:, cell[needs_search]] = np.nan
    cells[:, np.maximum(np.ceil(position[needs_search]).astype(int) - 1, 0)] = np.nan
    return cells


def quantile_tables(cdfs: Sequence[Cdf]) -> QuantileTables:
    """Return the tables for rows of draws with these distributions."""
    distinct = {cdf: index for index, cdf in enumerate(dict.fromkeys(cdfs))}
    starts = np.cumsum([0, *(len(cdf.points) for cdf in distinct)])
    tables = np.array([distinct[cdf] for cdf in cdfs])
    return QuantileTables(
        cells=np.array([_fit_cells(cdf) for cdf in distinct]),
        knots=np.hstack([[cdf.points, cdf.probabilities] for cdf in distinct]),
        rows=np.column_stack([tables, starts[tables], starts[tables + 1]]).astype(np.int64),
    )


@rule
def _search_quantile(knots: FloatArray, low: int, end: int, probability: float) -> float:
    """Bisect the knots from `low` to `end` - 1, and interpolate between two."""
    high = end - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[1, middle] <= probability:
            low = middle
        else:
            high = middle
    low_point = knots[0, low]
    high_point = knots[0, high]
    low_probability = knots[1, low]
    share = (probability - low_probability) / (knots[1, high] - low_probability)
    return clip(low_point + share * (high_point - low_point), low_point, high_point)


@rule
def to_quantiles(tables: QuantileTables, row: int, numbers: FloatArray, num_envs: int) -> None:
    """Turn uniform numbers into draws from a row's distribution, in place."""
    cells = tables.cells[tables.rows[row, 0]]
    for env in range(num_envs):
        probability = numbers[env]
        cell = np.uint64(np.int64(probability * _CELLS))  # Unsigned: no check for a negative index.
        draw = cells[0, cell] + probability * cells[1, cell]
        if draw != draw:  # NaN
            first_knot = tables.rows[row, 1]
            draw = _search_quantile(tables.knots, first_knot, tables.rows[row, 2], probability)
        numbers[env] = draw
