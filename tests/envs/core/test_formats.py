"""The first price, slots and return targets: by hand, against the oracle, and in closed form."""

from fractions import Fraction
from itertools import product

import numpy as np
import polars
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from copace.baselines import HP, IP
from copace.envs import InputError, Scenario, parallel_env, vector_env
from copace.envs.core.rules import BID
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare
from copace.experiments.scoring.play import play_policies

import oracle
from helpers import IN_MONEY, UNIFORM, act, column, constant, draws_of, market, replay, short

THREE = [1, 0.8, 0.6]


def one_round(values, outside, bids, options=(), **keys):
    columns = {f"value_{k}": [value] for k, value in enumerate(values)}
    columns |= {f"outside_{j}": [bid] for j, bid in enumerate(outside)}
    trace = {"path": polars.DataFrame(columns), "slots": len(outside)}
    members = [{"count": len(values), "budget": 9}]
    env = parallel_env(Scenario(trace=trace, members=members, **keys), **IN_MONEY, **dict(options))
    env.reset(seed=0)
    infos = act(env, *bids)[4]
    return column(infos, "paid"), column(infos, "utility")


@pytest.mark.parametrize(
    ("keys", "options", "paid", "utility"),
    [
        ({}, {}, [0.7, 0.3], [0.2, 0.06]),
        ({"auction": "first"}, {}, [0.9, 0.36], [0, 0]),
        ({}, {"rotation": True}, [0.7, 0], [0.2, 0]),
        ({"reserve": 0.55}, {}, [0.7, 0.33], [0.2, 0.03]),
        ({"reserve": 0.65}, {}, [0.7, 0], [0.2, 0]),
    ],
)
def test_three_slots_by_hand(keys, options, paid, utility):
    found = one_round([0.9, 0.6], [0.2, 0.7, 0.5], [0.9, 0.6], options, slots=THREE, **keys)
    assert found == (pytest.approx(paid), pytest.approx(utility))


@pytest.mark.parametrize("rotation", [False, True])
def test_at_the_first_price_the_winner_pays_its_bid_and_rotation_changes_nothing(rotation):
    env = parallel_env(
        replay([[1, 1, 0.25]] * 2, [4, 4], auction="first", reserve=0.5),
        rotation=rotation,
        **IN_MONEY,
    )
    env.reset(seed=0)
    assert column(act(env, 0.75, 0.625)[4], "paid") == [0.75, 0]
    assert column(act(env, 0.375, 0)[4], "wins") == [0, 0]


@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32), rho=st.floats(0.01, 0.3), hard=st.booleans())
@pytest.mark.parametrize(
    ("auction", "slots", "reserve", "rotation", "rivals"),
    list(product(["second", "first"], [[1], [0.5], THREE], [0, 0.4], [False, True], [0, 2])),
)
def test_every_combination_follows_the_oracle(
    auction, slots, reserve, rotation, rivals, seed, rho, hard
):
    unlike = {"kind": "uniform", "low": rho / 2, "high": rho}  # Or capped bids would tie.
    others = [{"count": rivals, "rho": unlike, "values": UNIFORM, "pacing": {"initial": 0.1}}]
    members = [{"count": 3, "rho": unlike, "values": UNIFORM, "return_on_spend": 1.5}]
    scenario = Scenario(
        horizon=25,
        outside=UNIFORM,
        members=members,
        rivals=others if rivals else [],
        auction=auction,
        slots=slots,
        reserve=reserve,
    )
    options = {"rotation": rotation, "budget": "hard" if hard else "soft", "dtype": "float64"}
    env, draws = (
        parallel_env(scenario, max_shade=2, messages=2, **options),
        draws_of(scenario, seed),
    )
    _, infos = env.reset(seed=seed)
    budgets = column(infos, "remaining_budget")
    spent, value, revenue = np.full(3, Fraction(0)), np.zeros(3), 0
    for now, actions in enumerate(np.random.default_rng(seed).uniform(-1.2, 1, (25, 3, 2))):
        bids = draws.values[now] * np.maximum(actions[:, 0] + 1, 0)
        bids = np.minimum(bids, column(infos, "remaining_budget")) if hard else bids
        observations, _, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        theirs = env.engine.state.market.rival_ledger[BID, :, 0] if rivals else ()
        outside = [draws.outside[now], *draws.lower_outside[now]]
        shown, paid, taken = oracle.sell_slots(
            bids.tolist(), outside, slots, auction == "first", reserve, rotation, theirs
        )
        assert column(infos, "paid") == pytest.approx(paid, abs=1e-12)
        assert column(infos, "utility") == pytest.approx(
            shown * draws.values[now] - paid, abs=1e-12
        )
        assert (column(infos, "paid") <= shown * bids * (1 + 1e-12)).all()
        assert all(env.observation_space(a).contains(seen) for a, seen in observations.items())
        spent += [*map(Fraction, column(infos, "paid"))]
        value, revenue = value + shown * draws.values[now], revenue + taken
        assert now == 24 or column(infos, "shortfall") == [0, 0, 0]
    spend = spent.astype(float)
    assert env.engine.market.revenue[0, 0] == pytest.approx(revenue)
    assert spend + column(infos, "remaining_budget") == pytest.approx(budgets)
    assert column(infos, "shortfall") == pytest.approx(np.maximum(1.5 * spend - value, 0), abs=1e-9)
    assert not hard or (spent <= [*map(Fraction, budgets)]).all()


def test_tied_members_are_as_likely_to_take_each_slot():
    scenario = market(
        constant(1), constant(0), count=3, rho=1, horizon=2, slots=[1, 0.5], auction="first"
    )
    envs = vector_env(scenario, 9000)
    envs.reset(seed=0)
    paid = envs.step(np.ones((9000, 3)))[4]["paid"]
    _, counts = np.unique(paid, axis=0, return_counts=True)
    assert counts / 9000 == pytest.approx([1 / 6] * 6, abs=0.015)


def test_each_slot_has_an_independent_outside_bid_and_the_first_is_todays():
    several, one = (draws_of(market(horizon=20_000, slots=slots)) for slots in (THREE, [1]))
    bids = np.column_stack([several.outside, several.lower_outside])
    assert bids.mean(axis=0) == pytest.approx([3 / 4, 2 / 4, 1 / 4], abs=0.005)
    assert (bids == one.outside[:, None]).any(axis=1).all()
    assert np.array_equal(several.values, one.values)


@pytest.mark.parametrize("keys", [{"auction": "first"}, {"slots": THREE}])
def test_the_fast_path_keeps_the_same_books_in_every_format(keys):
    class SteppedIP(IP):
        pass

    class SteppedHP(HP):
        pass

    scenario = short("asymmetric", 200, pacing={"step_scale": 2, "initial": 0.2}, **keys)
    played = play_policies(
        game_of(scenario), [IP(), HP(), SteppedIP(), SteppedHP()], episode_keys(0, range(3))
    )
    for fast, slow in zip(played[:2], played[2:], strict=True):
        assert fast.spend.min(axis=0).max() > 0
        assert (fast.spend, fast.value) == (pytest.approx(slow.spend), pytest.approx(slow.value))


def shading(shade):
    def policy(observations, info):
        return np.full(observations.shape[:2], shade / 2 - 1)

    policy.options = {"max_shade": 4, "rounds_per_step": 1000, "budget": "soft"}
    return policy


def test_the_first_price_in_closed_form():
    """At rho = 1/48 the best bid is a quarter of the value."""
    scenario = market(count=1, rho=1 / 48, horizon=20_000, auction="first")
    found = compare(scenario, {"it": shading(0.25)}).summary["policies"]["it"]
    assert (found["spend"][0], found["welfare"]) == pytest.approx((1 / 48, 1 / 16), rel=0.015)


@pytest.mark.parametrize(("rho", "shade", "value"), [(9 / 16, 4, 4 / 9), (1 / 4, 2, 3 / 8)])
def test_return_on_spend_in_closed_form_and_its_bound(rho, shade, value):
    values, outside = (
        {"kind": "exponential", "scale": scale, "high": 20 * scale} for scale in (0.5, 1)
    )
    members = [{"rho": rho, "values": values, "return_on_spend": 1}]
    scenario = Scenario(
        outside=outside, members=members, objective="value", pacing={"step_scale": 0.1}
    )
    summary = compare(scenario, {"it": shading(shade)}, episodes=8).summary
    assert summary["policies"]["it"]["objective"] == pytest.approx(value, rel=0.015)
    assert summary["bound"] == pytest.approx(value, rel=0.015)
    assert summary["policies"]["it"]["spend"][0] == pytest.approx(min(rho, value), rel=0.015)


def test_a_shortfall_is_seen_reported_and_fails_feasibility():
    scenario = replay([[0.5, 0, 0.25], [0.5, 0, 1]], [4, 4])
    members = [{"budget": 4, "return_on_spend": 1}, {"budget": 4}]
    scenario = scenario.replace(members=members, objective="value")
    env = parallel_env(scenario, max_shade=4)
    assert column(env.reset(seed=0)[1], "shortfall") == [0, 0]
    (first, rewards, *_), last = act(env, 1, 1), act(env, 1, 1)
    at = env.observation_names.index("return_slack")
    assert [first["bidder_0"][at], first["bidder_1"][at]] == pytest.approx([1 / 3, 1])
    assert last[0]["bidder_0"][at] == pytest.approx(-1 / 9)
    assert (rewards["bidder_0"], column(last[4], "shortfall")) == (0.5, [0.25, 0])
    result = compare(scenario, {"bold": shading(4)}, episodes=1)
    found = result.summary["policies"]["bold"]
    assert (found["feasible"], found["shortfall"]) == (0, [0.125, 0])
    assert found["penalised_value"][0] == pytest.approx(0.5 * 0.8**2)
    assert "bold*" in str(result)
    assert "return_slack" not in parallel_env().observation_names


@pytest.mark.parametrize("name", ["symmetric-first-price", "slots", "return-on-spend"])
def test_no_second_price_theory_is_shown_for_another_format(name):
    summary = compare(short(name), "hp,truthful", episodes=2).summary
    assert summary["policies"]["hp"]["gain_over_ip_equilibrium"] is None
    assert (summary["bound"] is None) == (name == "slots")
    assert ("second price" in summary["policies"]["hp"]["label"]) == ("first" in name)
    with pytest.raises(InputError, match="one slot at the second price"):
        compare(short(name), "hp-equilibrium")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"slots": [0.5, 1]}, "must not rise"),
        ({"slots": [2]}, "at most 1"),
        ({"slots": [1] * 17}, "slots: .*16"),
        ({"slots": []}, "slots"),
        ({"auction": "third"}, "auction"),
        ({"auction": "first", "objective": "worst-gain"}, "worst-gain.*second price"),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        market(**keys)
