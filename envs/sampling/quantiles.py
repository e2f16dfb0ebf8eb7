"""From uniform numbers to draws: distributions, laid out for compiled code."""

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
    cells: FloatArray  # (tables, 2, _CELLS): intercept and slope, or NaN where no line will do
    knots: FloatArray  # (2, n): every table's points and probabilities, end to end
    tables: IntArray  # (rows, 3): a row's table, first knot and end knot


@lru_cache(maxsize=64)
def _cells(cdf: Cdf) -> FloatArray:
    """Straight lines through the quantile function, so that most draws need no search."""
    edges = cdf.quantile(np.arange(_CELLS + 1) / _CELLS)
    slopes = np.diff(edges) * _CELLS
    cells = np.array([edges[:-1] - slopes * np.arange(_CELLS) / _CELLS, slopes])
    position = cdf.probabilities * _CELLS
    cell = np.minimum(position.astype(int), _CELLS - 1)
    error = np.abs(cells[0, cell] + cdf.probabilities * cells[1, cell] - cdf.points)
    unfit = error > _CELL_TOLERANCE * (cdf.high - cdf.low)
    # The edge of an atom, of a gap or of the support is never smoothed over.
    breaks = (np.diff(cdf.points) == 0) | (np.diff(cdf.probabilities) == 0)
    unfit[1:] |= breaks
    unfit[:-1] |= breaks
    unfit[-1] = True
    cells[:, cell[unfit]] = np.nan
    cells[:, np.maximum(np.ceil(position[unfit]).astype(int) - 1, 0)] = np.nan
    return cells


def lay_out(rows: Sequence[Cdf]) -> QuantileTables:
    distinct = {cdf: index for index, cdf in enumerate(dict.fromkeys(rows))}
    starts = np.cumsum([0, *(len(cdf.points) for cdf in distinct)])
    tables = np.array([distinct[cdf] for cdf in rows])
    return QuantileTables(
        cells=np.array([_cells(cdf) for cdf in distinct]),
        knots=np.hstack([[cdf.points, cdf.probabilities] for cdf in distinct]),
        tables=np.column_stack([tables, starts[tables], starts[tables + 1]]).astype(np.int64),
    )


@rule
def _search_quantile(knots: FloatArray, low: int, end: int, probability: float) -> float:
    high = end - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[1, middle] <= probability:
            low = middle
        else:
            high = middle
    share = (probability - knots[1, low]) / (knots[1, high] - knots[1, low])
    return clip(
        knots[0, low] + share * (knots[0, high] - knots[0, low]), knots[0, low], knots[0, high]
    )


@rule
def to_quantiles(laws: QuantileTables, row: int, numbers: FloatArray, lanes: int) -> None:
    """Turn uniform numbers into draws from a row's distribution, in place."""
    cells = laws.cells[laws.tables[row, 0]]
    for lane in range(lanes):
        probability = numbers[lane]
        cell = np.uint64(np.int64(probability * _CELLS))  # Unsigned: no check for a negative index.
        draw = cells[0, cell] + probability * cells[1, cell]
        if draw != draw:
            draw = _search_quantile(
                laws.knots, laws.tables[row, 1], laws.tables[row, 2], probability
            )
        numbers[lane] = draw
