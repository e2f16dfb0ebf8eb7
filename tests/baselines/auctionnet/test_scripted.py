import numpy as np
import pytest
from polars.testing import assert_frame_equal

from copace.baselines.auctionnet import online_lp
from copace.baselines.auctionnet.scripted import BudgetAndCpaPID, FieldRule
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.experiments.auctionnet.play import play_auctionnet


def test_the_field_as_a_policy_plays_as_the_field():
    assert_frame_equal(play_auctionnet(FieldRule("field"), days=2), play_auctionnet(days=2))


def test_the_pid_follows_each_error():
    class Setup:
        observation_names = ("pace",)
        budgets = np.array([[1000.0]])
        horizon = 48

    policy = BudgetAndCpaPID(0.1, 1, 4.8, 2, 3, 9.6)
    policy.reset(Setup)
    info = {"target": 100, "conversions": 1, "paid": 150}
    policy.act(np.array([[[0.2]]]), info)
    action = policy.act(np.array([[[0.1]]]), info)
    assert np.log(action + 1) == pytest.approx(0.1 + 0.1 + 0.03 - 0.2 - 0.3 - 0.03)


@pytest.mark.parametrize(
    ("remaining", "spend", "alpha"),
    [(1e4, 0, 100), (500, 0, 50), (1e4, 450, 50), (1e4, 5000, 50), (10, 0, 25)],
)
def test_the_lp_takes_the_highest_alpha_within_both_limits(monkeypatch, remaining, spend, alpha):
    # At a target of 100, these leave 300, 600, 400 and -1,000 of slack.
    curves = [25, 50, 100, 200], [[100, 400, 1600, 4000]], [[4, 10, 20, 30]]
    monkeypatch.setattr(online_lp, "fit_curves", lambda market: map(np.array, curves))
    policy = online_lp.OnlineLP(AuctionNetMarket())
    policy.reset(type("Setup", (), {"budgets": np.zeros((1, 1))}))
    info = {"round": 0, "conversions": 0, "target": 100, "spend": spend}
    info = {key: np.full((1, 1), v) for key, v in (info | {"remaining_budget": remaining}).items()}
    assert 100 * (policy.act(None, info) + 1) == alpha


def test_the_lps_curves_rise_with_alpha_and_fall_with_time(monkeypatch):
    monkeypatch.setattr(online_lp, "_TRAINING_DAYS", 16)
    alphas, costs, conversions = online_lp.fit_curves.__wrapped__(AuctionNetMarket())
    assert (np.diff(costs[0]) >= 0).all()
    assert (np.diff(conversions[:, -1]) < 0).all()
    assert (costs[0] <= alphas * conversions[0])[::17].all()  # Where played, no price tops its bid.
