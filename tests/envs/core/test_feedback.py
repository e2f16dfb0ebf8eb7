"""Public feedback, against the oracle's auctions and a plain reading of its definition."""

import gymnasium
import numpy as np
import pytest
from pettingzoo.test import parallel_api_test

from copace.envs import InputError, auctionnet, env, parallel_env, vector_env
from copace.envs.core.actions import with_symbols

import oracle
from helpers import draws_of, market, short

MARKET = market(count=3, rho=9, horizon=24, values={"kind": "uniform", "low": 0, "high": 2})
PUBLIC = {"feedback": "public", "dtype": "float64"}


def won_and_paid(shades, rounds):
    """Each member's wins in these rounds, and what all of them paid."""
    draws = draws_of(MARKET)
    sales = [
        oracle.auction(list(shades * draws.values[now]), draws.outside[now], draws.tie_breaks[now])
        for now in rounds
    ]
    wins, paid = np.sum(sales, axis=0)
    return wins, paid.sum()


def assert_results(features, member, shades, rounds):
    wins, paid = won_and_paid(shades, rounds)
    assert features["winner_paid"] == pytest.approx(paid / max(wins.sum(), 1) / 2)
    for distance in (1, 2):
        share = wins[(member + distance) % 3] / len(rounds)
        assert features[f"other_{distance}_won"] == pytest.approx(share)


@pytest.mark.parametrize("rounds_per_step", [1, 4])
def test_a_member_sees_who_won_what_it_paid_and_who_said_what(rounds_per_step):
    environment = parallel_env(MARKET, messages=3, rounds_per_step=rounds_per_step, **PUBLIC)
    names = environment.observation_names
    random = np.random.default_rng(0)
    observations, _ = environment.reset(seed=0)
    assert not any(observations["bidder_0"][names.index(f"other_1_said_{k}")] for k in range(3))
    for first in range(0, 24, rounds_per_step):
        shades, symbols = random.random(3), random.integers(3, size=3)
        actions = with_symbols(2 * shades - 1, symbols, 3)
        observations, *_ = environment.step(dict(zip(environment.agents, actions, strict=True)))
        rows = [dict(zip(names, row, strict=True)) for row in observations.values()]
        for member, features in enumerate(rows):
            assert_results(features, member, shades, range(first, first + rounds_per_step))
            ahead = np.zeros(3)
            for distance in (1, 2):
                other = (member + distance) % 3
                said = [features[f"other_{distance}_said_{k}"] for k in range(3)]
                assert said == np.eye(3)[symbols[other]].tolist()
                is_ahead = features[f"other_{distance}_is_ahead"]
                assert is_ahead == 1 - rows[other][f"other_{3 - distance}_is_ahead"]
                ahead[symbols[other]] += is_ahead / 2
            assert [features[f"ahead_said_{k}"] for k in range(3)] == ahead.tolist()
        assert np.array_equal(environment.state(), np.concatenate(list(observations.values())))


@pytest.mark.parametrize("rounds_per_step", [1, 4])
def test_a_seat_and_its_partners_each_get_feedback_on_their_own_step(rounds_per_step):
    seen = []

    def partner(observations, info):
        seen.append(observations[0, 2])
        return 0 * info["value"] + 0.5

    partner.options = PUBLIC | {"rounds_per_step": 3}
    seen_by = {"seats": [1], "others": partner, "rounds_per_step": rounds_per_step}
    envs = vector_env(MARKET, **seen_by, **PUBLIC)
    envs.reset(seed=0)
    shades = np.array([0.75, 0.9, 0.75])
    for first in range(0, 12, rounds_per_step):
        observations, *_ = envs.step([[0.8]])
        features = dict(zip(envs.observation_names, observations[0, 0], strict=True))
        assert_results(features, 1, shades, range(first, first + rounds_per_step))
        assert np.array_equal(envs.state().reshape(3, -1)[1], observations[0, 0])
    assert_results(dict(zip(envs.observation_names, seen[2], strict=True)), 2, shades, range(3, 6))


def test_beside_a_compiled_pacer_the_shares_are_those_of_the_step():
    envs = vector_env(MARKET, 4, seats=[0], others="ip", rounds_per_step=24, **PUBLIC)
    envs.reset(seed=0)
    observations, *_ = envs.step(np.zeros((4, 1)))
    assert observations[:, 0, -2:] == pytest.approx(envs.metrics()["win_rate"][:, 1:])


def test_it_only_adds_features_at_the_end():
    plain, public = (
        vector_env(short(), 4, messages=2, feedback=kind) for kind in ("own", "public")
    )
    actions = plain.action_space.sample()
    plain.reset(seed=0), public.reset(seed=0)
    first, second = plain.step(actions)[0], public.step(actions)[0]
    assert second.shape[-1] == first.shape[-1] + 1 + 4 * (2 + 2)
    assert np.array_equal(second[..., : first.shape[-1]], first)
    assert second in public.observation_space


def test_every_interface_has_it():
    parallel_api_test(parallel_env(short(), feedback="public", messages=2))
    assert env(short(), feedback="public").observation_space("bidder_0").shape == (17,)
    for name, size in (("Seat", 17), ("Agency", 5 * 17)):
        made = gymnasium.make(f"copace/{name}-v0", scenario=short(), feedback="public")
        assert made.reset(seed=0)[0].shape == (size,)
    alone = vector_env(market(count=1), messages=2, feedback="public")
    assert alone.reset()[0].shape == (1, 1, 12 + 7 + 1)
    with pytest.raises(InputError, match="feedback='public' has no meaning"):
        auctionnet.vector_env(feedback="public")
