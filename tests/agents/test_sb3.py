import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import VecMonitor

from copace.agents.sb3 import SB3VecEnv
from copace.envs import parallel_env, vector_env

from helpers import act, short


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["copace/Agency-v0", "copace/Seat-v0"])
def test_sb3s_checker(name):
    check_env(gymnasium.make(name, scenario=short()))


@pytest.mark.parametrize("mode", ["next_step", "same_step"])
def test_each_member_is_one_environment_that_resets_in_the_same_step(mode):
    envs = SB3VecEnv(vector_env(short(horizon=4), 2, autoreset_mode=mode))
    game = parallel_env(short(horizon=4))
    envs.seed(3), envs.reset(), game.reset(seed=3, options={"episode": 1})
    for actions in np.random.default_rng(0).random((4, 10, 1), np.float32):
        observations, rewards, dones, infos = envs.step(actions)
        expected = act(game, *actions[5:, 0])
        assert rewards[5:] == pytest.approx(list(expected[1].values()))
        assert dones.dtype == bool
        assert dones.tolist() == [not game.agents] * 10
    assert np.array_equal(infos[7].pop("terminal_observation"), expected[0]["bidder_2"])
    assert infos[7] == expected[4]["bidder_2"] | {"TimeLimit.truncated": False}
    assert np.array_equal(observations[5], game.reset(options={"episode": 3})[0]["bidder_0"])


@pytest.mark.parametrize("name", ["copace/Coalition-v0", "copace/Agency-v0", "copace/Seat-v0"])
def test_seeded_ppo_trains_reproducibly(name):
    def returns():
        envs = VecMonitor(SB3VecEnv(gymnasium.make_vec(name, 2, scenario=short(horizon=8))))
        model = PPO("MlpPolicy", envs, n_steps=8, batch_size=16, n_epochs=1, seed=0, device="cpu")
        return [episode["r"] for episode in model.learn(16 * envs.num_envs).ep_info_buffer]

    first = returns()
    assert any(first)
    assert first == returns()
