import pytest

from copace.agents.training.config import MAPPOConfig, PPOConfig, SACConfig, make_config
from copace.envs import InputError


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        (PPOConfig(), {"steps": 2_000_000, "train_horizon": 5000, "twins": 4}),
        (PPOConfig(learner="seat"), {"steps": 500_000, "train_horizon": 500, "reward": "own"}),
        (PPOConfig(action="bid"), {"rounds_per_step": 1, "train_horizon": 200}),
        (SACConfig(learner="seat"), {"steps": 300_000, "rotation": False, "twins": 1}),
        (MAPPOConfig(), {"steps": 12_000_000, "train_horizon": 20_000, "memory": True}),
        (MAPPOConfig(rounds_per_step=3, levels=0), {"train_horizon": 600, "levels": None}),
    ],
)
def test_defaults_are_the_released_ones(config, expected):
    assert {name: getattr(config, name) for name in expected} == expected


def test_a_config_holds_only_what_its_algorithm_uses():
    config = make_config({"algorithm": "sac", "entropy": 0.5, "gae_lambda": 0.1, "gamma": 0.9})
    assert config == SACConfig(gamma=0.9)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"algorithm": "dqn"}, "algorithm: must be one of ppo, sac, mappo"),
        ({"algorithm": ["ppo"]}, "algorithm: must be one of"),
        ({"algorithm": "ppo", "stepz": 1}, "did you mean 'steps'"),
        ({"algorithm": "sac", "steps": 0}, "steps: must be greater"),
        ({"algorithm": "ppo", "messages": 2}, 'needs algorithm="mappo"'),
        ({"algorithm": "mappo", "learner": "agency"}, "needs ppo or sac"),
        ({"algorithm": "mappo", "gae_lambda": 1.5}, "gae_lambda: must be less"),
        ({"algorithm": "mappo", "critic": "budget", "twins": 1}, "needs twins of at least 2"),
        ({"algorithm": "mappo", "copies": 6}, "multiple of twins"),
    ],
)
def test_a_setting_that_cannot_be_used_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        make_config(settings)
