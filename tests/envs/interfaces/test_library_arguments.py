"""Arguments that Gymnasium, PettingZoo and Hydra define work as those libraries say."""

from collections import UserList

import gymnasium
import numpy as np
import pettingzoo
import pytest

from copace.envs import InputError, auctionnet, env, parallel_env, vector_env

from helpers import act, short


def started(*episodes):
    """The first observations of these (seed, episode) pairs."""
    return [
        vector_env(short()).reset(seed=seed, options={"episode": episode})[0][0]
        for seed, episode in episodes
    ]


def test_an_environment_whose_seed_is_none_goes_on():
    envs = vector_env(short(), 3)
    for seed, expected in [
        (7, [(7, 0), (7, 1), (7, 2)]),
        ([1, None, None], [(1, 0), (7, 4), (7, 5)]),
        (None, [(1, 1), (7, 7), (7, 8)]),
        ([None, 2, None], [(1, 2), (2, 0), (7, 11)]),
        ([None, None, None], [(1, 3), (2, 1), (7, 14)]),
        (7, [(7, 0), (7, 1), (7, 2)]),
    ]:
        assert np.array_equal(envs.reset(seed=seed)[0], started(*expected)), seed


def test_an_environment_that_never_had_a_seed_draws_one():
    first, second = (vector_env(short(), 2).reset(seed=[1, None])[0] for _ in range(2))
    assert np.array_equal([first[0], second[0]], started((1, 0), (1, 0)))
    assert not np.array_equal(first[1], second[1])
    with pytest.raises(InputError, match="3 seeds for 2"):
        vector_env(short(), 2).reset(seed=[1, None, None])


@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="It has no registry yet.")
def test_max_cycles_truncates_and_leaves_the_market_as_it_is():
    arguments = {"scenario": short(), "rounds_per_step": 2}
    game = pettingzoo.make("parallel", "copace/Coalition-v0", max_cycles=5, **arguments)
    whole = parallel_env(**arguments)
    for seed in (0, 1):
        game.reset(seed=seed), whole.reset(seed=seed)
        for step in range(1, 6):
            _, rewards, terminated, truncated, _ = act(game, *[0.5] * 5)
            assert rewards == act(whole, *[0.5] * 5)[1]
            assert (set(terminated.values()), set(truncated.values())) == ({False}, {step == 5})
        assert game.agents == []
    with pytest.raises(RuntimeError, match="truncated at max_cycles"):
        act(game, *[0.5] * 5)
    game.reset()
    assert game.metrics()["welfare"] == whole.metrics()["welfare"] > 0


@pytest.mark.parametrize(("cycles", "end"), [(5, (False, True)), (30, (True, False))])
def test_max_cycles_in_turns_and_in_tuples(cycles, end):
    game = env(short(), max_cycles=cycles)
    game.reset(seed=0)
    ends = []
    for _ in game.agent_iter():
        ends.append(game.last()[2:4])
        game.step(None if any(ends[-1]) else np.array([0.5]))
    assert ends == [(False, False)] * 5 * cycles + [end] * 5

    tuples = gymnasium.make("copace/Tuple-v0", scenario=short(), max_cycles=cycles)
    tuples.reset(seed=0)
    assert [tuples.step([1] * 5)[2:4] for _ in range(cycles)][-1] == end
    with pytest.raises(InputError, match="max_cycles must be between 1"):
        env(short(), max_cycles=0)


def test_a_configs_sequence_does_for_a_list():
    settings = {"seats": UserList([0]), "opponents": UserList(["fixed"] * 47)}
    envs = auctionnet.vector_env(num_envs=2, opportunities=1000, **settings)
    assert envs.reset(seed=UserList([1, 2]))[0].shape == (2, 1, 17)
