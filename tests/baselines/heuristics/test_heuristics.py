"""The simple bidding rules, against closed forms and the equilibrium."""

import pytest

from copace.experiments import compare

from helpers import constant, market


def summaries(scenario, policies, episodes=8):
    return compare(scenario, policies, episodes=episodes, seed=11).summary["policies"]


def test_truthful_and_random_bidding_earn_their_closed_forms():
    # Against a uniform outside bid, a bid b on a value of 1 earns b - b^2 / 2.
    result = summaries(market(constant(1), count=1, rho=1, horizon=4000), "truthful,random")
    assert result["truthful"]["welfare"] == pytest.approx(1 / 2, abs=0.01)
    assert result["random"]["welfare"] == pytest.approx(1 / 2 - 1 / 6, abs=0.01)


def test_pid_spends_evenly_and_finds_ips_equilibrium():
    result = summaries("symmetric", "pid")["pid"]
    assert result["coalition"]["pacing_gap"] < 0.01
    assert result["welfare"] == pytest.approx(0.1568, abs=0.004)
