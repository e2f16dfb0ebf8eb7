"""The most welfare that a coalition can expect when it must bid before seeing the outside bid.

With phi(b) = E[max(b - d, 0)], it is the minimum over mu >= 0 of
E[max_k (1 + mu_k) phi(v_k / (1 + mu_k))] + rho . mu. Any mu gives a valid bound.
"""

import numpy as np
from scipy import optimize

from copace.envs.arrays import FloatArray
from copace.envs.theory.quadrature import Coalition


def _dual(prices: FloatArray, coalition: Coalition) -> float:
    values, stretch = np.sort(coalition.value_nodes), 1 + prices[:, None]
    scores = stretch * coalition.outside.surplus(values / stretch)
    grid = np.unique(np.append(scores, 0))
    # A score rises with the value, so its CDF is the value's CDF read at the matching value.
    cdfs = np.array(
        [
            law.at(np.interp(grid, own_scores, own_values))
            for law, own_scores, own_values in zip(coalition.values, scores, values, strict=True)
        ]
    )
    best_is_below = np.prod(((cdfs[:, 1:] + cdfs[:, :-1]) / 2) ** coalition.sizes[:, None], axis=0)
    return float(np.diff(grid) @ (1 - best_is_below) + (coalition.sizes * coalition.rho) @ prices)


def online_bound(coalition: Coalition) -> float:
    start = np.zeros(len(coalition.rho))
    unconstrained = _dual(start, coalition)
    if unconstrained <= 0:
        return 0.0
    found = optimize.minimize(
        lambda logs: _dual(np.expm1(logs), coalition) / unconstrained,
        start,
        method="L-BFGS-B",
        bounds=[(0, 40)] * len(start),
        options={"eps": 1e-6, "ftol": 1e-11, "gtol": 1e-7},
    )
    return float(found.fun * unconstrained)
