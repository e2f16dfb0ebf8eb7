import copy
import itertools
import pickle

import numpy as np
import pettingzoo
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test
from pettingzoo.test.state_test import state_test

from copace.envs import InputError, env, parallel_env

from helpers import IN_MONEY, act, column, market, replay, short

CHOICES = {
    "action": ["shade", "bid"],
    "observe": ["coalition", "own"],
    "reward": ["own", "team"],
    "rotation": [False, True],
    "rounds_per_step": [1, 3],
    "budget": ["hard", "soft"],
    "dtype": [np.float32, np.float64],
}
COMBINATIONS = [
    options
    for choice in itertools.product(*CHOICES.values())
    if (options := dict(zip(CHOICES, choice, strict=True)))["action"] == "shade"
    or options["rounds_per_step"] == 1
]


@pytest.mark.parametrize("options", COMBINATIONS)
def test_pettingzoo_contracts(options):
    scenario = short("asymmetric-budgets", 10)
    parallel_api_test(parallel_env(scenario, **options), num_cycles=12)
    parallel_seed_test(lambda: parallel_env(scenario, **options), num_cycles=12)
    api_test(env(scenario, **options), num_cycles=12)
    seed_test(lambda: env(scenario, **options), num_cycles=12)
    state_test(env(scenario, **options), parallel_env(scenario, **options), num_cycles=3)


def rest_of_episode(game, shade=0.5):
    history = []
    while game.agents:
        observations, *rest = act(game, *[shade] * len(game.agents))
        history.append(([seen.tolist() for seen in observations.values()], *rest))
    return history


def started(scenario=None, seed=0, **options):
    game = parallel_env(scenario or short(), **options)
    game.reset(seed=seed)
    return game


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
def test_the_registry_makes_both_forms():
    for form in ("parallel", "aec"):
        made = pettingzoo.make(form, "copace/Coalition-v0", scenario="two-uniform")
        assert made.possible_agents == ["bidder_0", "bidder_1"]


def test_observations_by_hand():
    game = started(replay([[2, 1, 0.5], [1, 4, 0], [0, 0, 0], [0, 0, 0]], [2, 8]), **IN_MONEY)
    seen = act(game, 2, 1)[0]["bidder_0"]
    assert dict(zip(game.observation_names, seen, strict=True)) == pytest.approx(
        {
            "value": 1 / 4,
            "time_left": 3 / 4,
            "budget_left": 1 / 2,
            "pace": (1 / 2 - 3 / 4) / (1 / 2 + 3 / 4),
            "budget_rate": 2 / 4 / 4,
            "mean_value": 1.5 / 4,
            "win_rate": 1,
            "last_price": 1 / 4,
            "top_other_value": 1,
            "has_top_value": 0,
            "others_pace": (1 - 3 / 4) / (1 + 3 / 4),
            "others_budget_rate": 8 / 4 / 4,
        }
    )
    assert np.array_equal(game.state()[: len(seen)], seen)
    assert all(f"    {name}  " in type(game).__doc__ for name in game.observation_names)


def test_observations_are_free_of_the_money_scale_and_the_horizon():
    law = {"kind": "uniform", "high": 1024}
    cents, dollars = rest_of_episode(started(market(law, law, rho=102.4))), started(market())
    assert np.allclose([step[0] for step in cents], [step[0] for step in rest_of_episode(dollars)])
    assert np.allclose(started(market(horizon=10)).state(), started(market(horizon=10**6)).state())


def test_no_member_learns_a_lost_outside_bid_and_nothing_reveals_a_future_draw():
    def shown(lost_to, later):
        """What the members get, and then the frame, which is for people."""
        rows = [[1, 0.5, lost_to], [0.5, 0.25, later], [later, later, later]]
        game = started(replay(rows, [1, 1]), render_mode="ansi")
        observations, *rest = act(game, 0, 0)
        return [seen.tolist() for seen in observations.values()], rest, game.render()

    assert shown(0.6, 0.1)[:2] == shown(7, 0.9)[:2]
    assert shown(0.6, 0.1) == shown(0.6, 0.9)
    assert shown(0.6, 0.1)[:2] != shown(0.4, 0.1)[:2]


def test_the_own_view_shows_nothing_of_other_members():
    views = [
        started(replay([[1, other, 0]], [1, budget]), observe="own").reset(seed=0)[0]["bidder_0"]
        for other, budget in ((0.1, 1), (0.9, 5))
    ]
    assert np.array_equal(*views)


@pytest.mark.parametrize("bad", [[np.nan], [np.inf], [0.1, 0.2], [], None, "0.5", "missing"])
def test_a_bad_action_names_the_agent_and_changes_nothing(bad):
    game = started()
    actions = {agent: np.zeros(1) for agent in game.agents} | {"bidder_3": bad}
    if bad == "missing":
        del actions["bidder_3"]
    with pytest.raises(InputError, match="bidder_3"):
        game.step(actions)
    assert rest_of_episode(game) == rest_of_episode(started())


def test_the_aec_form_refuses_a_bad_action_in_its_own_turn_and_matches_the_parallel_one():
    turns, total = env(short()), 0.0
    turns.reset(seed=0)
    with pytest.raises(InputError, match="bidder_0"):
        turns.step(np.array([np.nan]))
    for _ in turns.agent_iter():
        _, reward, terminated, _, _ = turns.last()
        total += reward
        turns.step(None if terminated else np.array([0.5]))
    assert total == pytest.approx(sum(sum(step[1].values()) for step in rest_of_episode(started())))


def test_stepping_outside_an_episode_says_so():
    game = parallel_env(short())
    with pytest.raises(RuntimeError, match="no episode has started"):
        game.step({})
    game.reset()
    game.max_cycles = 3
    history = rest_of_episode(game)
    assert len(history) == 30
    assert all(history[-1][2].values())
    assert not any(history[-1][3].values())
    with pytest.raises(RuntimeError, match="has ended"):
        game.step({})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rotaton": True}, "did you mean 'rotation'"),
        ({"action": "bid", "rounds_per_step": 2}, "needs action"),
        ({"horizon": 100}, "use load_scenario"),
        ({"rounds_per_step": 0}, "rounds_per_step"),
        ({"dtype": np.int32}, "dtype"),
        ({"render_mode": "human"}, "render_mode"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        parallel_env(**options)


def test_every_call_returns_fresh_objects():
    game, other = started(), started()
    observations, *dicts = act(game, *[1] * 5)
    act(other, *[1] * 5)
    kept = copy.deepcopy(observations)
    act(game, *[1] * 5), act(other, *[1] * 5)
    assert all(np.array_equal(observations[agent], kept[agent]) for agent in kept)
    observations["bidder_0"][:] = 9
    for returned in dicts:
        returned["__all__"] = True
    assert rest_of_episode(game) == rest_of_episode(other)


def test_infos_are_flat_floats_with_constant_keys():
    game = parallel_env(short())
    every = [game.reset(seed=0)[1], *(step[4] for step in rest_of_episode(game))]
    assert len({tuple(info) for infos in every for info in infos.values()}) == 1
    entries = [entry for infos in every for info in infos.values() for entry in info.values()]
    assert {type(entry) for entry in entries} == {float}
    assert np.isfinite(entries).all()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda game: pickle.loads(pickle.dumps(game))])
@pytest.mark.parametrize("name", ["ipinyou", "paced-rivals"])
def test_a_copy_in_mid_episode_continues_identically(clone, name):
    game = started(short(name))
    act(game, *[1] * 5)
    twin = clone(game)
    assert rest_of_episode(twin) == rest_of_episode(game)
    assert twin.reset()[1] == game.reset()[1]


def test_unseeded_clones_play_different_auctions():
    game = parallel_env()
    assert copy.deepcopy(game).reset()[1] != copy.deepcopy(game).reset()[1]


def test_draws_depend_on_the_seed_and_episode_alone():
    def values(game, shade):
        return [column(step[4], "value") for step in rest_of_episode(game, shade)]

    second, named = started(), parallel_env(short())
    second.reset()
    named.reset(seed=0, options={"episode": 1})
    assert values(second, 1) == values(named, -0.5) != values(started(), 1)


def test_rendering():
    game = started(replay([[1, 0.25]] * 2, [2]), render_mode="rgb_array")
    before = game.render()
    act(game, 1)
    assert (before.shape, before.dtype) == ((320, 640, 3), np.uint8)
    assert not np.array_equal(before, game.render())
    assert game.render("ansi").split()[-5:] == ["1", "0.25", "1", "0.75", "1.75"]
