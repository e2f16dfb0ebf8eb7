"""Sampling against scipy, and the markets that go beyond the paper."""

import numpy as np
import pytest
from scipy import stats

from copace.baselines import IP
from copace.envs import load_scenario, vector_env
from copace.envs.sampling.episodes import episode_keys
from copace.envs.sampling.hashing import splitmix, uniforms
from copace.envs.sampling.sampler import VALUES
from copace.experiments import compare

import oracle
from helpers import UNIFORM, constant, draws_of, market, short

ROUNDS = 40_000
GAP = {"kind": "mixture", "components": [UNIFORM, {"kind": "uniform", "low": 4, "high": 5}]}
LAWS = {
    "uniform": ({"kind": "uniform", "low": 1, "high": 3}, stats.uniform(1, 2).ppf),
    "normal": (
        {"kind": "normal", "mean": 0.1, "std": 0.2, "high": 1},
        stats.truncnorm(-0.5, 4.5, 0.1, 0.2).ppf,
    ),
    "narrow normal": (
        {"kind": "normal", "mean": 0.5, "std": 0.02, "high": 1},
        stats.truncnorm(-25, 25, 0.5, 0.02).ppf,
    ),
    "far tail": (
        {"kind": "normal", "mean": 0, "std": 0.1, "low": 1, "high": 2},
        stats.truncnorm(10, 20, 0, 0.1).ppf,
    ),
    "exponential": (
        {"kind": "exponential", "scale": 0.5, "high": 2},
        stats.truncexpon(4, 0, 0.5).ppf,
    ),
    "lognormal": (
        {"kind": "lognormal", "median": 0.2, "sigma": 0.6, "high": 1},
        lambda u: stats.lognorm(0.6, 0, 0.2).ppf(u * stats.lognorm(0.6, 0, 0.2).cdf(1)),
    ),
    "loguniform": ({"kind": "loguniform", "low": 0.5, "high": 2}, stats.loguniform(0.5, 2).ppf),
    "power": ({"kind": "power", "exponent": 3, "high": 2}, stats.powerlaw(3, 0, 2).ppf),
    "sum": ({"kind": "sum", "components": [UNIFORM, UNIFORM]}, stats.triang(0.5, 0, 2).ppf),
    "weighted sum": (
        {"kind": "sum", "components": [UNIFORM, UNIFORM], "weights": [1, 2]},
        stats.trapezoid(1 / 3, 2 / 3, 0, 3).ppf,
    ),
    "gap": (
        GAP | {"weights": [0.3, 0.7]},
        stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=4, b=5)], weights=[0.3, 0.7]).icdf,
    ),
    "empirical": (
        {"kind": "empirical", "values": [3, 1, 2], "counts": [5, 1, 1]},
        stats.rv_discrete(values=([1, 2, 3], [1 / 7, 1 / 7, 5 / 7])).ppf,
    ),
    "constant": (constant(0.3), lambda u: np.full_like(u, 0.3)),
    "scipy": (stats.beta(0.5, 3), stats.beta(0.5, 3).ppf),
    "scipy, discrete": (stats.binom(4, 0.3), stats.binom(4, 0.3).ppf),
}


def first_values(scenario, copies=ROUNDS):
    return vector_env(scenario, copies).reset(seed=0)[1]


@pytest.mark.parametrize("name", LAWS)
def test_each_draw_is_within_the_stated_bound_of_the_true_quantile(name):
    law, quantile = LAWS[name]
    scenario = market(law, count=1)
    (shares,) = uniforms(episode_keys(0, range(ROUNDS))["key"], 0, range(VALUES, VALUES + 1))
    table = scenario.members[0].values.cdf()
    errors = np.abs(first_values(scenario)["value"][:, 0] - quantile(shares))
    assert errors.max() <= 3.5e-4 * (table.high - table.low)


def test_no_draw_falls_in_a_gap():
    values = draws_of(market(GAP, horizon=200_000)).values
    assert not ((values > 1) & (values < 4)).any()
    assert (values >= 4).mean() == pytest.approx(0.5, abs=0.005)


def test_the_hash_is_splitmix64():
    assert splitmix(np.zeros(2, np.uint64), np.arange(2, dtype=np.uint64)).tolist() == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
    ]


def test_draws_are_uniform_and_independent_across_rows_rounds_episodes_and_seeds():
    scenario = market(horizon=ROUNDS)
    draws, others = draws_of(scenario), (draws_of(scenario, 1), draws_of(scenario, 0, 1))
    series = [*draws.values.T, draws.outside, draws.tie_breaks, np.roll(draws.outside, 1)]
    series += [other.outside for other in others]
    assert min(stats.kstest(one, "uniform").pvalue for one in series) > 1e-3
    assert np.abs(np.corrcoef(series) - np.eye(len(series))).max() < 4 / np.sqrt(ROUNDS)


def test_drawn_budgets_are_a_normal_redrawn_until_positive():
    rho = first_values(short("asymmetric-budgets", 10), 5000)["remaining_budget"] / 10
    assert stats.kstest(rho.ravel(), stats.truncnorm(-1, np.inf, 0.1, 0.1).cdf).pvalue > 1e-3


def test_correlated_values_keep_their_law():
    draws = draws_of(market(horizon=ROUNDS, correlation=0.7))
    assert np.corrcoef(stats.norm.ppf(draws.values.T))[0, 1] == pytest.approx(0.7, abs=0.01)
    assert stats.kstest(draws.values[:, 0], "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(draws.values[:, 0], draws.outside)[0, 1]) < 0.02


def test_drift_scales_the_draws():
    cycle, shift = {"kind": "cycle", "amplitude": 0.5}, {"kind": "shift", "at": 0.5, "factor": 3}
    scenario = market(constant(1), constant(1), horizon=4, value_drift=cycle, outside_drift=shift)
    assert draws_of(scenario).values[:, 0].tolist() == [1, 1.5, 1, 0.5]
    assert draws_of(scenario).outside.tolist() == [1, 1, 3, 3]
    assert scenario.top_value == 1.5


def test_pacing_rivals_are_more_ip_bidders():
    pacing = {"step_scale": 1.0, "initial": 0.2, "cap": 20.0}
    rivals = [{"count": 3, "rho": 0.03, "values": UNIFORM, "pacing": pacing}]
    scenario = market(outside=constant(0), horizon=500, rivals=rivals, pacing=pacing)
    draws = draws_of(scenario)
    everyone = np.hstack([draws.values, draws.rival_values])
    rounds = oracle.play(
        "ip", everyone, draws.outside, draws.tie_breaks, [50, 50, 15, 15, 15], **pacing
    )
    found = compare(scenario, [IP()], episodes=1).summary["policies"]["IP"]
    assert found["utility"] == pytest.approx(np.mean([r["utility"][:2] for r in rounds], axis=0))
    assert found["revenue"] == pytest.approx(np.mean([sum(r["paid"]) for r in rounds]))


def test_the_appendix_laws_have_mean_one_half():
    means = [group.values.cdf().mean for group in load_scenario("asymmetric-mixed").members]
    assert means == pytest.approx([0.5] * 5, abs=1e-5)
