"""IP-equilibrium utilities and ceilings, against reference figures and the slower solvers."""

import numpy as np
import pytest
from scipy import optimize, stats

from copace.envs import NotApplicable, Scenario, load_scenario
from copace.envs.sampling.conditions import draw_budgets, draw_conditions
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.builtin import normal
from copace.envs.theory import ip_utility as solver
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.experiments import equilibrium

from helpers import market

ONE = episode_keys(0, [0])


@pytest.mark.parametrize(
    ("members", "ip_utility", "ceiling"),
    [
        (
            [(0.01, 0.8), (0.02, 0.7), (0.05, 0.6), (0.2, 0.5), (0.4, 0.4)],
            [0.0141, 0.0234, 0.0421, 0.0761, 0.0349],
            0.963,
        ),
        (
            [(0.02, 0.4), (0.04, 0.5), (0.06, 0.6), (0.1, 0.7), (0.2, 0.8)],
            [0.0117, 0.0256, 0.0435, 0.0777, 0.1588],
            0.599,
        ),
    ],
)
def test_the_reference_figures_of_the_worst_gain(members, ip_utility, ceiling):
    groups = [{"rho": rho, "values": normal(mean)} for rho, mean in members]
    scenario = Scenario(objective="worst-gain", outside=normal(0.3), members=groups)
    assert ip_equilibrium_utility(scenario, ONE)[0] == pytest.approx(ip_utility, abs=1e-4)
    assert ceilings(scenario, ONE)[0] == pytest.approx(ceiling, abs=1e-3)


@pytest.mark.parametrize(("name", "bound"), [("symmetric", 0.2262), ("asymmetric", 0.2305)])
def test_the_reference_figures_of_the_online_bound(name, bound):
    assert ceilings(load_scenario(name), ONE)[0] == pytest.approx(bound, abs=1e-4)


@pytest.mark.parametrize("name", ["reserve", "asymmetric-example", "example-1", "asymmetric-mixed"])
def test_they_agree_with_the_solvers_for_one_market(name):
    scenario = load_scenario(name)
    exact = equilibrium(name)
    assert ceilings(scenario, ONE)[0] == pytest.approx(exact["online_bound"], rel=2e-3)
    assert ip_equilibrium_utility(scenario, ONE)[0] == pytest.approx(
        exact["ip"]["utility"], rel=5e-3
    )


def test_the_first_price_in_closed_form():
    scenario = market(count=1, rho=1 / 48, auction="first")
    assert ceilings(scenario, ONE)[0] == pytest.approx(1 / 16, rel=1e-3)


def test_drawn_utilities_are_those_of_the_exact_solver_in_any_batch(monkeypatch):
    scenario = load_scenario("fair")
    episodes = episode_keys(1, range(12))
    fast = ip_equilibrium_utility(scenario, episodes)
    assert np.array_equal(ip_equilibrium_utility(scenario, episodes[5:6]), fast[5:6])
    monkeypatch.setattr(solver, "_MOST_STEPS", 0)
    assert fast == pytest.approx(ip_equilibrium_utility(scenario, episodes), rel=2e-3)


def test_a_ceiling_is_the_same_in_any_batch_and_from_given_utilities():
    scenario = load_scenario("fair")
    episodes = episode_keys(1, [4, 0, 4, 2, 1])
    alone = [ceilings(scenario, episodes[index : index + 1])[0] for index in range(5)]
    utility = ip_equilibrium_utility(scenario, episodes)
    assert ceilings(scenario, episodes).tolist() == alone
    assert ceilings(scenario, episodes, utility).tolist() == alone
    # Against twice the utilities, every ratio is half.
    halved = ceilings(scenario, episodes, 2 * utility)
    assert 1 + halved == pytest.approx((1 + np.array(alone)) / 2, rel=2e-3)


@pytest.mark.parametrize("name", ["unseen", "first-price"])
def test_a_days_ceiling_by_sampling_from_scipy(name):
    scenario = load_scenario(name)
    episode = episode_keys(3, [1])
    drawn = draw_conditions(scenario, episode)
    rho = draw_budgets(scenario, episode)[:, 0] / 4800
    points = stats.qmc.Sobol(6, seed=0).random(2**15)
    value_distribution = stats.lognorm(0.6, 0, 0.2)
    outside = stats.lognorm(0.5, 0, 0.2)
    values = value_distribution.ppf(points[:, :5] * value_distribution.cdf(1)) * drawn.values.T
    level = drawn.outside * (1 + drawn.amplitudes[0] * np.sin(2 * np.pi * points[:, 5:]))
    grid = np.geomspace(1e-3, 30, 1500)
    if name == "unseen":
        phi = grid * outside.cdf(grid) - outside.mean() * outside.cdf(grid / np.exp(0.25))
    else:
        phi = ((grid[:, None] - grid) * outside.cdf(grid)).max(axis=1)

    def bound(logs):
        stretch = np.exp(logs)
        scores = stretch * level * np.interp(values / stretch / level, grid, phi)
        return scores.max(axis=1).mean() + rho @ (stretch - 1)

    result = optimize.minimize(
        bound, np.ones(5), bounds=[(0, 5)] * 5, options={"eps": 1e-5, "ftol": 1e-8}
    )
    assert ceilings(scenario, episode)[0] == pytest.approx(result.fun, rel=4e-3)


@pytest.mark.parametrize("name", ["slots", "correlated", "sudden-shift", "paced-rivals"])
def test_a_market_that_the_proof_does_not_cover_has_no_ceiling(name):
    with pytest.raises(NotApplicable, match="no ceiling"):
        ceilings(load_scenario(name), ONE)
