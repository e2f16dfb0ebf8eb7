import numpy as np
import pytest

from copace.agents.tianshou import TianshouVectorEnv
from copace.envs import InputError, parallel_env, vector_env

from helpers import short


@pytest.mark.ecosystem
def test_tianshou_stores_every_members_own_reward_and_next_observation():
    from tianshou.algorithm.algorithm_base import Policy
    from tianshou.data import Batch, Collector, VectorReplayBuffer

    class Top(Policy):
        def forward(self, batch, state=None):
            return Batch(act=np.full(len(batch), 4))

    envs = TianshouVectorEnv(vector_env(short(), 2, rows="members", levels=5))
    envs.seed(3)
    buffer = VectorReplayBuffer(600, 10)
    Collector(Top(envs.action_space[0]), envs, buffer).collect(
        n_episode=20, reset_before_collect=True
    )
    rewards = buffer.rew.reshape(2, 5, 2, 30)
    history = buffer.obs_next.reshape(2, 5, 2, 30, -1)
    assert (rewards.sum(axis=(0, 2, 3)) > 0).all()
    game = parallel_env(short(), levels=5)
    game.reset(seed=3, options={"episode": 3})  # The second copy's second episode.
    for step in range(30):
        observations, expected, *_ = game.step(dict.fromkeys(game.agents, 4))
        assert rewards[1, :, 1, step].tolist() == list(expected.values())
        assert np.array_equal(history[1, :, 1, step], list(observations.values()))


def test_what_tianshou_would_misread_is_refused():
    with pytest.raises(InputError, match='rows="members"'):
        TianshouVectorEnv(vector_env(short()))
    with pytest.raises(InputError, match="resets by itself"):
        TianshouVectorEnv(vector_env(short(), rows="members", autoreset_mode="same_step"))
    envs = TianshouVectorEnv(vector_env(short(), rows="members"))
    envs.reset()
    with pytest.raises(InputError, match="a multiple of 5 episodes"):
        envs.step(np.zeros((2, 1)), np.arange(2))
