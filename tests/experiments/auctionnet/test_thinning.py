"""Days that are too thin for the budgets or for a strategy, and histories too large to keep."""

import random

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from copace.agents import Pool, from_strategy
from copace.baselines.heuristics.trivial import PaceRule
from copace.baselines.tuning.search import policy_scorer
from copace.envs import InputError, Task, auctionnet, limits, vector_env
from copace.envs.auctionnet import game as auctionnet_game
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import benchmark, compare, evaluate, play_auctionnet, record, train

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# 1,300 / 130 / 0.0005 is 20,000 wins, and 600 of those are played in 15,000. Times √1.5.
TIGHT = auctionnet.market(budgets=1300)
TOO_THIN = "Days of 10,000 opportunities are too thin.*opportunities=19_000"
TINY_RUN = {"algorithm": "mappo", "steps": 1, "copies": 2, "twins": 2, "validation_episodes": 2}


def tight_task(**options):
    return Task("tight", TIGHT, options, episodes=2)


def at_value(observations, info):
    return 0 * info["value"]


class AtTarget:
    def bidding(self, tick, pvalues, sigmas, infos, bids, auctions, impressions, prices):
        return self.cpa * pvalues * self.shade(pvalues, auctions, impressions)

    def shade(self, pvalues, auctions, impressions):
        return 1


def strategy(shade, opportunities=10_000):
    return from_strategy(type("Mine", (AtTarget,), {"shade": shade}), opportunities=opportunities)


def counts(self, pvalues, auctions, impressions):
    return 1 + len(pvalues) / 50_000


def play(policy, **arguments):
    return play_auctionnet([policy] + ["field"] * 47, days=1, **arguments)


@pytest.mark.parametrize(
    ("settings", "size"),
    [
        ({}, 10_000),  # 600 / (2,000 / 130 / 0.0005) of a day is 9,750.
        ({"mean_pvalue": 0.005}, 305_000),  # 97,500, times the root of 9.75.
        ({"budgets": [300] + [1e6] * 47}, 112_000),  # At its target of 100: 50,000 × √5.
        ({"budgets": 1}, 500_000),
    ],
)
def test_the_tightest_budget_sets_the_size(settings, size):
    market = auctionnet.market(**settings)
    assert market.unbiased_size == size
    assert market.thinning_advice(size - 1)
    assert not market.thinning_advice(size)


@pytest.mark.parametrize(
    "call",
    [
        lambda: auctionnet.vector_env(budgets=1300),
        lambda: auctionnet.parallel_env(budgets=1300),
        lambda: vector_env(task=tight_task()),
        lambda: play_auctionnet(days=1, budgets=1300, opportunities=10_000),
        lambda: evaluate(at_value, tight_task(), episodes=2),
    ],
)
def test_thin_days_warn_and_name_a_size(call):
    with pytest.warns(UserWarning, match=TOO_THIN):
        call()


def test_a_cached_baseline_warns_again():
    for _ in range(2):
        with pytest.warns(UserWarning, match=TOO_THIN):
            evaluate("pid", tight_task(), episodes=2)


@pytest.mark.parametrize(
    "summary",
    [
        lambda: compare(TIGHT, [at_value], episodes=2).summary,
        lambda: record(TIGHT, at_value, episodes=1, out="data", format="arrays"),
    ],
)
def test_results_of_thin_days_have_a_note(summary):
    with pytest.warns(UserWarning, match=TOO_THIN) as caught:
        notes = summary()["notes"]
    assert str(caught[0].message) in notes


def test_a_tasks_table_has_the_note(monkeypatch):
    rows = {"pace-rule": "scripted"}  # Tuning the others would take a while.
    monkeypatch.setattr(auctionnet_game.AuctionNetGame, "table_rows", lambda game: rows)
    with pytest.warns(UserWarning, match=TOO_THIN) as caught:
        table = benchmark([], tasks=[tight_task()])["tasks"]["tight"]
    assert str(caught[0].message) in table["notes"]


def test_a_row_that_thins_its_own_days_is_labelled():
    with pytest.warns(UserWarning, match="Days of 2,000"):
        rows = compare(auctionnet.market(), {"it": strategy(AtTarget.shade, 2000)}, episodes=1)
    assert "too thin for the budgets" in rows.summary["policies"]["it"]["label"]


def test_the_named_size_is_quiet_and_play_auctionnet_chooses_it():
    auctionnet.vector_env(budgets=1300, opportunities=19_000)
    evaluate(at_value, tight_task(opportunities=19_000), episodes=2)
    for settings, size in [({"budgets": 1300}, 19_000), ({"budgets": 1e6}, 10_000)]:
        chosen = play_auctionnet(days=1, **settings)
        assert_frame_equal(chosen, play_auctionnet(days=1, opportunities=size, **settings))


def test_training_and_its_validation_play_the_tasks_size(monkeypatch):
    sizes = set()
    start_days = AuctionNetMarket.start_days

    def spy(market, episodes, opportunities):
        sizes.add(opportunities)
        return start_days(market, episodes, opportunities)

    monkeypatch.setattr(AuctionNetMarket, "start_days", spy)
    monkeypatch.setattr("copace.experiments.training.run.TrainingRun._draw_history", lambda _: None)
    train(task=tight_task(opportunities=19_000), out="run", **TINY_RUN)
    assert sizes == {19_000}
    with pytest.warns(UserWarning, match=TOO_THIN):
        train(task=tight_task(), out="thin", **TINY_RUN)


def adds_up_prices(self, pvalues, auctions, impressions):
    return 1 - sum(tick[:, 2].sum() for tick in auctions) / self.budget / 4


def averages_conversions(self, pvalues, auctions, impressions):
    return 1 + 1000 * sum(tick[:, 1].mean() for tick in impressions)


@pytest.mark.parametrize("shade", [counts, adds_up_prices, averages_conversions])
def test_a_strategy_that_thinning_changes_is_noticed(shade):
    with pytest.warns(UserWarning, match="Mine may bid otherwise.* number of opportunities"):
        play(strategy(shade))
    play(strategy(shade, 500_000))


def own_noise(self, pvalues, auctions, impressions):
    rng = vars(self).setdefault("rng", np.random.default_rng(0))
    return rng.uniform(0.5, 1.5, len(pvalues))


@pytest.mark.parametrize(
    "shade",
    [
        lambda self, *_: self.remaining_budget / self.budget,
        lambda self, pvalues, *_: pvalues / pvalues.mean(),
        lambda self, _, auctions, ads: 1 + sum(tick[:, 1].sum() for tick in ads) / 50,
        lambda self, pvalues, *_: np.random.rand(len(pvalues)) + random.random(),
        own_noise,
    ],
)
def test_one_that_it_does_not_change_plays_quietly(shade):
    play(strategy(shade))


def test_a_check_that_cannot_decide_says_so():
    with pytest.warns(UserWarning, match="not repeatable"):
        play(strategy(lambda *_: np.random.default_rng().random()))
    with pytest.warns(UserWarning, match="failed with ValueError"):
        play(strategy(lambda self, pvalues, *_: np.ones(1000)[: len(pvalues)]))


def test_the_check_uses_new_instances_and_draws_nothing():
    instances = []

    def draws(self, *_):
        instances.append(self)
        return np.random.rand() + random.random()

    np.random.seed(0)
    random.seed(0)
    play(strategy(draws), budgets=1e6)
    after = np.random.rand(), random.random()
    assert [instances.count(one) for one in dict.fromkeys(instances)] == [48, 48, 48]
    python = random.Random(0)
    assert after == (
        np.random.RandomState(0).rand(49)[-1],
        [python.random() for _ in range(49)][-1],
    )


def test_tables_name_a_counting_entrant_or_opponent():
    def label(policy, **seating):
        table = compare(auctionnet.market(), {"it": policy}, episodes=1, **seating)
        return table.summary["policies"]["it"]["label"]

    with pytest.warns(UserWarning, match="may bid otherwise"):
        assert "it may bid otherwise on full days" in label(strategy(counts))
    with pytest.warns(UserWarning, match="may bid otherwise"):
        assert "it may bid otherwise on full days" in label(strategy(counts), seats=[0, 1])
    others = [strategy(counts)] + ["field"] * 46
    with pytest.warns(UserWarning, match="may bid otherwise"):
        assert "an opponent may bid otherwise" in label(at_value, seats=[0], others=others)
    assert "otherwise" not in label(strategy(AtTarget.shade))


def test_the_label_is_about_the_latest_days():
    policy = strategy(counts)
    policy.label = "mine"
    with pytest.warns(UserWarning, match="may bid otherwise"):
        play(policy)
    assert policy.label.startswith("mine; it may bid otherwise")
    play(policy, opportunities=500_000)
    assert policy.label == "mine"


FULL = from_strategy(AtTarget)


@pytest.mark.parametrize(
    "call",
    [
        lambda: auctionnet.vector_env(64, opponents=FULL),
        lambda: auctionnet.vector_env(64, others=[FULL] * 47),
        lambda: auctionnet.vector_env(64, others=Pool(["field", FULL])),
        lambda: auctionnet.vector_env(64, opportunities=500_000).set_others(FULL),
        lambda: vector_env(task="auctionnet", num_envs=64, seats=[0], others=FULL),
        lambda: train(task="auctionnet", seats=[0], others=FULL, copies=64, out="run"),
    ],
)
def test_histories_that_would_not_fit_are_refused_before_play(call):
    # 64 days, 47 seats, 500,000 opportunities and 9 numbers of 8 bytes.
    with pytest.raises(InputError, match=r"108\.3 GB.* to 4,"):
        call()


def test_tuning_and_recording_play_only_as_many_days_as_fit(monkeypatch):
    others = [strategy(AtTarget.shade)] + ["field"] * 46
    game = game_of(auctionnet.market(), [0], others)
    score = policy_scorer(lambda point: PaceRule(point[0], 0, {}), game)
    arguments = np.array([0.5, 0.8, 1.0]).reshape(1, 3, 1), episode_keys(0, range(3))
    at_once = score(*arguments)
    monkeypatch.setattr(limits, "HISTORY_BYTES", 1_440_000)  # Two days.
    with pytest.raises(InputError, match="3 days at once"):
        score(*arguments)
    monkeypatch.setattr(auctionnet_game, "_BATCH_BYTES", 1_440_000)
    np.testing.assert_array_equal(score(*arguments), at_once)
    seating = {"seats": [0], "others": others, "format": "arrays"}
    assert record(game.scenario, at_value, episodes=3, out="data", **seating)["episodes"] == 3


def test_evaluate_warns_of_a_counting_strategy_every_time():
    policy = strategy(counts)
    for _ in range(2):
        with pytest.warns(UserWarning, match="may bid otherwise"):
            evaluate(policy, "auctionnet", episodes=2)
