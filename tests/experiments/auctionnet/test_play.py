import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from copace.agents import Policy
from copace.envs import InputError
from copace.envs.auctionnet import game
from copace.experiments import play_auctionnet


class Shade(Policy):
    def __init__(self, shade, **options):
        self.shade = shade
        self.options = options

    def act(self, observations, info):
        self.seats = info["seat"][0].tolist()
        return np.full(observations.shape[:2], self.shade - 1)


def test_a_row_for_each_day_and_seat():
    days = play_auctionnet("field", days=3, budgets=500, targets=range(50, 98))
    assert days.columns == [
        *("day", "seat", "budget", "target", "cost", "conversions", "expected_conversions"),
        *("score", "least_winning_cost"),
    ]
    assert days.select("day", "seat", "budget", "target").row(50) == (1, 2, 500, 52)
    assert days["cost"].max() == 500
    spent = days.filter(pl.col("conversions") > 0)
    cpa = spent["cost"] / spent["conversions"]
    expected = spent["conversions"] * ((spent["target"] / cpa) ** 2).clip(0, 1)
    np.testing.assert_allclose(spent["score"], expected)


def test_a_day_depends_on_its_seed_and_number_alone(monkeypatch):
    days = play_auctionnet("pid", days=3, seed=4)
    monkeypatch.setattr(game, "_BATCH_DAYS", 2)
    assert_frame_equal(play_auctionnet("pid", days=3, seed=4), days)
    assert not play_auctionnet("pid", days=3, seed=5)["cost"].equals(days["cost"])


def test_a_policy_plays_the_seats_that_it_is_listed_for():
    silent = Shade(0)
    policies = ["field"] * 48
    policies[3] = policies[17] = silent
    days = play_auctionnet(policies, days=1)
    assert silent.seats == [3, 17]
    assert days["cost"].gather([3, 17]).sum() == 0


def test_one_group_of_all_forwards_one_bid_which_buys_nothing():
    assert play_auctionnet(Shade(1, rotation=True), days=1)["cost"].sum() == 0
    halves = [Shade(1, rotation=True)] * 24 + [Shade(1, rotation=True)] * 24
    days = play_auctionnet(halves, days=1)
    assert days["cost"].sum() > 0
    assert days["least_winning_cost"][0] == pytest.approx(0.0001)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": ["fixed"] * 47}, "48 seats"),
        ({"policies": "hp"}, "'hp' is not a baseline of this market's game"),
        ({"policies": Shade(1, messages=2)}, "messages"),
        ({"days": 0}, "days"),
        ({"opportunities": 10}, "opportunities"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        play_auctionnet(**arguments)
