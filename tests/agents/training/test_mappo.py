import math
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.distributions import Bernoulli, Categorical, Normal

from copace.agents.binding import origin_of
from copace.agents.inference.features import InputBuilder, to_actions
from copace.agents.inference.trained_policy import TrainedPolicy
from copace.agents.policy import Setup
from copace.agents.training.config import MAPPOConfig
from copace.agents.training.mappo import MAPPOLearner, generalised_advantages
from copace.agents.training.mappo_networks import Actor, BudgetCritic, StateCritic
from copace.envs import vector_env

from helpers import short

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


@pytest.mark.parametrize("critic_class", [StateCritic, BudgetCritic])
def test_messages_received_reach_the_bid_but_not_the_message_or_the_critic(critic_class):
    torch.manual_seed(0)
    actor = Actor(IS_MESSAGE_INPUT, MAPPOConfig(messages=3))
    critic = critic_class(IS_MESSAGE_INPUT, hidden=8)
    inputs = torch.randn(4, 2, 5, 3)
    budgets = torch.rand(4, 2, 5)
    changed = inputs + IS_MESSAGE_INPUT
    assert not torch.equal(actor(inputs).bid, actor(changed).bid)
    assert torch.equal(actor(inputs).message_logits, actor(changed).message_logits)
    assert torch.equal(critic(inputs, budgets), critic(changed, budgets))


def test_an_abstention_has_the_probability_of_its_choice_alone_and_bids_nothing():
    torch.manual_seed(0)
    config = MAPPOConfig(abstain=True, initial_noise=0.3)
    actor = Actor(IS_MESSAGE_INPUT, config)
    outputs = actor(torch.zeros(4000, 1, 3))
    outputs = outputs._replace(bid=0 * outputs.bid + torch.tensor([0.5, math.log(3) / 4]))
    bids, _ = actor.sample(outputs)
    is_bidding = bids.isfinite()
    assert is_bidding.float().mean() == pytest.approx(0.75, abs=0.03)  # The odds are 3 to 1.

    log_probs, entropy = actor.evaluate_actions(outputs, bids.detach(), None)
    density = Normal(0.5, 0.3).log_prob(bids) + math.log(2 * math.pi) / 2
    expected = torch.where(is_bidding, math.log(0.75) + density, math.log(0.25))
    torch.testing.assert_close(log_probs[..., 0], expected)
    torch.testing.assert_close(entropy, Bernoulli(0.75).entropy())
    actions, _ = to_actions(config, 1.0, bids.detach().numpy(), None)
    assert set(actions[~is_bidding]) == {-1}


def test_the_budget_critic_prices_only_the_budgets_that_differ_in_a_group():
    critic = BudgetCritic(IS_MESSAGE_INPUT, hidden=8)
    critic.price.weight.data.zero_()
    critic.price.bias.data.fill_(2)
    budgets = torch.tensor([[[5.0, 1.0], [2.0, 1.0]]])  # One group, two twins, two members.
    assert critic(torch.randn(1, 2, 2, 3), budgets).tolist() == [[3, -3]]


@pytest.mark.parametrize(("ordered", "rank"), [(True, 1), (False, 2)])
def test_only_ordered_symbols_share_one_weight_vector(ordered, rank):
    actor = Actor(IS_MESSAGE_INPUT, MAPPOConfig(messages=4, ordered_symbols=ordered))
    assert torch.linalg.matrix_rank(actor.message_head.matrix()[:, :-1]) == rank


def make_learner(**settings):
    config = MAPPOConfig(copies=8, rounds_per_step=1, hidden=8, **settings)
    envs = vector_env(short(horizon=6), config.copies, **config.options())
    return MAPPOLearner(envs, config, Path("log")), envs


@pytest.mark.parametrize("twins", [1, 4])
def test_only_twins_meet_the_same_auctions_and_all_have_advantages(twins):
    learner, _ = make_learner(twins=twins)
    batch = learner.collect_rollout()
    learner.close()
    first_values = batch.inputs.flatten(0, 1)[:8, 0, 0]
    assert len(first_values.unique()) == 8 // twins
    assert batch.advantages.std() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "settings",
    [
        {"abstain": True, "rank_input": True, "critic": "budget"},
        {"ordered_symbols": False, "role_input": False, "twins": 1},
    ],
)
def test_the_saved_policy_takes_the_actors_most_likely_actions(settings):
    learner, envs = make_learner(messages=3, memory=False, **settings)
    learner.train_until(1, lambda steps: None)
    learner.close()
    learner.actor.layers[-1].bias.data.zero_()
    spec = learner.config.policy_spec()
    network = learner.network()
    policy = TrainedPolicy(network, spec, origin_of(envs.scenario))
    policy.reset(Setup(np.ones((8, 5)), 6, 1.0, envs.observation_names, None, None))
    observations = np.random.default_rng(0).random((8, 5, len(envs.observation_names)))
    actions = policy.act(observations, {})

    inputs = (
        InputBuilder(spec, envs.observation_names)(observations, None) - network.mean
    ) / network.std
    with torch.no_grad():
        outputs = learner.actor(torch.from_numpy(inputs).clamp(-10, 10))
    bids = outputs.bid[..., 0].clamp(-1, 1)
    if spec.abstain:
        assert len((outputs.bid[..., 1] > 0).unique()) == 2
        bids[outputs.bid[..., 1] <= 0] = -1
    assert actions[..., 0] == pytest.approx(bids.numpy(), abs=1e-5)
    symbols = np.floor((actions[..., 1] + 1) / 2 * 3)
    assert np.array_equal(symbols, outputs.message_logits.argmax(-1))
