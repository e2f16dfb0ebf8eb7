"""The baselines beyond the paper's three."""

import numpy as np
import pytest
from scipy import stats

from copace.baselines import make_policy
from copace.baselines.pacing import outside_model
from copace.baselines.tuning import search as tuning
from copace.envs import load_scenario
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.scoring.evaluation import play_policies

from helpers import constant, market, short


def played(scenario, policies, episodes=8):
    return compare(scenario, policies, episodes=episodes, seed=11).summary["policies"]


def test_truthful_and_random_bidding_earn_their_closed_forms():
    # Against a uniform outside bid, a bid b on a value of 1 earns b - b^2 / 2.
    found = played(market(constant(1), count=1, rho=1, horizon=4000), "truthful,random")
    assert found["truthful"]["welfare"] == pytest.approx(1 / 2, abs=0.01)
    assert found["random"]["welfare"] == pytest.approx(1 / 2 - 1 / 6, abs=0.01)


def test_pid_spends_evenly_and_finds_ips_equilibrium():
    found = played("symmetric", "pid")["pid"]
    assert found["coalition"]["pacing_gap"] < 0.01
    assert found["welfare"] == pytest.approx(0.1568, abs=0.004)


def test_tuning_reaches_the_bound_on_episodes_that_evaluation_never_plays(monkeypatch):
    tuned_on = set()

    def spy(seed, episodes):
        tuned_on.update((keys := episode_keys(seed, episodes))["key"])
        return keys

    monkeypatch.setattr(tuning, "episode_keys", spy)
    assert played("symmetric", "hp-tuned")["hp-tuned"]["share_of_bound"] > 0.99
    assert tuned_on
    assert not tuned_on & set(episode_keys(0, range(100_000))["key"])


@pytest.mark.parametrize(("horizon", "share"), [(20_000, 0.99), (1000, 0.95)])
def test_adaptive_nears_the_bound(horizon, share):
    assert played(short(horizon=horizon), "adaptive")["adaptive"]["share_of_bound"] >= share


@pytest.mark.parametrize("name", ["asymmetric", "asymmetric-example", "ipinyou"])
def test_adaptive_has_hps_welfare_and_harms_no_member(name):
    scenario = load_scenario(name)
    policies = [make_policy(policy, scenario) for policy in ("adaptive", "hp-tuned", "ip-tuned")]
    ours, hp, ip = (
        outcome.utility for outcome in play_policies(scenario, policies, episode_keys(11, range(8)))
    )
    assert ours.sum() >= 0.995 * hp.sum()
    assert (stats.ttest_rel(ours, ip).confidence_interval().high > 0).all()


def test_adaptive_is_free_of_the_money_scale():
    def utility(unit):
        law = {"kind": "uniform", "high": unit}
        scenario = market(law, law, count=3, rho=0.05 * unit, horizon=2000)
        return (
            play_policies(scenario, [make_policy("adaptive")], episode_keys(0, range(3)))[0].utility
            / unit
        )

    assert utility(1000) == pytest.approx(utility(1), rel=1e-9)


def test_the_outside_model_sees_through_censoring():
    model, generator = (
        np.zeros((outside_model.MODEL_ROWS, outside_model.BINS + 1)),
        np.random.default_rng(0),
    )
    for bid, outside in zip(generator.random(20_000), generator.beta(2, 2, 20_000), strict=True):
        outside_model.record(model, bid, bid >= outside, outside * (bid >= outside))
    outside_model.refit(model, 1.0)
    for bid in (0.2, 0.5, 0.8):
        exact = 3 * bid**2 - 2 * bid**3, bid**3 - bid**4 / 2
        assert outside_model.prospects(model, bid) == pytest.approx(exact, abs=0.015)
