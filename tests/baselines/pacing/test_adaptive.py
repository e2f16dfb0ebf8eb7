"""Our own coordinator, and its estimate of the outside bid."""

import numpy as np
import pytest
from scipy import stats

from copace.baselines import make_policy
from copace.baselines.pacing import outside_model
from copace.envs import load_scenario
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.scoring.play import play_policies

from helpers import market, short


def summaries(scenario, policies, episodes=8):
    return compare(scenario, policies, episodes=episodes, seed=11).summary["policies"]


@pytest.mark.parametrize(("horizon", "share"), [(20_000, 0.99), (1000, 0.95)])
def test_adaptive_nears_the_bound(horizon, share):
    assert summaries(short(horizon=horizon), "adaptive")["adaptive"]["share_of_bound"] >= share


@pytest.mark.parametrize("name", ["asymmetric", "asymmetric-example", "ipinyou"])
def test_adaptive_has_hps_welfare_and_harms_no_member(name):
    scenario = load_scenario(name)
    policies = [make_policy(policy, scenario) for policy in ("adaptive", "hp-tuned", "ip-tuned")]
    ours, hp, ip = (
        outcome.utility
        for outcome in play_policies(game_of(scenario), policies, episode_keys(11, range(8)))
    )
    assert ours.sum() >= 0.995 * hp.sum()
    assert (stats.ttest_rel(ours, ip).confidence_interval().high > 0).all()


def test_adaptive_is_free_of_the_money_scale():
    def utility(unit):
        uniform = {"kind": "uniform", "high": unit}
        scenario = market(uniform, uniform, count=3, rho=0.05 * unit, horizon=2000)
        return (
            play_policies(game_of(scenario), [make_policy("adaptive")], episode_keys(0, range(3)))[
                0
            ].utility
            / unit
        )

    assert utility(1000) == pytest.approx(utility(1), rel=1e-9)


def test_the_outside_model_sees_through_censoring():
    model = np.zeros((outside_model.MODEL_ROWS, outside_model.BINS + 1))
    generator = np.random.default_rng(0)
    for bid, outside in zip(generator.random(20_000), generator.beta(2, 2, 20_000), strict=True):
        outside_model.record(model, bid, bid >= outside, outside * (bid >= outside))
    outside_model.refit(model, 1.0)
    for bid in (0.2, 0.5, 0.8):
        exact = 3 * bid**2 - 2 * bid**3, bid**3 - bid**4 / 2
        assert outside_model.chance_and_surplus(model, bid) == pytest.approx(exact, abs=0.015)


def test_a_bid_above_the_top_value_wins_no_more_than_always():
    # With no data, the outside bid is taken to be uniform on [0, 1].
    model = np.zeros((outside_model.MODEL_ROWS, outside_model.BINS + 1))
    outside_model.refit(model, 1.0)
    assert outside_model.chance_and_surplus(model, 3.0) == pytest.approx((1, 2.5))
