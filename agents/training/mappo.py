"""Our multi-agent PPO (MAPPO): one actor shared by all members, and a centralised critic.

The members are the agents: bidders with budgets, who play as a team. Each iteration collects one
whole episode in every environment, computes advantages with GAE, and updates both networks with
PPO's clipped objective. All members get the team's advantage. With `reward="own"` each gets its
own, from a critic that sees that member alone, and `learner="independent"` gives each its own
networks. The networks are in mappo_networks.py.

Its main departures from the textbook algorithm are three aids. Each has a setting that removes it.

- `twins`: common random numbers. The environments come in groups of that size, which meet the same
  auctions and differ only in exploration. Subtracting a group's mean from its rewards and values
  cancels all that its auctions have in common. The critic then learns only what the actions
  change: above all, what a budget is worth.
- `ordered_symbols`, which `MessageHead` describes.
- `role_input`, which `InputBuilder` adds.

The smaller departures are a floor under the action noise, the next step's advantage for a message,
a critic that does not see messages and has a lambda of its own, and `InputBuilder`'s other inputs.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from torch import Tensor, nn

from copace.agents.inference.features import InputBuilder, input_names, to_actions
from copace.agents.inference.network import INPUT_CLIP, Network, stack_networks
from copace.agents.training.config import MAPPOConfig
from copace.agents.training.learner import (
    Learner,
    annealing_factor,
    env_seeds,
    export_network,
    seed_after,
    steps_per_episode,
)
from copace.agents.training.mappo_networks import Actor, BudgetCritic, OwnCritics, StateCritic
from copace.envs.arrays import FloatArray
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.sampling.episodes import TRAINING_EPISODES

_CLIP_RANGE = 0.2
_MAX_GRAD_NORM = 1.0
_VARIANCE_FLOOR = 1e-5
_METRIC_TAGS = ("train/policy_loss", "train/value_loss", "train/entropy", "train/approx_kl")
# From the names in checkpoints of release 0.2.0 to today's.
_RENAMED_PARAMETERS = {
    "0.log_noise": "0.log_std",
    "0._pitch": "0.message_head.weight",
    "0._habits": "0.message_head.bias",
}


class Batch(NamedTuple):
    """Training data. Every tensor starts with the axes (steps × groups, twins).

    An action has one head, the bid, or two with messages. `bids` are not money: each is a level's
    index, or a Gaussian sample before it is clipped to [-1, 1], or -inf to abstain.
    """

    inputs: Tensor  # (..., members, inputs), normalised
    budgets: Tensor  # (..., members): what is left, on the scale of the rewards
    bids: Tensor  # (..., members)
    symbols: Tensor | None  # (..., members)
    log_probs: Tensor  # (..., members, heads)
    advantages: Tensor  # (..., members or 1, heads)
    returns: Tensor  # As the critic gives its values.

    def select(self, indices: Tensor) -> "Batch":
        """Return a minibatch. It holds whole groups, since values are centred within each."""
        return Batch._make(None if tensor is None else tensor[indices] for tensor in self)


def centre(grouped: Tensor) -> Tensor:
    """Subtract the mean of each group of environments: the last axis. A group of one is kept."""
    if grouped.shape[-1] == 1:
        return grouped
    return grouped - grouped.mean(-1, keepdim=True)


def generalised_advantages(
    rewards: Tensor, values: Tensor, gamma: float, gae_lambda: float
) -> Tensor:
    """Return GAE's advantages for whole episodes. The first axis is the step."""
    advantages = rewards - values
    advantages[:-1] += gamma * values[1:]  # These are now the TD errors.
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += gamma * gae_lambda * advantages[step + 1]
    return advantages


class MAPPOLearner(Learner):
    """Trains the actor and the critic. `train_until` is the training loop."""

    def __init__(self, envs: CoalitionVectorEnv, config: MAPPOConfig, log_folder: Path) -> None:
        super().__init__(log_folder)
        self.config = config
        self._envs = envs
        self._spec = config.policy_spec()
        self._num_steps = steps_per_episode(envs)
        # `steps_done` and this count agent steps: one for each member in each environment step.
        self.steps_per_rollout = self._num_steps * envs.num_envs * envs.game.size
        self.warmup_steps = self.steps_per_rollout

        names = input_names(envs.observation_names, self._spec)
        # What the member itself said, and what the others did.
        is_message_input = torch.tensor(["said_" in name for name in names])
        torch.manual_seed(config.seed)
        learners = envs.game.size if config.learner == "independent" else 1
        self.actor = Actor(is_message_input, config, learners)
        critic_class = BudgetCritic if config.critic == "budget" else StateCritic
        make_critic = partial(critic_class, is_message_input, config.hidden)
        is_own = config.reward == "own"
        self.critic = (
            OwnCritics(make_critic() for _ in range(learners)) if is_own else make_critic()
        )
        self._networks = nn.ModuleList([self.actor, self.critic])
        self._optimiser = torch.optim.Adam(self._networks.parameters(), eps=1e-5, fused=True)
        self._input_statistics = RunningMeanStd(shape=(len(names),))
        self._return_statistics = RunningMeanStd()

    def train_until(self, steps: int, on_step: Callable[[int], None]) -> None:
        """Collect rollouts and update the networks until `steps_done` reaches `steps`."""
        torch.manual_seed(seed_after(self.steps_done, self.config))
        if not self.steps_done:
            self.collect_rollout()  # Only to initialise the running statistics.
        while self.steps_done < steps:
            metrics = self.update(self.collect_rollout())
            self.steps_done += self.steps_per_rollout
            self.log(metrics)
            on_step(self.steps_done)

    @torch.no_grad()
    def collect_rollout(self) -> Batch:
        """Play one episode in every environment, and update the running statistics."""
        envs = self._envs
        config = self.config
        top_value = envs.scenario.top_value
        mean, std = map(torch.from_numpy, self._input_mean_and_std())
        return_std = self._return_std()
        build_inputs = InputBuilder(self._spec, envs.observation_names)
        last_bids = None
        transitions = []
        input_samples = []

        # Training's episodes are numbered from TRAINING_EPISODES, apart from all others.
        episode = TRAINING_EPISODES + self.steps_done // self.steps_per_rollout
        started = time.perf_counter()
        observations, info = envs.reset(seed=env_seeds(config), options={"episode": episode})
        self.environment_seconds += time.perf_counter() - started
        for step in range(self._num_steps):
            raw_inputs = build_inputs(observations, last_bids)
            # One environment of every fourth group is enough for the statistics.
            input_samples.append(raw_inputs[step % config.twins :: 4 * config.twins])
            inputs = ((torch.from_numpy(raw_inputs) - mean) / std).clamp_(-INPUT_CLIP, INPUT_CLIP)
            outputs = self.actor(inputs)
            bids, symbols = self.actor.sample(outputs)
            log_probs, _ = self.actor.evaluate_actions(outputs, bids, symbols)
            budgets = torch.from_numpy(info["remaining_budget"] / return_std)

            symbol_array = None if symbols is None else symbols.numpy()
            actions, last_bids = to_actions(config, top_value, bids.numpy(), symbol_array)
            started = time.perf_counter()
            observations, step_rewards, _, _, info = envs.step(actions)
            self.environment_seconds += time.perf_counter() - started
            rewards = torch.from_numpy(step_rewards)
            transitions.append((inputs, budgets, bids, symbols, log_probs, rewards))

        samples = np.concatenate(input_samples).reshape(-1, len(mean))
        self._input_statistics.update(samples.astype(float))
        inputs, budgets, bids, symbols, log_probs, rewards = map(
            self._join_steps, zip(*transitions, strict=True)
        )
        budgets = budgets.float()
        values = self.critic(inputs, budgets)
        # With own rewards, each member of a group counts as a group.
        rewards = rewards.movedim(1, -1).flatten(0, -2)
        advantages, returns = self.compute_advantages(rewards, values.flatten(0, -2))
        advantages = advantages.unflatten(0, (len(inputs), -1)).transpose(1, 2)
        return Batch(inputs, budgets, bids, symbols, log_probs, advantages, returns.view_as(values))

    def _join_steps(self, steps: tuple[Any, ...]) -> Any:
        """Join tensors shaped (num_envs, ...) into one shaped (steps × groups, twins, ...)."""
        if steps[0] is None:
            return None
        return torch.cat(steps).unflatten(0, (-1, self.config.twins))

    def compute_advantages(self, rewards: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return each head's normalised advantages, and the critic's targets.

        The arguments and the targets are (steps × groups, twins). The advantages add the heads.
        """
        config = self.config
        shape = (self._num_steps, -1, config.twins)
        rewards = centre(rewards).view(shape)
        values = centre(values).view(shape)
        if config.twins == 1:
            # Or else the returns would mostly measure the time left.
            rewards = rewards - rewards.mean(1, keepdim=True)
        self._return_statistics.update(rewards.sum(0).flatten().numpy())
        rewards = (rewards / self._return_std()).float()

        advantages = generalised_advantages(rewards, values, config.gamma, config.gae_lambda)
        advantages /= advantages.std() + 1e-12
        heads = [advantages]
        if config.messages:
            # A message is heard one step later, so its advantage is that of the next step.
            heads.append(torch.cat([advantages[1:], torch.zeros_like(advantages[:1])]))
        returns = values + generalised_advantages(
            rewards, values, config.gamma, config.critic_lambda
        )
        return torch.stack(heads, -1).flatten(0, 1), returns.flatten(0, 1)

    def update(self, batch: Batch) -> dict[str, float]:
        """Take PPO's gradient steps on one rollout, and return their mean metrics by tag."""
        config = self.config
        annealing = annealing_factor(self.steps_done, config)
        self._optimiser.param_groups[0]["lr"] = config.learning_rate * annealing
        entropy_coefficient = config.entropy * annealing
        # The noise may fall no faster than the learning rate, or it shrinks too early.
        min_log_std = math.log(config.initial_noise * annealing)
        groups_per_minibatch = max(config.batch_size // batch.bids[0].numel(), 1)
        metrics = []

        for _ in range(config.epochs):
            for indices in torch.randperm(len(batch.bids)).split(groups_per_minibatch):
                minibatch = batch.select(indices)
                log_probs, entropy = self.actor.evaluate_actions(
                    self.actor(minibatch.inputs), minibatch.bids, minibatch.symbols
                )
                log_ratio = log_probs - minibatch.log_probs
                ratio = log_ratio.exp()
                clipped_ratio = ratio.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
                advantages = minibatch.advantages
                surrogate = torch.minimum(ratio * advantages, clipped_ratio * advantages)
                policy_loss = -surrogate.sum(-1).mean()

                values = centre(self.critic(minibatch.inputs, minibatch.budgets))
                value_loss = (values - minibatch.returns).square().mean()

                loss = value_loss + policy_loss - entropy_coefficient * entropy
                self._optimiser.zero_grad()
                loss.backward()
                for network in self._networks:
                    nn.utils.clip_grad_norm_(network.parameters(), _MAX_GRAD_NORM, foreach=True)
                self._optimiser.step()
                self.actor.log_std.data.clamp_(min=min_log_std)

                with torch.no_grad():
                    approx_kl = (ratio - 1 - log_ratio).sum(-1).mean()
                    full_entropy = entropy + self.actor.gaussian_entropy()
                    metrics.append(torch.stack([policy_loss, value_loss, full_entropy, approx_kl]))
        return dict(zip(_METRIC_TAGS, torch.stack(metrics).mean(0).tolist(), strict=True))

    def _return_std(self) -> float:
        return math.sqrt(self._return_statistics.var + 1e-30)

    def _input_mean_and_std(self) -> tuple[FloatArray, FloatArray]:
        statistics = self._input_statistics
        std = np.sqrt(statistics.var + _VARIANCE_FLOOR)
        return statistics.mean.astype(np.float32), std.astype(np.float32)

    def network(self) -> Network:
        """Return a NumPy copy of the actor, with the inputs' normalisation."""
        mean, std = self._input_mean_and_std()
        networks = []
        for layers, head in self.actor.parts:
            matrix = head.matrix().detach().numpy() if self.config.messages else None
            networks.append(export_network(layers, mean, std, relu=True, message_head=matrix))
        return stack_networks(networks) if len(networks) > 1 else networks[0]

    def state_dict(self) -> dict[str, Any]:
        """Return the tensors of both networks and of the optimiser."""
        return {"networks": self._networks.state_dict(), "optimiser": self._optimiser.state_dict()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned, in this release or an earlier one."""
        parameters = {
            _RENAMED_PARAMETERS.get(name, name): tensor
            for name, tensor in state["networks"].items()
        }
        self._networks.load_state_dict(parameters)
        self._optimiser.load_state_dict(state["optimiser"])

    def numpy_state(self) -> dict[str, tuple[Any, str]]:
        """Return where the step count and the running statistics are."""
        places: dict[str, tuple[Any, str]] = {"steps": (self, "steps_done")}
        for name in ("mean", "var", "count"):
            places[f"input_{name}"] = (self._input_statistics, name)
            places[f"return_{name}"] = (self._return_statistics, name)
        return places
