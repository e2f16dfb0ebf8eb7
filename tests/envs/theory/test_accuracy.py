"""The promised thousandth, on distributions that a fixed grid cannot follow."""

import numpy as np
import pytest
from scipy import optimize, stats

from copace.envs import NotApplicable, Scenario, load_scenario
from copace.envs.sampling.conditions import draw_budgets, draw_conditions
from copace.envs.sampling.episodes import episode_keys
from copace.envs.sampling.quantiles import quantile_tables, to_quantiles
from copace.envs.scenarios.builtin import normal, uniform
from copace.envs.scenarios.distributions import parse_distribution
from copace.envs.theory import accuracy, ip_outcomes, online_bound, quadrature
from copace.envs.theory.accuracy import as_sampled, cdf_at_rising
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.experiments import compare, equilibrium

from helpers import constant, market

ONE = episode_keys(0, [0])


def lognormal(sigma, median=0.2, **more):
    return {"kind": "lognormal", "median": median, "sigma": sigma, **more}


def mixture(first, second, share):
    return {"kind": "mixture", "components": [first, second], "weights": [1 - share, share]}


def unlike(values, outside, rho, **more):
    members = [{"rho": rate, "values": own} for own, rate in zip(values, rho, strict=True)]
    return Scenario(outside=outside, members=members, **more)


ATOMS = {"kind": "empirical", "values": [0, 0.2, 0.501, 3]}
HARD = {
    "sigma 2": lambda: market(lognormal(2), lognormal(0.5), count=3, rho=0.05),
    "sigma 2.5": lambda: market(lognormal(2.5), lognormal(0.5), count=3, rho=0.05),
    "sigma 4": lambda: unlike([lognormal(4), lognormal(1)], lognormal(3), [0.5, 0.02]),
    "narrow": lambda: market(uniform(0.5, 0.52), normal(0.3), count=3, rho=1),
    "narrow, with atoms outside": lambda: unlike(
        [uniform(0.5, 0.502), uniform(0.5, 0.504)], ATOMS, [1, 1]
    ),
    "a rare jackpot": lambda: market(mixture(uniform(), uniform(500, 501), 0.001), rho=0.05),
    "unlike scales": lambda: unlike([uniform(0, 1), uniform(0, 1000)], uniform(), [1, 0.4]),
    "a reserve in the tail": lambda: market(lognormal(1), rho=0.001, reserve=4),
}


def distributions_of(scenario):
    values = [as_sampled(group.values.cdf()) for group in scenario.members]
    counts = [group.count for group in scenario.members]
    price = as_sampled(scenario.outside.cdf()).at_least(scenario.reserve)
    return values, counts, price, np.array([group.rho for group in scenario.members])


def exact_ip_utility(values, counts, price, rho, multipliers):
    """Between the knots of all the CDFs each integrand is a polynomial, so Gauss's rule is exact.

    A member's surplus over its bid is the integral of P(its bid > x) P(every other bid <= x).
    """
    nodes, weights = np.polynomial.legendre.leggauss(4)

    def spend_and_utility(logs):
        bids = [own.scaled(np.exp(-log)) for own, log in zip(values, logs, strict=True)]
        edges = np.unique(np.concatenate([[0], price.points, *(own.points for own in bids)]))
        widths = np.diff(edges)
        x = edges[:-1, None] + widths[:, None] * (nodes + 1) / 2
        cdfs = [own.at(x) for own in bids]
        figures = []
        for index, own in enumerate(bids):
            rivals = [cdf ** (counts[other] - (other == index)) for other, cdf in enumerate(cdfs)]
            wins = price.at(x) * np.prod(rivals, axis=0)
            surplus = widths @ (wins * (1 - cdfs[index])) @ weights / 2
            winning_bid = np.diff(own.at(edges)) @ (wins * x) @ weights / 2
            figures.append([winning_bid - surplus, surplus + winning_bid * np.expm1(logs[index])])
        return np.transpose(figures)

    def residuals(shifted):
        return np.minimum(shifted - 1, 1 - spend_and_utility(shifted - 1)[0] / rho)

    result = optimize.root(residuals, 1 + np.log1p(multipliers), options={"factor": 0.01})
    assert np.abs(result.fun).max() < 1e-6
    return np.repeat(spend_and_utility(result.x - 1)[1], counts)


def welfare_bound_by_sorting(values, counts, price, rho, first_price=False):
    """Each member's value is one of some thousand atoms, and the best score is found by sorting."""
    cuts = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-12, 22, 6000))), [1]])
    atoms = [own.quantile((cuts[1:] + cuts[:-1]) / 2) for own in values]
    phi = price.surplus
    if first_price:
        bids = price.quantile(cuts[::3])
        grid = np.union1d(np.geomspace(1e-4, 1e12, 300), np.geomspace(0.01, 10, 1500))
        best = ((grid[:, None] - bids) * price.at(bids)).max(axis=1)

        def phi(value):
            return np.interp(value, grid, best)

    def bound(logs):
        scores = [
            np.exp(log) * phi(own / np.exp(log)) for own, log in zip(atoms, logs, strict=True)
        ]
        grid = np.unique(scores)
        below = [cuts[np.searchsorted(own, grid, "right")] for own in scores]
        best_is_below = np.prod(np.array(below).T ** counts, axis=1)
        return grid @ np.diff(best_is_below, prepend=0) + (counts * rho) @ np.expm1(logs)

    start = np.full(len(values), 0.3)
    options = {"xatol": 1e-3, "fatol": 1e-7 * bound(start)}
    limits = [(0, 20)] * len(values)
    return optimize.minimize(bound, start, method="Nelder-Mead", bounds=limits, options=options).fun


@pytest.mark.parametrize("name", HARD)
def test_both_solvers_and_both_bounds_are_within_a_thousandth(name):
    scenario = HARD[name]()
    result = equilibrium(scenario)
    first_of_group = np.cumsum([0] + [group.count for group in scenario.members])[:-1]
    multipliers = np.array(result["ip"]["multiplier"])[first_of_group]
    utility = exact_ip_utility(*distributions_of(scenario), multipliers)
    bound = welfare_bound_by_sorting(*distributions_of(scenario))
    assert ip_equilibrium_utility(scenario, ONE)[0] == pytest.approx(utility, rel=1e-3)
    assert result["ip"]["utility"] == pytest.approx(utility, rel=1e-3)
    assert ceilings(scenario, ONE)[0] == pytest.approx(bound, rel=1e-3)
    assert result["online_bound"] == pytest.approx(bound, rel=1e-3)


def test_a_long_tail_at_the_first_price():
    scenario = HARD["sigma 2.5"]().replace(auction="first")
    bound = welfare_bound_by_sorting(*distributions_of(scenario), first_price=True)
    assert ceilings(scenario, ONE)[0] == pytest.approx(bound, rel=1e-3)


@pytest.mark.parametrize("width", [0.02, 1e-4])
def test_a_narrow_support_in_closed_form(width):
    # The higher of two uniform values is two thirds of the way up, and the lower one third.
    scenario = market(uniform(0.5, 0.5 + width), constant(0.5), rho=1)
    assert ip_equilibrium_utility(scenario, ONE)[0] == pytest.approx([width / 6] * 2, rel=1e-3)
    assert ceilings(scenario, ONE)[0] == pytest.approx(2 * width / 3, rel=1e-3)
    # Coordination gives each member a third of the width, which is twice as much.
    fair = scenario.replace(objective="worst-gain")
    assert ceilings(fair, ONE)[0] + 1 == pytest.approx(2, rel=1e-3)


def test_a_day_that_prices_a_narrow_support_out_for_hours():
    # E[max(1 - (1 + sin / 2), 0)] over a day is 1 / (2 pi). The value's spread adds 1e-7.
    day = {"kind": "cycle", "amplitude": 0.5}
    scenario = market(uniform(0.999, 1.001), constant(1), count=1, rho=9, outside_drift=day)
    assert ceilings(scenario, ONE)[0] == pytest.approx(1 / (2 * np.pi), rel=1e-3)


def test_cp_and_hp_reach_the_bound_of_alike_members_with_a_long_tail():
    scenario = HARD["sigma 2.5"]()
    result = equilibrium(scenario)
    bound = welfare_bound_by_sorting(*distributions_of(scenario))
    assert [result[rule]["welfare"] for rule in ("cp", "hp")] == pytest.approx(
        [bound] * 2, rel=1e-3
    )


def test_drawn_long_tails_are_right_in_any_batch():
    factor = uniform(0.4, 1)
    scenario = market(lognormal(2, factor=factor), lognormal(0.5), rho=0.05)
    episodes = episode_keys(1, range(5))
    utility = ip_equilibrium_utility(scenario, episodes)
    assert np.array_equal(ip_equilibrium_utility(scenario, episodes[3:4]), utility[3:4])
    (values,), _, price, rho = distributions_of(scenario)
    scaled = [values.scaled(own) for own in draw_conditions(scenario, episodes).values[:, 3]]
    exact = exact_ip_utility(scaled, [1, 1], price, rho, np.ones(2))
    assert utility[3] == pytest.approx(exact, rel=1e-3)


def test_the_best_policy_meets_the_ceiling_of_a_long_tail_in_play():
    # With no budget to keep, truthful bids under the rotation are the best policy.
    def truthful(observations, info):
        return np.ones(observations.shape[:2])

    truthful.options = {"rotation": True, "rounds_per_step": 100_000}
    scenario = market(lognormal(1.5, high=1e8), count=3, rho=1e6, horizon=100_000)
    played = compare(scenario, [truthful], episodes=8).summary["policies"]["truthful"]
    assert played["welfare"] == pytest.approx(ceilings(scenario, ONE)[0], rel=0.01)


@pytest.mark.parametrize("described", [lognormal(2.5), mixture(lognormal(2), ATOMS, 0.3)])
def test_theory_reads_the_distribution_that_is_drawn(described):
    stated = parse_distribution(described).cdf()
    shares = np.random.default_rng(0).beta(3, 0.5, 5000)
    draws = shares.copy()
    to_quantiles(quantile_tables([stated]), 0, draws, len(draws))
    assert as_sampled(stated).quantile(shares) == pytest.approx(draws, rel=1e-9)
    assert stated.quantile(shares) != pytest.approx(draws, rel=1e-3)


def test_the_fast_reading_of_a_cdf_is_the_plain_one():
    cdf = parse_distribution(mixture(uniform(0.1, 1), ATOMS, 0.5)).cdf()
    rows = np.sort([np.append(np.linspace(-1, high, 50), cdf.points) for high in (0.3, 4)])
    assert cdf_at_rising(cdf, rows) == pytest.approx(cdf.at(rows), abs=1e-12)


def test_a_figure_that_no_grid_confirms_is_withheld(monkeypatch):
    monkeypatch.setattr(accuracy, "TOLERANCE", 1e-12)
    for module in (ip_outcomes, quadrature, online_bound):
        monkeypatch.setattr(module, "REFINEMENTS", (1, 3))
    for solver in (ip_equilibrium_utility, ceilings):
        with pytest.raises(NotApplicable, match="not accurate to a thousandth"):
            solver(HARD["sigma 2"](), ONE)
    summary = compare(load_scenario(horizon=10), "ip", episodes=2).summary
    assert summary["policies"]["ip"]["gain_over_ip_equilibrium"] is None
    assert any("not accurate to a thousandth" in note for note in summary["notes"])


@pytest.mark.parametrize("number", [85, 4179, 4773])
@pytest.mark.slow
def test_a_search_that_stalls_does_not_inflate_the_ceiling(number):
    """In these markets of `fair`, L-BFGS alone stops with a member's weight near 0."""
    scenario = load_scenario("fair")
    episode = episode_keys(2306, [number], "test")
    ip = ip_equilibrium_utility(scenario, episode)[0]
    factors = draw_conditions(scenario, episode)
    rho = draw_budgets(scenario, episode)[:, 0] / scenario.horizon
    shares = stats.qmc.Sobol(5, seed=0).random(2**14)
    values = scenario.members[0].values.cdf().quantile(shares) * factors.values.T
    price = scenario.outside.cdf().scaled(factors.outside[0])

    def bound(point):
        weights, prices = np.split(point, 2)
        scores = (weights + prices) * price.surplus(weights * values / (weights + prices))
        return (scores.max(axis=1).mean() + rho @ prices) / (weights @ ip)

    result = optimize.minimize(
        bound, np.ones(10), method="SLSQP", bounds=[(1e-3, 99)] * 10, tol=1e-7
    )
    assert ceilings(scenario, episode)[0] + 1 == pytest.approx(result.fun, rel=3e-3)


def test_a_member_who_never_wins_has_no_ratio():
    scenario = unlike([uniform(0, 0.1), uniform(1, 2)], uniform(), [9, 9], objective="worst-gain")
    for solver in (ip_equilibrium_utility, ceilings):
        with pytest.raises(NotApplicable, match="member 0 gains nothing"):
            solver(scenario, ONE)
