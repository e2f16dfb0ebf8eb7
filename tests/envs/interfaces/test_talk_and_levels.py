"""Messages and discrete actions, in every form."""

import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

from copace.envs import InputError, env, parallel_env, vector_env

from helpers import column, constant, draws_of, market, replay, short

OPTIONS = [{"messages": 3}, {"levels": 5}, {"messages": 2, "levels": 3, "observe": "own"}]
SCENARIOS = ["symmetric", "fair", "return-on-spend"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("options", OPTIONS)
def test_the_libraries_checkers(name, options):
    scenario = short(name, 12)
    parallel_api_test(parallel_env(scenario, **options), 30)
    parallel_seed_test(lambda: parallel_env(scenario, **options), 30)
    api_test(env(scenario, **options), 70)
    for form in ("copace/Agency-v0", "copace/Seat-v0"):
        with warnings.catch_warnings(action="error"):
            made = gymnasium.make(form, scenario=scenario, **options).unwrapped
            check_env(made, skip_render_check=True)


@pytest.mark.parametrize("options", OPTIONS)
def test_every_form_plays_the_same_game(options):
    scenario = short("unseen", 20)
    game, copies = parallel_env(scenario, **options), vector_env(scenario, 2, **options)
    rows = vector_env(scenario, 2, rows="members", **options)
    agency = gymnasium.make("copace/Agency-v0", scenario=scenario, **options)
    for form in (game, copies, rows, agency):
        form.reset(seed=3)
    copies.action_space.seed(0)
    while game.agents:
        game = pickle.loads(pickle.dumps(game))
        actions = copies.action_space.sample()
        seen, rewards, *_ = game.step(dict(zip(game.agents, actions[0], strict=True)))
        seen, rewards = np.array([*seen.values()]), [*rewards.values()]
        for observations, own, *_ in (
            copies.step(actions),
            rows.step(actions.reshape(rows.action_space.shape)),
        ):
            assert np.array_equal(observations.reshape(2, 5, -1)[0], seen)
            assert own.ravel()[:5].tolist() == rewards
        assert np.array_equal(agency.step(actions[0].ravel())[0], seen.ravel())


def test_a_level_is_a_shade_and_a_symbol():
    scenario = replay([[1, 0.5, 0]] * 2, [9, 9], auction="first")
    game = parallel_env(scenario, levels=11, messages=4, max_shade=2)
    assert game.action_space("bidder_0") == Discrete(44)
    game.reset(seed=0)
    seen, _, _, _, infos = game.step({"bidder_0": 3 * 4 + 2, "bidder_1": np.int64(1)})
    assert column(infos, "paid") == [0.6, 0]
    said = [[seen[a][game.observation_names.index(f"said_{s}")] for s in range(4)] for a in seen]
    assert said == [[0, 0, 1, 0], [0, 1, 0, 0]]
    for bad in (44, -1, 2.5):
        with pytest.raises(InputError, match=r"bidder_1.*whole number from 0 to 43"):
            game.step({"bidder_0": 0, "bidder_1": bad})


def test_what_is_said_is_heard_next_round_in_a_public_random_order():
    scenario = market(outside=constant(0), count=4, horizon=3)
    envs = vector_env(scenario, 6000, messages=3, observe="own", dtype="float64")
    assert envs.single_action_space == Box(-1, 1, (4, 2), np.float64)
    names, (seen, _) = envs.observation_names, envs.reset(seed=0)
    assert names[8:12] == ("next_value", "said_0", "ahead_said_0", "behind_said_0")
    assert np.array_equal(seen[0, :, 8], draws_of(scenario).values[1])
    assert not seen[..., 9:].any()
    actions = np.tile([[0, -1], [0, -0.34], [0, -0.33], [0, 1]], (6000, 1, 1))
    heard = envs.step(actions)[0][..., 9:].reshape(6000, 4, 3, 3)
    said, ahead, behind = heard.transpose(3, 0, 1, 2)
    assert (said == np.eye(3)[[0, 0, 1, 2]]).all()
    assert (3 * (ahead + behind) + said).round(9).tolist() == [[[2, 1, 1]] * 4] * 6000
    places = (3 * ahead.sum(axis=2)).round()
    assert (np.sort(places) == range(4)).all()
    assert (ahead[:, 2, 2] > 0).tolist() == (places[:, 3] < places[:, 2]).tolist()
    assert np.unique(places, axis=0, return_counts=True)[1] == pytest.approx([250] * 24, abs=60)
    last = envs.step(actions)[0]
    assert not last[..., 8].any()
    assert not np.array_equal(last[..., 9:].reshape(heard.shape), heard)


def test_messages_change_no_auction():
    plain, talking = vector_env(short(), 3), vector_env(short(), 3, messages=2)
    plain.reset(seed=1), talking.reset(seed=1), talking.action_space.seed(0)
    for _ in range(30):
        actions = talking.action_space.sample()
        one, other = plain.step(actions[..., 0]), talking.step(actions)
        assert np.array_equal(one[0], other[0][..., :12])
        assert np.array_equal(one[1], other[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 1}, "levels"),
        ({"levels": 10**9}, "levels.*1001"),
        ({"messages": 10**9}, "messages.*64"),
        ({"levels": 3, "action": "bid"}, "levels needs"),
        ({"max_shade": 0}, "max_shade"),
        ({"rows": "agents"}, "rows must be"),
        ({"auction": "first"}, r"belongs to the scenario.*replace\(auction"),
        ({"messages": 64, "num_envs": 100_000, "scenario": market(count=20)}, "features"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        vector_env(**options)


@pytest.mark.parametrize(
    "make", [parallel_env, vector_env, lambda: gymnasium.make("copace/Agency-v0").unwrapped]
)
def test_changing_the_market_after_it_is_made_is_warned_of(make):
    form = make()
    with warnings.catch_warnings(action="error"):
        form.reset(seed=0, options={"anything": 1})
    with pytest.warns(UserWarning, match=r"'rho' in reset's options.*load_scenario\(name, rho="):
        form.reset(options={"rho": 0.1})
    with pytest.warns(UserWarning, match="'scenario' in an assignment has no effect"):
        form.scenario = short("asymmetric")
    assert form.scenario.name == "symmetric"
