"""The learners' losses, targets and shaped rewards, against hand calculations."""

import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import torch

from copace.agents.sb3 import SB3VecEnv
from copace.agents.training.config import MAPPOConfig, PPOConfig
from copace.agents.training.mappo import MAPPOLearner
from copace.agents.training.reward_wrapper import RewardWrapper
from copace.envs import vector_env
from copace.envs.sampling.episodes import TRAINING_EPISODES, episode_keys

from helpers import constant, market


def mappo(**settings):
    """Two twins play three steps, which make one minibatch."""
    config = MAPPOConfig(copies=2, twins=2, rounds_per_step=1, hidden=8, **settings)
    envs = vector_env(market(horizon=3), config.copies, **config.options())
    return closing(MAPPOLearner(envs, config, Path("log")))


@pytest.mark.parametrize(
    ("ratio", "advantage", "loss"), [(2, 1, -1.2), (0.5, -1, 0.8), (2, -1, 2), (0.5, 1, -0.5)]
)
def test_the_ratio_is_clipped_only_where_it_would_gain(ratio, advantage, loss):
    with mappo() as learner:
        batch = learner.collect_rollout()
        batch.log_probs.sub_(math.log(ratio))
        batch.advantages.fill_(advantage)
        assert learner.update(batch)["train/policy_loss"] == pytest.approx(loss, rel=1e-4)


def advantages_and_returns(**settings):
    """Return the first twin's, whose rewards are 1, 2 and 3 above the mean."""
    rewards = torch.tensor([[2.0, 0], [4, 0], [6, 0]])
    with mappo(gae_lambda=0, **settings) as learner:
        advantages, returns = learner.compute_advantages(rewards, torch.zeros(3, 2))
    return advantages[:, 0].numpy(), returns[:, 0].numpy()


def test_a_message_gets_the_next_steps_advantage():
    advantages, _ = advantages_and_returns(messages=2)
    std = math.sqrt(2 * (1 + 4 + 9) / 5)
    assert advantages * std == pytest.approx(np.array([[1, 2], [2, 3], [3, 0]]), rel=1e-5)


def test_the_critics_targets_have_their_own_lambda():
    _, returns = advantages_and_returns(critic_lambda=0.5)
    # They are in units of the returns' standard deviation, which is 6.
    assert returns * 6 == pytest.approx([1 + 3.5 / 2, 2 + 3 / 2, 3], rel=1e-3)


def test_the_entropy_bonus_evens_out_the_choices():
    with mappo(levels=2, learning_rate=0.1, entropy=1) as learner:
        output = learner.actor.layers[-1]
        output.weight.data.zero_()
        output.bias.data[:] = torch.tensor([2.0, 0])
        batch = learner.collect_rollout()
        batch.advantages.zero_()
        learner.update(batch)
    # Adam's first step is as long as the learning rate.
    assert output.bias.tolist() == pytest.approx([1.9, 0.1], abs=1e-3)


def test_each_rollout_plays_the_next_episode():
    with mappo() as learner:
        learner.train_until(3 * learner.steps_per_rollout, lambda steps: None)
    assert learner._envs.engine.episodes[0] == episode_keys(0, [TRAINING_EPISODES + 2])[0]


def soft_episode(action, price, **settings):
    """A win is worth 1 and costs 0.5, and the budget pays for one of the two rounds."""
    config = PPOConfig(copies=1, twins=1, rounds_per_step=1, budget="soft", **settings)
    scenario = market(constant(1), constant(0.5), count=1, rho=0.25, horizon=2)
    envs = vector_env(scenario, 1, **config.options())
    shaped = RewardWrapper(SB3VecEnv(envs), envs.game, config)
    shaped.cost_prices[:], shaped.reward_baseline = price, 0
    shaped.reset()
    rewards = [
        shaped.step(np.full(shaped.action_space.shape, action)[None])[1][0] for _ in range(2)
    ]
    return rewards, shaped.cost_prices[0]


def test_overspend_is_charged_at_its_price_which_then_rises():
    rewards, price = soft_episode(action=1.0, price=3)
    assert rewards == pytest.approx([0.5, 0.5 - 3 * 0.5])
    assert price == pytest.approx(3 + 2 * 0.05)  # The rate times the largest excess that counts.


@pytest.mark.parametrize(("before", "after"), [(3, 3 - 2 * 0.5), (0.1, 0)])
def test_within_the_limit_the_price_falls_but_not_below_zero(before, after):
    assert soft_episode(action=-1.0, price=before, cost_limit=0.5)[1] == pytest.approx(after)
