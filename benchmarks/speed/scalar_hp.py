"""HP as one would first write it in numba: one episode at a time. It is the yardstick for speed."""

import numba
import numpy as np

from copace.envs.arrays import FloatArray


@numba.njit(error_model="numpy")
def play(draws: FloatArray, budget: float, step: float, initial: float, cap: float) -> float:
    """The welfare of one episode. A row of `draws` is the outside bid, a tie-break and values."""
    members, rho = draws.shape[1] - 2, budget / len(draws)
    real, pseudo = np.full(members, initial), np.full(members, initial)
    left, welfare = np.full(members, budget), 0.0
    for now in range(len(draws)):
        outside, leader, top, second = draws[now, 0], 0, 0.0, 0.0
        for member in range(members):
            inner = min(draws[now, 2 + member] / (1 + pseudo[member]), left[member])
            if inner > top:
                leader, top, second = member, inner, top
            elif inner > second:
                second = inner
        value = draws[now, 2 + leader]
        bid = min(value / (1 + real[leader]), left[leader])
        for member in range(members):
            paid = alone = 0.0
            if member == leader and bid > 0 and bid >= outside:
                paid, alone = outside, max(outside, second) if top >= outside else 0.0
                left[member] -= paid
                welfare += value - paid
            pseudo[member] = min(max(pseudo[member] - step * (rho - alone), 0.0), cap)
            real[member] = min(max(real[member] - step * (rho - paid), 0.0), pseudo[member])
    return welfare
