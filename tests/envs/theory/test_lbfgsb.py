import numpy as np
import pytest
from scipy import optimize

from copace.envs.theory import lbfgsb


@pytest.mark.parametrize("is_private", [True, False])
@pytest.mark.parametrize("line_search_steps", [1, 30])  # With 1, some searches give up.
def test_each_search_is_scipys_own_to_the_bit(monkeypatch, is_private, line_search_steps):
    if not is_private:
        monkeypatch.setattr(lbfgsb, "_TESTED_SCIPY", ())
    shifts, starts = np.random.default_rng(0).normal(size=(2, 9, 4))
    limits = np.array([[-1.0, -2, -3, -4], [0.5, 1, 2, 3]])

    def rosenbrock(point, shift):
        return optimize.rosen(point + shift), optimize.rosen_der(point + shift)

    def evaluate(indices, points):
        values, gradients = zip(*map(rosenbrock, points, shifts[indices]), strict=True)
        return np.array(values), np.array(gradients)

    values, points = lbfgsb.minimise_each(evaluate, starts, limits, line_search_steps)
    options = {"ftol": 1e-8, "gtol": 1e-5, "maxls": line_search_steps}
    for shift, start, value, point in zip(shifts, starts, values, points, strict=True):
        expected = optimize.minimize(
            rosenbrock, start, (shift,), "L-BFGS-B", jac=True, bounds=limits.T, options=options
        )
        assert (value, point.tolist()) == (expected.fun, expected.x.tolist())
