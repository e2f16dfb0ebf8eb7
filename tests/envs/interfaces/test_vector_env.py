import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from copace.envs import InputError, parallel_env, vector_env
from copace.envs.errors import NonFiniteAction

from helpers import act, column, short


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ipinyou", {"rotation": True, "rounds_per_step": 7}),
        ("paced-rivals", {"action": "bid", "budget": "soft", "dtype": np.float64}),
        ("correlated", {"observe": "own"}),
        ("daily-cycle", {}),
        ("reserve", {}),
    ],
)
def test_copy_i_is_episode_i_of_the_parallel_env(name, options):
    envs, single = vector_env(short(name), 3, **options), parallel_env(short(name), **options)
    envs.reset(seed=4)
    single.reset(seed=4, options={"episode": 2})
    envs.action_space.seed(0)
    while single.agents:
        actions = envs.action_space.sample()
        observations, rewards, terminated, _, info = envs.step(actions)
        expected = act(single, *actions[2])
        assert envs.observation_space.contains(observations)
        assert np.array_equal(observations[2], list(expected[0].values()))
        assert rewards[2].tolist() == list(expected[1].values())
        assert terminated.tolist() == [not single.agents] * 3
        assert all(
            info[key][2].tolist() == column(expected[4], key) for key in expected[4]["bidder_0"]
        )


def test_the_two_autoreset_modes():
    ones = np.ones((2, 5))
    later, same = (
        vector_env(short(horizon=1), 2, autoreset_mode=m)
        for m in AutoresetMode
        if m.name != "DISABLED"
    )
    assert same.metadata["autoreset_mode"] == AutoresetMode.SAME_STEP
    assert later.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP
    later.reset(seed=0), same.reset(seed=0)
    final, rewards, terminated, _, final_info = later.step(ones)
    first, no_rewards, running, _, _ = later.step(ones)
    observations, same_rewards, also_terminated, _, info = same.step(ones)
    assert terminated.all()
    assert also_terminated.all()
    assert not running.any()
    assert not no_rewards.any()
    assert np.array_equal(rewards, same_rewards)
    assert np.array_equal(observations, first)
    assert np.array_equal(info["final_obs"], final)
    assert np.array_equal(info["final_info"]["spend"], final_info["spend"])
    assert np.array_equal(first, vector_env(short(horizon=1), 4).reset(seed=0)[0][2:])


def test_make_vec_and_a_standard_wrapper():
    envs = gymnasium.make_vec("copace/Coalition-v0", 4, scenario=short(horizon=5), reward="team")
    wrapped, total = RecordEpisodeStatistics(envs), 0
    wrapped.reset(seed=0)
    for _ in range(5):
        _, rewards, _, _, info = wrapped.step(np.zeros((4, 5)))
        total += info["utility"].sum(axis=1)
    assert rewards.shape == (4,)
    assert info["episode"]["r"] == pytest.approx(total)


def test_a_bad_action_is_located_and_a_pickled_copy_continues():
    envs = vector_env(short(), 3)
    envs.reset(seed=0)
    envs.step(np.ones((3, 5)))
    twin, actions = pickle.loads(pickle.dumps(envs)), np.ones((3, 5))
    actions[2, 1] = np.nan
    with pytest.raises(NonFiniteAction, match="bidder_1 in copy 2"):
        envs.step(actions)
    with pytest.raises(InputError, match=r"shape \(3, 5\)"):
        envs.step(actions.T)
    for _ in range(40):
        assert np.array_equal(envs.step(np.zeros((3, 5)))[0], twin.step(np.zeros((3, 5)))[0])


def test_a_list_of_seeds_gives_each_copy_its_own():
    observations, _ = vector_env(short(), 2).reset(seed=[7, 8])
    assert np.array_equal(observations[1], vector_env(short(), 1).reset(seed=8)[0][0])


@pytest.mark.parametrize("copies", [0, 10**9, 2.5])
def test_an_impossible_number_of_copies_is_refused(copies):
    with pytest.raises(InputError, match="num_envs"):
        vector_env(num_envs=copies)


def first_values(envs, **reset):
    return envs.reset(**reset)[1]["value"]


def test_twins_meet_the_same_auctions_in_every_episode():
    grouped, plain = vector_env(short(), 6, twins=3), vector_env(short(), 2)
    for seed in (4, None, [7, 8], None):
        expected = first_values(plain, seed=seed)
        assert not np.array_equal(*expected)
        assert np.array_equal(first_values(grouped, seed=seed), expected[[0, 0, 0, 1, 1, 1]])
    with pytest.raises(InputError, match="multiple of twins"):
        vector_env(short(), 6, twins=4)


def test_the_three_splits_share_no_episode():
    values = [
        first_values(vector_env(short(), 50, split=split), seed=seed)[:, 0]
        for split in ("train", "validation", "test")
        for seed in range(3)
    ]
    assert len(np.unique(values)) == 3 * 3 * 50
