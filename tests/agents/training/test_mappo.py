import math

import pytest
import torch
from torch.distributions import Categorical, Normal

from copace.agents.training.config import MAPPOConfig
from copace.agents.training.mappo import Actor, Critic, generalised_advantages

IS_MESSAGE_INPUT = torch.tensor([False, False, True])


def test_advantages_are_those_of_a_hand_calculation():
    """The TD errors are 1 + 0.5 - 2, 0 + 2 - 1 and 3 - 4, and gamma * lambda is 0.25."""
    rewards = torch.tensor([1.0, 0.0, 3.0])
    values = torch.tensor([2.0, 1.0, 4.0])
    advantages = generalised_advantages(rewards, values, gamma=0.5, gae_lambda=0.5)
    assert advantages.tolist() == [-0.5 + 0.25 * 0.75, 1 - 0.25, -1]


@pytest.mark.parametrize("levels", [None, 5])
def test_log_probs_and_entropy_agree_with_torchs_distributions(levels):
    torch.manual_seed(0)
    actor = Actor(IS_MESSAGE_INPUT, MAPPOConfig(levels=levels, messages=3, initial_noise=0.3))
    outputs = actor(5 * torch.randn(7, 2, 3))
    bids, symbols = actor.sample(outputs)
    log_probs, entropy = actor.evaluate_actions(outputs, bids, symbols)

    message = Categorical(logits=outputs.message_logits)
    expected_entropy = message.entropy().mean()
    if levels:
        bid = Categorical(logits=outputs.bid)
        expected = bid.log_prob(bids)
        expected_entropy += bid.entropy().mean()
    else:
        expected = Normal(outputs.bid[..., 0], 0.3).log_prob(bids) + math.log(2 * math.pi) / 2
    torch.testing.assert_close(log_probs, torch.stack([expected, message.log_prob(symbols)], -1))
    torch.testing.assert_close(entropy, expected_entropy)


def test_messages_received_reach_the_bid_but_not_the_message_or_the_critic():
    torch.manual_seed(0)
    actor = Actor(IS_MESSAGE_INPUT, MAPPOConfig(messages=3))
    critic = Critic(IS_MESSAGE_INPUT, hidden=8)
    inputs = torch.randn(4, 2, 3)
    changed = inputs + IS_MESSAGE_INPUT
    assert not torch.equal(actor(inputs).bid, actor(changed).bid)
    assert torch.equal(actor(inputs).message_logits, actor(changed).message_logits)
    assert torch.equal(critic(inputs), critic(changed))
