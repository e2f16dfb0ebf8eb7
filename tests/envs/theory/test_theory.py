"""Equilibria and bounds, against closed forms, separate quadrature, HiGHS and brute force."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from copace.envs import NotApplicable, load_scenario
from copace.envs.theory import complementarity
from copace.envs.theory.hindsight import hindsight_welfare
from copace.experiments import compare, equilibrium

from helpers import constant, draws_of, market, short

# Market, rule, multipliers, utilities. Those with no closed form were computed apart from copace.
REFERENCES = [
    ("two-uniform", "ip", math.sqrt(10 / 3) - 1, 0.086931),
    ("two-uniform", "cp", math.sqrt(5 / 2) - 1, 0.108114),
    ("two-uniform", "hp", math.sqrt(5 / 2) - 1, 0.108114),
    ("symmetric", "ip", 0.392222, 0.031364),
    ("symmetric", "cp", 0.261334, 0.045230),
    ("symmetric", "hp", 0.261334, 0.045230),
    (
        "asymmetric",
        "ip",
        [0, 0.066231, 0.439189, 0.762948, 0.965839],
        [0.002112, 0.014263, 0.033603, 0.049661, 0.061345],
    ),
    (
        "asymmetric",
        "cp",
        [0, 0, 0.326982, 0.630109, 0.823262],
        [0.003738, 0.023847, 0.048912, 0.069226, 0.082109],
    ),
    (
        "asymmetric",
        "hp",
        [0, 0, 0.309834, 0.613286, 0.814310],
        [0.004759, 0.024314, 0.047971, 0.068197, 0.081526],
    ),
    ("example-1", "ip", 0, [1 / 96, 73 / 96]),
    ("example-1", "cp", 0, [1 / 96, 74 / 96]),
    ("example-1", "hp", 0, [1 / 96, 74 / 96]),
    ("misreport", "ip", 0.042669, 0.141809),
]


@pytest.mark.parametrize(("name", "rule", "multiplier", "utility"), REFERENCES)
def test_reference_equilibria(name, rule, multiplier, utility):
    result = equilibrium(name)[rule]
    assert np.array(result["multiplier"]) == pytest.approx(multiplier, abs=1e-4)
    assert np.array(result["utility"]) == pytest.approx(utility, abs=1e-4)
    assert result["residual"] < 1e-6


def test_under_reporting_pays_under_ip_but_not_under_cp():
    sweep = equilibrium("misreport", misreport=0)["misreport"]["sweep"]
    row = next(row for row in sweep if (row["rule"], row["reported_share"]) == ("ip", 0.98))
    assert row["utility_change"] == pytest.approx(0.145221 - 0.141809, abs=1e-5)
    assert row["value_change"] == pytest.approx(-0.0066, abs=1e-4)
    assert max(row["utility_change"] for row in sweep if row["rule"] == "cp") < 1e-6


def test_monotonicity_matches_a_closed_form_and_can_fail():
    # One uniform member spends 1 / (6 (1 + m)^2), whose slope is least at the cap.
    lone = market(count=1, pacing={"initial": 0, "cap": 1})
    result = equilibrium(lone, check_monotonicity=True)["monotonicity"]["ip"]
    assert result["constant"] == pytest.approx(1 / 24, rel=0.02)
    result = equilibrium("asymmetric-example", check_monotonicity=True)["monotonicity"]["ip"]
    assert result == {"constant": pytest.approx(-0.16, abs=0.01), "at": [0, 0]}


@pytest.mark.parametrize(
    ("name", "online", "hindsight"), [("symmetric", 0.2262, 0.2262), ("asymmetric", 0.2305, 0.2328)]
)
def test_both_bounds_match_quasi_monte_carlo(name, online, hindsight):
    assert equilibrium(name)["online_bound"] == pytest.approx(online, abs=1e-4)
    assert compare(name, "ip").summary["bound"] == pytest.approx(hindsight, abs=6e-4)


@pytest.mark.parametrize("name", ["reserve", "asymmetric"])
def test_policies_held_at_equilibrium_earn_what_the_quadrature_says(name):
    theory = equilibrium(name)
    played = compare(name, "ip-equilibrium,cp-equilibrium,hp-equilibrium").summary["policies"]
    for rule in ("ip", "cp", "hp"):
        assert played[f"{rule}-equilibrium"]["utility"] == pytest.approx(
            theory[rule]["utility"], abs=1.2e-3
        )
        assert "knows the distributions" in played[f"{rule}-equilibrium"]["label"]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("ipinyou", "atoms"),
        ("paced-rivals", "react"),
        ("daily-cycle", "over time"),
        ("correlated", "correlated"),
    ],
)
def test_no_equilibrium_is_given_where_none_applies(name, reason):
    with pytest.raises(NotApplicable, match=reason):
        equilibrium(name)
    summary = compare(short(name), "ip", episodes=2).summary
    assert summary["policies"]["ip"]["gain_over_ip_equilibrium"] is None
    assert any(reason in note for note in summary["notes"])
    assert (summary["bound"] is None) == (name == "paced-rivals")


def test_an_unconverged_point_is_never_returned():
    def jumping_spend(multipliers):
        return np.where(multipliers < 1, 1.0, 0.0)

    with pytest.raises(NotApplicable, match="residual"):
        complementarity.find_multipliers(jumping_spend, np.array([0.5]), np.zeros(1))


def test_an_equilibrium_above_the_cap_is_flagged():
    assert "above the cap" in equilibrium(load_scenario("two-uniform", rho=1e-5))["notes"][0]


def highs(values, outside, budgets):
    rounds, members = values.shape
    one_winner = sparse.kron(sparse.eye(rounds), np.ones((1, members)))
    spend = sparse.kron(outside[None], sparse.eye(members))
    limits = np.concatenate([np.ones(rounds), budgets])
    gains = (values - outside[:, None]).ravel()
    return -optimize.linprog(-gains, sparse.vstack([one_winner, spend]), limits).fun


@pytest.mark.parametrize(
    "name", ["symmetric", "asymmetric", "ipinyou", "ipinyou-prices", "ipinyou-15"]
)
@pytest.mark.parametrize("rho", [0.002, 0.05, 1])
def test_the_hindsight_bound_is_the_linear_programme(name, rho):
    draws = draws_of(short(name, 600))
    budgets = 600 * rho * np.linspace(0.5, 1.5, draws.values.shape[1])
    exact = highs(draws.values, draws.outside, budgets)
    assert (
        exact - 1e-9
        <= hindsight_welfare(draws.values, draws.outside, budgets)
        <= exact * (1 + 1e-5)
    )


AMOUNTS = st.sampled_from([0, 0.25, 0.5, 1]) | st.floats(1e-3, 1)


@settings(max_examples=60)
@given(
    rows=st.lists(st.tuples(AMOUNTS, AMOUNTS, AMOUNTS), min_size=1, max_size=5),
    budgets=st.tuples(st.floats(0.01, 2), st.floats(0.01, 2)),
)
def test_no_whole_allocation_beats_the_hindsight_bound(rows, budgets):
    values = np.array(rows, float)[:, :2]
    outside = np.array(rows, float)[:, 2]
    budgets = np.array(budgets)
    best = max(
        (won * (values - outside[:, None])).sum()
        for winners in itertools.product([0, 1, None], repeat=len(rows))
        if (outside @ (won := np.equal.outer(winners, [0, 1]).astype(float)) <= budgets).all()
    )
    bound = hindsight_welfare(values, outside, budgets)
    assert bound >= best
    assert bound == pytest.approx(highs(values, outside, budgets), rel=1e-4, abs=1e-6)


def test_the_bound_pays_the_reserve():
    scenario = market(constant(1), constant(0.25), count=1, rho=0.25, reserve=0.5)
    assert compare(scenario, "ip", episodes=1).summary["bound"] == pytest.approx(0.25)
