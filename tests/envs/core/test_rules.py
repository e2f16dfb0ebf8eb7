"""Rounds worked by hand, in binary fractions, so that payoffs are exact."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copace.envs import parallel_env, vector_env

from helpers import IN_MONEY, act, column, constant, market, replay


def started(rows, budgets, reserve=0, **options):
    env = parallel_env(replay(rows, budgets, reserve=reserve), **IN_MONEY | options)
    env.reset(seed=0)
    return env


@pytest.mark.parametrize(
    ("bids", "outside", "settings", "rewards"),
    [
        pytest.param((0.75, 0.25), 0.5, {}, [0.5, 0], id="the outside bid sets the price"),
        pytest.param((0.75, 0.625), 0.5, {}, [0.375, 0], id="a member sets the price"),
        pytest.param((0.25, 0.375), 0.5, {}, [0, 0], id="the outside bid wins"),
        pytest.param((0.25, 0.5), 0.5, {}, [0, 0.25], id="a member wins a tie with it"),
        pytest.param((0, 0), 0, {}, [0, 0], id="zero bids abstain"),
        pytest.param((0, 0.125), 0, {}, [0, 0.75], id="a lone bid wins for nothing"),
        pytest.param((0.875, 1), 0, {}, [0, -0.125], id="overbidding loses money"),
        pytest.param((0.75, 0.625), 0.5, {"rotation": True}, [0.5, 0], id="rotation"),
        pytest.param((0.75, 0.25), 0.5, {"reserve": 0.625}, [0.375, 0], id="reserve met"),
        pytest.param((0.5, 0.25), 0.125, {"reserve": 0.625}, [0, 0], id="reserve missed"),
        pytest.param((0.75, 0.625), 0.5, {"reward": "team"}, [0.375, 0.375], id="team reward"),
        pytest.param((0.5, 0), 0.25, {"action": "shade"}, [0.625, 0], id="shades 3/4 and 1/2"),
        pytest.param((-7, 9), 0.25, {"action": "shade"}, [0, 0.5], id="shades are clipped"),
        pytest.param((50, -1), 1.5, {}, [0, 0], id="bids are clipped at the top value"),
    ],
)
def test_one_round(bids, outside, settings, rewards):
    env = started([[1, 0.75, outside]], [4, 4], **settings)
    assert list(act(env, *bids)[1].values()) == rewards


def test_a_hard_budget_caps_the_bid_and_so_the_price_it_sets():
    env = started([[1, 1, 0.75], [1, 1, 0.125], [1, 1, 0.25], [1, 1, 0]], [1, 4])
    steps = [act(env, *bids)[4] for bids in [(1, 0), (1, 0.5), (1, 0), (1, 0)]]
    assert [column(infos, "paid") for infos in steps] == [[0.75, 0], [0, 0.25], [0.25, 0], [0, 0]]
    assert column(steps[-1], "wins") == [0, 0]  # Nothing is left, so not even a free slot is won.
    assert column(steps[-1], "remaining_budget") == [0, 3.75]


def test_a_soft_budget_reports_each_new_overspend_as_a_cost():
    env = started([[1, 0.75]] * 3, [1], budget="soft")
    steps = [act(env, 1) for _ in range(3)]
    assert [step[4]["bidder_0"]["cost"] for step in steps] == [0, 0.5, 0.75]
    assert [step[1]["bidder_0"] for step in steps] == [0.25] * 3
    assert steps[-1][4]["bidder_0"]["remaining_budget"] == -1.25


def test_one_shade_holds_for_several_rounds_and_the_last_step_is_short():
    rows = [[1, 0.25], [0.5, 0.375], [0.75, 0.125]]
    env = started(rows, [4], action="shade", rounds_per_step=2)
    first, last = act(env, 0), act(env, 0)
    assert (first[1]["bidder_0"], first[2]["bidder_0"]) == (0.75, False)
    assert (last[1]["bidder_0"], last[2]["bidder_0"]) == (0.625, True)


@pytest.mark.parametrize("rotation", [False, True])
def test_ties_have_one_winner_who_is_uniform_among_the_tied(rotation):
    scenario = market(constant(1), constant(0), count=4, rho=1, horizon=2)
    envs = vector_env(scenario, 9000, rotation=rotation, **IN_MONEY)
    envs.reset(seed=0)
    info = envs.step(np.tile([0.5, 0.25, 0.5, 0.5], (9000, 1)))[4]
    assert (info["wins"].sum(axis=1) == 1).all()
    assert info["wins"].mean(axis=0) == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=0.02)
    assert (info["paid"].sum(axis=1) == (0 if rotation else 0.5)).all()


def test_payments_that_round_badly_cannot_pass_the_budget():
    # 0.1 + 0.1 + 0.1 is above 0.3 in floats, and 1 - 1e-17 is 1.
    for prices, budget in (([0.1] * 4, 0.3), ([1e-17] * 50 + [1.0], 1.0)):
        env = started([[1, price] for price in prices], [budget])
        paid = [act(env, 1)[4]["bidder_0"]["paid"] for _ in prices]
        assert 0 < sum(map(Fraction, paid)) <= Fraction(budget)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**64 - 1),
    scale=st.floats(1e-6, 1e9),
    rho=st.floats(1e-3, 0.5),
    members=st.integers(1, 4),
    rotation=st.booleans(),
    hard=st.booleans(),
    shades=st.lists(
        st.sampled_from([1, 1, -1, 0, 1e30]) | st.floats(-2, 2), min_size=8, max_size=8
    ),
)
def test_the_books_balance_for_any_actions(seed, scale, rho, members, rotation, hard, shades):
    law = {"kind": "uniform", "high": scale}
    scenario = market(law, law, members, rho * scale, horizon=40)
    env = parallel_env(scenario, rotation=rotation, budget="hard" if hard else "soft")
    _, infos = env.reset(seed=seed)
    budget, exact = rho * scale * 40, np.full(members, Fraction(0))
    for now in range(40):
        values = np.array(column(infos, "value"))
        observations, rewards, _, _, infos = act(env, *np.roll(shades, 3 * now)[:members])
        paid, wins = np.array(column(infos, "paid")), np.array(column(infos, "wins"))
        exact += [Fraction(amount) for amount in paid]
        assert wins.sum() <= 1
        assert ((paid >= 0) & (paid <= wins * values)).all()
        assert list(rewards.values()) == list(wins * values - paid)
        assert all(env.observation_space(a).contains(seen) for a, seen in observations.items())
    spend, remaining = np.array(column(infos, "spend")), column(infos, "remaining_budget")
    assert spend == pytest.approx(exact.astype(float), rel=1e-12)
    assert spend + remaining == pytest.approx(budget, rel=1e-9)
    if hard:
        assert max(exact) <= Fraction(budget)
        assert spend.max() <= budget
