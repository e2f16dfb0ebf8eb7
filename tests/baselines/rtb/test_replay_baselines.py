import gzip
import json
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from copace.baselines.rtb.linear import linear
from copace.baselines.rtb.rlb import rlb
from copace.envs import NotApplicable, Scenario, load_scenario
from copace.experiments import compare

from helpers import ROOT, UNIFORM


def replayed(rows, episodes, budget, objective="value", test=0.25, **more):
    members = [{"count": rows.shape[1] - 1, "budget": budget}]
    trace = {"path": rows, "episodes": episodes, "test": test}
    return Scenario(trace=trace, members=members, objective=objective, **more)


def auctions(count, highest_price=9):
    random = np.random.default_rng(0)
    return np.column_stack(
        [12 * random.random(count), random.integers(0, highest_price + 1, count)]
    )


def figures(scenario, policy, **more):
    return compare(scenario, {"it": policy}, **more).summary["policies"]["it"]


def by_the_paper(chances, mean_value, cost=0):
    """RLB's bid, as a plain recursion over the auctions and the money left."""

    @cache
    def worth(n, money):
        if n == 0:
            return 0
        stay = worth(n - 1, money)
        return stay + sum(
            chance * max(0, mean_value - cost * price + worth(n - 1, money - price) - stay)
            for price, chance in enumerate(chances[: money + 1])
        )

    def bid(value, n, money):
        offers = range(min(money, len(chances) - 1) + 1)
        stay = worth(n - 1, money)
        return max(b for b in offers if value - cost * b + worth(n - 1, money - b) >= stay)

    return bid


def won(bid, rows, rounds, budget):
    """Which auctions a bidder wins, episode by episode."""
    wins = np.zeros(len(rows), bool)
    money = budget
    for index, (value, price) in enumerate(rows):
        money = budget if index % rounds == 0 else money
        if money and bid(value, rounds - index % rounds, money) >= price:
            wins[index] = True
            money = money - int(price)
    return wins


@pytest.mark.parametrize("objective", ["value", "utility"])
def test_rlb_plays_the_papers_programme_fitted_on_the_training_rows(objective):
    rows = auctions(400)
    rows[300:, 0] *= 1.5  # A fit that saw these would bid otherwise.
    counts = np.bincount(rows[:300, 1].astype(int)) + 1
    bid = by_the_paper(counts / counts.sum(), rows[:300, 0].mean(), cost=objective == "utility")
    scenario = replayed(rows, 20, 25, objective)
    result = figures(scenario, rlb(scenario))
    expected = rows[300:][won(bid, rows[300:], 20, 25)].sum(axis=0) / 100
    assert [result["value"][0], result["spend"][0]] == pytest.approx(expected)


def test_rlb_on_a_money_grid_does_as_well_as_on_whole_prices():
    rows = auctions(2000, highest_price=20)
    values = []
    for scale in (1, 0.0137, 1e6):
        scenario = replayed(rows * scale, 50, 100 * scale)
        values.append(figures(scenario, rlb(scenario))["value"][0] / scale)
    assert values[1:] == pytest.approx([values[0]] * 2, rel=0.02)


def test_rlb_loses_little_by_keeping_only_some_rows_of_its_table(monkeypatch):
    scenario = replayed(auctions(4000, highest_price=7), 200, 100)
    whole = figures(scenario, rlb(scenario))["value"][0]
    monkeypatch.setattr("copace.baselines.rtb.rlb._KEPT_CELLS", 200 * 101 // 7)
    thinned = figures(scenario, rlb(scenario))["value"][0]
    assert thinned != whole
    assert thinned == pytest.approx(whole, rel=0.01)


def test_rlb_gives_each_member_its_own_programme():
    rows = auctions(400)
    turns = np.column_stack([np.arange(400) % 2, 1 - np.arange(400) % 2])
    scenario = replayed(np.column_stack([rows[:, :1] * turns * [1, 3], rows[:, 1]]), 20, 12)
    together, apart = (figures(scenario, rlb(scenario), apart=flag) for flag in (False, True))
    assert together["value"] == apart["value"]
    assert together["share_of_bound"] > figures(scenario, "truthful")["share_of_bound"] + 0.1


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (lambda: load_scenario("symmetric"), "has no trace"),
        (lambda: replayed(auctions(40), 10, 9, auction="first"), "second price"),
        (
            lambda: replayed(auctions(40), 10, 9, rivals=[{"rho": 1, "values": UNIFORM}]),
            "no rivals",
        ),
        (lambda: replayed(auctions(40) * [1e-5, 1], 10, 9), "value_scale"),
        (lambda: replayed(auctions(40_000), 20_000, 40_000), "limit of 200,000,000"),
    ],
    ids=range(5),
)
def test_rlb_says_where_it_cannot_play(scenario, reason):
    with pytest.raises(NotApplicable, match=reason):
        rlb(scenario())


def test_linear_finds_a_constant_above_one_from_the_training_rows():
    # Each episode's budget buys the two cheap auctions, unless the dear first one takes it all.
    rows = np.tile([[1, 40], [1, 20], [1, 20]], (4, 1)).astype(float)
    rows[9:, 1] *= 10
    scenario = replayed(rows, 3, 40)
    policy = linear(scenario)
    assert figures(scenario, policy, split="train")["value"] == pytest.approx([2 / 3])
    assert figures(scenario, policy)["value"] == [0]


def test_the_example_follows_the_published_protocol():
    random = np.random.default_rng(1)
    chances = random.random(300).round(4) / 50
    prices = random.integers(0, 30, 300)
    clicks = random.random(300) < 0.3
    counts = np.arange(30, 0, -1)
    lines = (f"{c:d} {p} {chance}\n" for c, p, chance in zip(clicks, prices, chances, strict=True))
    Path("2997.test.theta.txt.gz").write_bytes(gzip.compress("".join(lines).encode()))
    before = {"imp_train": 1000, "clk_train": 10, "cost_train": 9871}
    Path("2997.info.json").write_text(json.dumps(before | {"price_counter_train": counts.tolist()}))
    example = runpy.run_path(str(ROOT / "examples" / "replay_campaign.py"))
    market, before = example["campaign"](Path(), rounds=20, budget=70)
    summary = compare(market, example["published_rules"](market, before)).summary
    bids = {
        "Mcpc": lambda chance, n, money: min(int(chance * 987.1), money),
        "RLB": by_the_paper((counts + 1) / (counts + 1).sum(), 0.01),
    }
    for name, row in example["totals"](summary, 987.1).items():
        wins = won(bids[name], np.column_stack([chances, prices]), 20, 70)
        expected = [wins.sum(), clicks[wins].sum(), prices[wins].sum(), chances[wins].sum()]
        assert list(row.values()) == pytest.approx(expected)
