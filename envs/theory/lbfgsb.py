"""SciPy's L-BFGS-B on many problems side by side, so that one NumPy call serves them all.

On the versions below, this drives the routine behind `optimize.minimize`, which is private. On
others it calls `optimize.minimize` for each problem: the same results to the bit, more slowly.
"""

from collections.abc import Callable, Iterator

import numpy as np
import scipy

from copace.envs.arrays import FloatArray

_TESTED_SCIPY = ("1.15.", "1.16.", "1.17.")
_VALUE_TOLERANCE = 1e-8
_SLOPE_TOLERANCE = 1e-5
# These two are SciPy's defaults.
_CORRECTIONS = 10
_MOST_EVALUATIONS = 15_000
_NEW_ITERATION, _EVALUATE = 1, 3  # What the routine asks for. Any other code ends the search.

# From the indices of some problems and a point in each, to the values and the gradients there.
Evaluate = Callable[[list[int], FloatArray], tuple[FloatArray, FloatArray]]


def minimise_each(
    evaluate: Evaluate, starts: FloatArray, limits: FloatArray, line_search_steps: int
) -> tuple[FloatArray, FloatArray]:
    """Return each problem's last value and its point.

    Args:
        evaluate: The functions to minimise.
        starts: Shaped (problems, variables).
        limits: The least and the most of each variable, which are finite: (2, variables).
        line_search_steps: The most evaluations in one iteration.
    """
    points = np.clip(starts, *limits)
    values = np.zeros(len(points))
    if not scipy.__version__.startswith(_TESTED_SCIPY):
        for index, point in enumerate(points):
            result = scipy.optimize.minimize(
                lambda x, index: tuple(part[0] for part in evaluate([index], x[None])),
                point,
                args=index,
                jac=True,
                method="L-BFGS-B",
                bounds=scipy.optimize.Bounds(*limits),
                options={
                    "ftol": _VALUE_TOLERANCE,
                    "gtol": _SLOPE_TOLERANCE,
                    "maxls": line_search_steps,
                },
            )
            values[index], points[index] = result.fun, result.x
        return values, points

    gradients = np.zeros_like(points)
    searches = [
        _search(point, values[index:], gradient, limits, line_search_steps)
        for index, (point, gradient) in enumerate(zip(points, gradients, strict=True))
    ]
    pending = list(range(len(points)))
    while pending := [index for index in pending if next(searches[index], False)]:
        values[pending], gradients[pending] = evaluate(pending, points[pending])
    return values, points


def _search(
    point: FloatArray, value: FloatArray, gradient: FloatArray, limits: FloatArray, steps: int
) -> Iterator[bool]:
    """Move `point` in place, and yield whenever `value[0]` and `gradient` are needed there."""
    from scipy.optimize._lbfgsb import setulb

    count = len(point)
    kept = _CORRECTIONS
    low, high = np.ascontiguousarray(limits)
    has_both_limits = np.full(count, 2, np.int32)
    tolerances = _VALUE_TOLERANCE / np.finfo(float).eps, _SLOPE_TOLERANCE
    work = np.zeros(2 * kept * count + 5 * count + 11 * kept**2 + 8 * kept)
    indices, task, flags, counters, line_task = (
        np.zeros(size, np.int32) for size in (3 * count, 2, 4, 44, 2)
    )
    state = (*tolerances, work, indices, task, flags, counters, np.zeros(29), steps, line_task)
    evaluations = 0
    while True:
        setulb(kept, point, low, high, has_both_limits, value[0], gradient, *state)
        if task[0] == _EVALUATE:
            evaluations += 1
            yield True
        elif task[0] != _NEW_ITERATION or evaluations > _MOST_EVALUATIONS:
            return
