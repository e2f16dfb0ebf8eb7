import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete

from copace.envs import InputError, vector_env

from helpers import replay


def test_an_episode_by_hand_pays_its_last_reward_too():
    scenario = replay([[1, 0.5, 0.25], [0.5, 1, 0.75]], [9, 9])
    env = gymnasium.make("copace/Tuple-v0", scenario=scenario)
    observations, _ = env.reset()
    assert env.unwrapped.n_agents == 2
    assert env.observation_space.contains(observations)
    first, last = env.step([10, 10]), env.step(np.array([0, 10]))
    assert first[1:4] == ([0.5, 0], False, False)
    assert last[1:4] == ([0, 0.25], True, False)
    assert last[4]["spend"] == 0.5 + 0.75


def test_seed_starts_the_episodes_of_that_seed_once():
    env = gymnasium.make("copace/Tuple-v0", task="talk", levels=11)
    assert list(env.action_space) == [Discrete(44)] * 5
    env.unwrapped.seed(7)
    expected, _ = vector_env(task="talk", num_envs=2).reset(seed=7)
    assert np.array_equal([env.reset()[0], env.reset()[0]], expected)
    with pytest.raises(InputError, match="each of the 5 members"):
        env.step([0, 0])
