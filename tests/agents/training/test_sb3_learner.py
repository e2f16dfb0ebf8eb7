from pathlib import Path

import pytest

from copace.agents.training.config import make_config
from copace.agents.training.sb3_learner import SB3Learner
from copace.envs import vector_env

from helpers import TINY_TRAINING, short


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_saved_network_acts_as_sb3s_does(algorithm):
    config = make_config({"algorithm": algorithm, **TINY_TRAINING})
    envs = vector_env(short(horizon=200), 4, **config.options())
    learner = SB3Learner(envs, config, Path("log"))
    learner.train_until(800, lambda steps: None)
    learner.close()
    observations = envs.reset(seed=0)[0].reshape(20, -1)
    normalised = learner.model.get_env().normalize_obs(observations)
    expected, _ = learner.model.predict(normalised, deterministic=True)
    assert learner.network()(observations) == pytest.approx(expected, abs=1e-5)
