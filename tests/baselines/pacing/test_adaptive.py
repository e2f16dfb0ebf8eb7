"""Our own coordinator, and its estimate of the outside bid."""

import numpy as np
import pytest
from scipy import stats

from copace.agents.policy import reset_for_episodes
from copace.baselines import make_policy
from copace.baselines.pacing import outside_model
from copace.baselines.pacing.adaptive import Adaptive
from copace.baselines.pacing.fast_path import play_adaptive
from copace.envs import load_scenario
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.scoring.play import play_policies

from helpers import constant, market, short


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


def uneven_days():
    """A replay of three members, whose days have 7, 90 and 33 auctions."""
    days = np.repeat([1, 2, 3], [7, 90, 33])
    amounts = 3 * np.random.default_rng(0).random((len(days), 4))
    header = "day,value_0,value_1,value_2,outside"
    np.savetxt("days.csv", np.column_stack([days, amounts]), "%g", ",", header=header, comments="")
    trace = {"path": "days.csv", "episodes": "day"}
    return load_scenario({"trace": trace, "members": [{"count": 3, "budget": 4}]})


@pytest.mark.parametrize("name", ["fair", "first-price", "slots", "paced-rivals", "ties", "replay"])
def test_whole_episodes_are_those_played_step_by_step(name):
    class Stepped(Adaptive):
        pass

    made = {"ties": lambda: market(constant(0.5), count=4, horizon=250), "replay": uneven_days}
    scenario = made[name]() if name in made else short(name, horizon=2100)
    episodes = episode_keys(3, range(19))
    stepped, whole = play_policies(game_of(scenario), [Stepped(), Adaptive()], episodes)
    assert play_adaptive(Stepped(), game_of(scenario), episodes) is None
    assert stepped.spend.any()
    np.testing.assert_equal((whole.members, whole.sums), (stepped.members, stepped.sums))


def test_a_tie_goes_to_the_first_in_turn_from_the_tie_break():
    """Members 1 and 3 tie. The turn starts at member floor(5 × tie_break), and wraps around."""
    tie_breaks = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
    policy = Adaptive()
    reset_for_episodes(policy, game_of(market(count=5)), episode_keys(0, range(5)))
    info = dict.fromkeys(("paid", "wins", "round"), np.zeros((5, 5))) | {
        "value": np.tile([0.2, 0.8, 0.2, 0.8, 0.2], (5, 1)),
        "remaining_budget": np.full((5, 5), 10.0),
        "tie_break": np.tile(tie_breaks[:, None], 5),
    }
    assert np.argwhere(policy.act(None, info))[:, 1].tolist() == [1, 1, 3, 3, 1]


def chance_and_surplus(model, bid):
    queries = np.full((outside_model.QUERY_ROWS, 1, 1), bid)
    outside_model.look_up(model[..., None], queries)
    return tuple(queries[[outside_model.CHANCE, outside_model.SURPLUS], 0, 0])


def test_the_outside_model_sees_through_censoring():
    model = np.zeros((outside_model.MODEL_ROWS, outside_model.BINS + 1))
    generator = np.random.default_rng(0)
    for bid, outside in zip(generator.random(20_000), generator.beta(2, 2, 20_000), strict=True):
        outside_model.record(model, bid, bid >= outside, outside * (bid >= outside))
    outside_model.refit(model, 1.0)
    for bid in (0.2, 0.5, 0.8):
        exact = 3 * bid**2 - 2 * bid**3, bid**3 - bid**4 / 2
        assert chance_and_surplus(model, bid) == pytest.approx(exact, abs=0.015)


def test_a_bid_above_the_top_value_wins_no_more_than_always():
    # With no data, the outside bid is taken to be uniform on [0, 1].
    model = np.zeros((outside_model.MODEL_ROWS, outside_model.BINS + 1))
    outside_model.refit(model, 1.0)
    assert chance_and_surplus(model, 3.0) == pytest.approx((1, 2.5))
