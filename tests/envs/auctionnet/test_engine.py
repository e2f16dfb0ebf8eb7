import pickle

import numpy as np
import pytest

from copace.envs import InputError
from copace.envs.auctionnet import days as days_module
from copace.envs.auctionnet.constants import BUDGETS, PROFILE, TARGETS
from copace.envs.auctionnet.engine import AuctionNetEngine
from copace.envs.auctionnet.field import SCRIPTED
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.auctionnet.observations import observation_box, observation_names
from copace.envs.auctionnet.options import AuctionNetOptions
from copace.envs.errors import NonFiniteAction
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys


def play(market, shade=1.0, days=range(4), **options):
    """Return the engine, and its observations, info and rewards with a first axis for the tick."""
    engine = AuctionNetEngine(game_of(market), AuctionNetOptions(**options))
    steps = [(*engine.reset(episode_keys(0, days)), engine.seats.rewards)]
    while not engine.done:
        actions = np.full((len(days), market.size), 2 * shade / engine.options.max_shade - 1)
        steps.append((*engine.step(actions), engine.seats.rewards))
    observations, blocks, rewards = map(np.array, zip(*steps, strict=True))
    info = dict(zip(engine.info_keys, blocks.transpose(1, 0, 3, 2), strict=True))
    return engine, observations, info, rewards


def scores_of(conversions, cost, targets):
    return conversions * np.minimum(1, (targets * conversions / np.maximum(cost, 1e-9)) ** 2)


@pytest.mark.parametrize(
    ("rule", "price", "conversions", "spent", "score"),
    [
        ("fixed", 0.0781, 27.74, 0.764, 26.75),
        ("field", 0.0926, 27.40, 0.837, 22.68),
        (None, None, None, 0.205, 33.91),  # Alpha 20
    ],
)
def test_the_reference_figures(rule, price, conversions, spent, score):
    days = AuctionNetMarket().start_days(episode_keys(0, range(200)), 10_000)
    ledger = days.ledger
    ledger["alpha"] = 20
    if rule:
        ledger["rule"] = SCRIPTED[rule]
    for _ in range(48):
        days.play_tick()
    cost = ledger["budget"] - ledger["remaining"]
    assert (cost / BUDGETS).mean() == pytest.approx(spent, rel=0.02)
    assert scores_of(ledger["conversions"], cost, TARGETS).mean() == pytest.approx(score, rel=0.02)
    assert ledger["remaining"].min() >= 0
    if rule:
        mean_price = np.average(days.least_winning_costs, weights=days.traffic)
        assert mean_price == pytest.approx(price, rel=0.02)
        assert ledger["expected_conversions"].mean() == pytest.approx(conversions, rel=0.02)


def test_the_fields_rules():
    days = AuctionNetMarket().start_days(episode_keys(0, [0]), 10_000)
    accounts = days.ledger[0]
    accounts["rule"] = SCRIPTED["field"]
    targets = np.array(TARGETS, float)
    stepped = targets
    for tick in range(48):
        rest = PROFILE[tick:].sum()
        left = accounts["remaining"] / BUDGETS
        paced = targets * np.clip(1.2 * np.exp(2 * (left - rest) / (left + rest)), 0.3, 1.5)
        if tick:
            rate = accounts["paid"] / PROFILE[tick - 1] * rest / (accounts["remaining"] + 1e-99)
            stepped = stepped * np.select([rate < 0.7, rate > 1.1], [1.2, 0.7], 1)
            stepped = np.minimum(stepped, 2 * targets)
        days.play_tick()
        expected = np.choose(np.arange(48) % 3, [targets, paced, stepped])
        np.testing.assert_allclose(accounts["alpha"], expected)


def test_a_shade_of_one_plays_as_the_rule_fixed():
    alone, *_ = play(AuctionNetMarket(seats=[5], opponents="fixed"))
    everyone, *_ = play(AuctionNetMarket(seats=range(48)))
    for name in ("remaining", "conversions"):
        np.testing.assert_array_equal(alone.seats.days.ledger[name], everyone.seats.accounts[name])


def test_rewards_add_up_to_the_score():
    _, _, info, rewards = play(AuctionNetMarket(seats=[0, 7, 30]), shade=1.4)
    conversions = info["conversions"].sum(axis=0)
    scores = scores_of(conversions, info["paid"].sum(axis=0), info["target"][0])
    assert (scores < conversions).any()
    np.testing.assert_allclose(rewards.sum(axis=0), scores)
    np.testing.assert_allclose(info["score"][-1], scores)


def test_the_expected_reward_has_the_same_mean_and_less_noise():
    market = AuctionNetMarket(seats=range(48))
    settings = {"shade": 1.3, "days": range(100), "opportunities": 2000}
    sampled = play(market, **settings)[-1].sum(axis=0)
    expected = play(market, **settings, expected_reward=True)[-1].sum(axis=0)
    assert abs(stats_z(sampled - expected)) < 3
    assert expected.std(axis=0).mean() < 0.8 * sampled.std(axis=0).mean()


def stats_z(samples):
    return samples.mean() / samples.std() * np.sqrt(samples.size)


@pytest.mark.parametrize("observe", ["own", "auctionnet"])
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"budgets": 1, "mean_pvalue": 0.04},
        {"budgets": 1e9, "targets": 0.01, "mean_pvalue": 1e-5},
    ],
)
def test_observations_stay_in_their_space(observe, market):
    engine, observations, info, _ = play(
        AuctionNetMarket(seats=range(0, 48, 5), **market), 2, observe=observe
    )
    box = observation_box(engine.options)
    assert ((box.low <= observations) & (observations <= box.high)).all()
    assert all(np.isfinite(entries).all() for entries in info.values())
    assert info["remaining_budget"].min() >= 0


def test_scaled_observations_hold_the_target_and_the_cpa():
    engine, observations, info, _ = play(
        AuctionNetMarket(seats="rotating"), 1.5, [53, 54], dtype="float64"
    )
    assert info["seat"][0].tolist() == [[5], [6]]
    odds = observations[30] / np.maximum(1 - observations[30], 1e-300)
    features = dict(zip(observation_names(engine.options), odds[:, 0].T, strict=True))
    assert 100 * features["target"] == pytest.approx([130, 120])
    cpa = info["spend"][30, :, 0] / info["conversions"][:31, :, 0].sum(axis=0)
    assert features["cpa"] == pytest.approx(cpa / [130, 120])


def test_thinned_features_are_those_of_the_full_day():
    thinned = play(AuctionNetMarket(), days=[0], observe="auctionnet", opportunities=50_000)[1]
    full = play(AuctionNetMarket(), days=[0], observe="auctionnet", opportunities=500_000)[1]
    np.testing.assert_array_equal(thinned[..., 13:], full[..., 13:])
    means = [2, 4, 5, 7, 12]
    np.testing.assert_allclose(thinned[40, ..., means], full[40, ..., means], rtol=0.06)


def test_threads_and_batches_change_nothing(monkeypatch):
    one = play(AuctionNetMarket(), days=[20], opportunities=1000)[1]
    monkeypatch.setattr(days_module, "_WORTH_THREADS", 0)
    np.testing.assert_array_equal(
        play(AuctionNetMarket(), days=range(40), opportunities=1000)[1][:, [20]], one
    )


def test_an_engine_can_be_pickled_in_the_middle_of_a_day():
    engine = AuctionNetEngine(game_of(AuctionNetMarket()), AuctionNetOptions())
    engine.reset(episode_keys(0, range(2)))
    actions = np.zeros((2, 1))
    engine.step(actions)
    clone = pickle.loads(pickle.dumps(engine))
    for _ in range(3):
        np.testing.assert_array_equal(clone.step(actions)[0], engine.step(actions)[0])


def test_a_bad_action_is_refused_and_changes_nothing():
    engine = AuctionNetEngine(game_of(AuctionNetMarket(seats=[4, 9])), AuctionNetOptions())
    engine.reset(episode_keys(0, range(2)))
    with pytest.raises(NonFiniteAction, match="bidder_9 in environment 1 is nan"):
        engine.step(np.array([[0, 0], [0, np.nan]]))
    assert engine.round == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"budgets": [100] * 47}, "budgets: must be one number or 48"),
        ({"budgets": 0}, "budgets"),
        ({"targets": float("nan")}, "targets"),
        ({"mean_pvalue": 0.5}, "mean_pvalue"),
        ({"seats": [1, 1]}, "seats"),
        ({"seats": [48]}, "seats"),
        ({"seats": []}, "seats"),
    ],
)
def test_a_market_beyond_the_limits_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        AuctionNetMarket(**settings)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("messages", 4),
        ("rounds_per_step", 2),
        ("budget", "soft"),
        ("action", "bid"),
        ("observe", "coalition"),
        ("horizon", 10),
        ("opportunities", 500_001),
    ],
)
def test_an_option_of_the_other_game_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        AuctionNetOptions(**{name: value})
