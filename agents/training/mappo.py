"""Our multi-agent PPO (MAPPO): one actor shared by all members, and a centralised critic.

Each iteration collects one whole episode in every environment, computes advantages with GAE, and
updates both networks with PPO's clipped objective. All members get the team's advantage.

It has three aids that the textbook algorithm lacks. Each has a setting that removes it.

- `twins`: common random numbers. The environments come in groups that meet the same auctions and
  differ only in exploration. Rewards and values are both centred on the group's mean. That removes
  the auctions' noise and the market's size, and the critic learns only what the actions change:
  above all, what a budget is worth.
- `ordered_symbols`, which `MessageHead` describes.
- `role_input`, which `InputBuilder` adds.
"""

import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from torch import Tensor, nn

from copace.agents.inference.features import InputBuilder, head_sizes, input_names, to_actions
from copace.agents.inference.network import INPUT_CLIP, Network
from copace.agents.training.config import MAPPOConfig
from copace.agents.training.learner import (
    Learner,
    annealing_factor,
    env_seeds,
    export_network,
    seed_after,
    steps_per_episode,
)
from copace.envs.arrays import FloatArray
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.sampling.episodes import TRAINING_EPISODES

_CLIP_RANGE = 0.2
_MAX_GRAD_NORM = 1.0
_VARIANCE_FLOOR = 1e-5
# One linear layer needs far larger weights than an MLP, so its parameters are multiplied by this.
_MESSAGE_GAIN = 4.0
_MESSAGE_INIT_STD = 0.1
_METRIC_TAGS = ("train/policy_loss", "train/value_loss", "train/entropy", "train/approx_kl")
# From the names in checkpoints of release 0.2.0 to today's.
_RENAMED_PARAMETERS = {
    "0.log_noise": "0.log_std",
    "0._pitch": "0.message_head.weight",
    "0._habits": "0.message_head.bias",
}


class MessageHead(nn.Module):
    """A linear map from a member's inputs to the logits of its symbols.

    If they are `ordered`, one weight vector turns the inputs into a number, and symbol k's logit
    is that number times k's place on a scale, plus a bias. With a weight vector for each symbol,
    one tends to mean "high" and all the rest "low". The messages received are masked out. The head
    shares no layer with the bid, since symbols drawn from those layers stayed noise.
    """

    def __init__(self, is_message_input: Tensor, num_symbols: int, ordered: bool) -> None:
        super().__init__()
        num_inputs = len(is_message_input)
        shape = (num_inputs,) if ordered else (num_symbols, num_inputs)
        weight = torch.randn(shape) if num_symbols else torch.zeros(shape)
        self.weight = nn.Parameter(weight * _MESSAGE_INIT_STD / _MESSAGE_GAIN)
        self.bias = nn.Parameter(torch.zeros(num_symbols, 1))
        self._ordered = ordered
        self._input_mask = ~is_message_input
        self._scale = torch.arange(num_symbols) - (num_symbols - 1) / 2

    def matrix(self) -> Tensor:
        """Return each symbol's weights and then its bias, shaped (symbols, inputs + 1)."""
        weights = self.weight * self._input_mask
        if self._ordered:
            weights = torch.outer(self._scale, weights)
        return _MESSAGE_GAIN * torch.cat([weights, self.bias], dim=1)

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the logits, shaped (..., symbols)."""
        matrix = self.matrix()
        return nn.functional.linear(inputs, matrix[:, :-1], matrix[:, -1])


class ActorOutputs(NamedTuple):
    """The parameters of the action distributions, each shaped (..., members, outputs)."""

    bid: Tensor  # A Gaussian's mean, or with `levels` their logits.
    message_logits: Tensor


class Actor(nn.Module):
    """The policy of one member: from its own inputs to its bid and its message."""

    def __init__(self, is_message_input: Tensor, config: MAPPOConfig) -> None:
        super().__init__()
        self._config = config
        num_bid_outputs, num_symbols = head_sizes(config.policy_spec())
        layers = nn.Sequential(
            nn.Linear(len(is_message_input), config.hidden),
            nn.ReLU(inplace=True),
            nn.Linear(config.hidden, config.hidden),
            nn.ReLU(inplace=True),
            nn.Linear(config.hidden, num_bid_outputs),
        )
        layers[-1].weight.data *= 0.1  # type: ignore[operator]
        # A checkpoint holds the optimiser's state in the order of these three.
        self.log_std = nn.Parameter(torch.tensor(math.log(config.initial_noise)))
        self.message_head = MessageHead(is_message_input, num_symbols, config.ordered_symbols)
        self.layers = layers

    def forward(self, inputs: Tensor) -> ActorOutputs:
        """Return the action distributions for inputs shaped (..., members, inputs)."""
        return ActorOutputs(self.layers(inputs), self.message_head(inputs))

    def sample(self, outputs: ActorOutputs) -> tuple[Tensor, Tensor | None]:
        """Return sampled bids and symbols, each (..., members). No messages give None."""
        if self._config.levels:
            bids = _sample_categorical(outputs.bid)
        else:
            mean = outputs.bid[..., 0]
            bids = mean + self.log_std.exp() * torch.randn(mean.shape)
        symbols = _sample_categorical(outputs.message_logits) if self._config.messages else None
        return bids, symbols

    def evaluate_actions(
        self, outputs: ActorOutputs, bids: Tensor, symbols: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the actions' log-probabilities, and the mean entropy of the discrete choices.

        The log-probabilities are shaped (..., members, heads): the bid's, then any message's. A
        Gaussian's leaves out its constant term, which cancels in PPO's ratio.
        """
        if self._config.levels:
            bid_log_probs, entropy = _evaluate_categorical(outputs.bid, bids)
        else:
            z_scores = (bids - outputs.bid[..., 0]) / self.log_std.exp()
            bid_log_probs = -z_scores.square() / 2 - self.log_std
            entropy = torch.zeros(())
        if symbols is None:
            return bid_log_probs[..., None], entropy
        message_log_probs, message_entropy = _evaluate_categorical(outputs.message_logits, symbols)
        return torch.stack([bid_log_probs, message_log_probs], -1), entropy + message_entropy

    def gaussian_entropy(self) -> Tensor | float:
        """Return the entropy of a continuous bid, which is logged but earns no bonus."""
        return 0.0 if self._config.levels else self.log_std + math.log(2 * math.pi * math.e) / 2


def _sample_categorical(logits: Tensor) -> Tensor:
    """Sample along the last axis, by the Gumbel-max trick."""
    gumbel_noise = -torch.rand(logits.shape).clamp_min(1e-12).log().neg().log()
    return (logits + gumbel_noise).argmax(-1)


def _evaluate_categorical(logits: Tensor, choices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log-probabilities of `choices`, and the mean entropy."""
    # With the categories as the first axis, which is several times as fast for so few.
    all_log_probs = logits.movedim(-1, 0).contiguous().log_softmax(0)
    log_probs = all_log_probs.gather(0, choices[None])[0]
    entropy = -(all_log_probs.exp() * all_log_probs).sum(0).mean()
    return log_probs, entropy


class Critic(nn.Module):
    """The team's value, from the mean of an embedding of each member's inputs.

    The critic does not see messages: its errors on them would be larger than their effect on the
    return, which the next step's advantage shows directly.
    """

    def __init__(self, is_message_input: Tensor, hidden: int) -> None:
        super().__init__()
        self._input_mask = ~is_message_input
        self.member = nn.Linear(len(is_message_input), hidden)
        self.team = nn.Sequential(
            nn.Linear(hidden, hidden), nn.ReLU(inplace=True), nn.Linear(hidden, 1)
        )

    def forward(self, inputs: Tensor) -> Tensor:
        """Return the values, shaped (...), for inputs shaped (..., members, inputs)."""
        weight = self.member.weight * self._input_mask
        embeddings = nn.functional.linear(inputs, weight, self.member.bias).relu_()
        return self.team(embeddings.mean(-2))[..., 0]


class Batch(NamedTuple):
    """Training data. Every tensor starts with the axes (steps × groups, twins)."""

    inputs: Tensor  # (..., members, inputs), normalised
    bids: Tensor  # (..., members)
    symbols: Tensor | None  # (..., members)
    log_probs: Tensor  # (..., members, heads)
    advantages: Tensor  # (..., heads)
    returns: Tensor  # (...)

    def select(self, indices: Tensor) -> "Batch":
        """Return a minibatch. It holds whole groups, since values are centred within each."""
        return Batch._make(None if tensor is None else tensor[indices] for tensor in self)


def centre(grouped: Tensor) -> Tensor:
    """Subtract the mean of each group of environments, which is the last axis, if it has several."""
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
        self.steps_per_rollout = self._num_steps * envs.num_envs * envs.scenario.size
        self.warmup_steps = self.steps_per_rollout

        names = input_names(envs.observation_names, self._spec)
        is_message_input = torch.tensor(["said_" in name for name in names])
        torch.manual_seed(config.seed)
        self.actor = Actor(is_message_input, config)
        self.critic = Critic(is_message_input, config.hidden)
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
        build_inputs = InputBuilder(self._spec)
        last_bids = None
        transitions = []
        input_samples = []

        episode = TRAINING_EPISODES + self.steps_done // self.steps_per_rollout
        started = time.perf_counter()
        observations, _ = envs.reset(seed=env_seeds(config), options={"episode": episode})
        self.environment_seconds += time.perf_counter() - started
        for step in range(self._num_steps):
            raw_inputs = build_inputs(observations, last_bids)
            # One environment of every fourth group is enough for the statistics.
            input_samples.append(raw_inputs[step % config.twins :: 4 * config.twins])
            inputs = ((torch.from_numpy(raw_inputs) - mean) / std).clamp_(-INPUT_CLIP, INPUT_CLIP)
            outputs = self.actor(inputs)
            bids, symbols = self.actor.sample(outputs)
            log_probs, _ = self.actor.evaluate_actions(outputs, bids, symbols)
            values = self.critic(inputs)

            symbol_array = None if symbols is None else symbols.numpy()
            actions, last_bids = to_actions(config, top_value, bids.numpy(), symbol_array)
            started = time.perf_counter()
            observations, team_rewards, *_ = envs.step(actions)
            self.environment_seconds += time.perf_counter() - started
            rewards = torch.from_numpy(team_rewards)
            transitions.append((inputs, bids, symbols, log_probs, rewards, values))

        samples = np.concatenate(input_samples).reshape(-1, len(mean))
        self._input_statistics.update(samples.astype(float))
        inputs, bids, symbols, log_probs, rewards, values = map(
            self._join_steps, zip(*transitions, strict=True)
        )
        advantages, returns = self.compute_advantages(rewards, values)
        return Batch(inputs, bids, symbols, log_probs, advantages, returns)

    def _join_steps(self, steps: tuple[Any, ...]) -> Any:
        """Join tensors shaped (num_envs, ...) into one shaped (steps × groups, twins, ...)."""
        if steps[0] is None:
            return None
        return torch.cat(steps).unflatten(0, (-1, self.config.twins))

    def compute_advantages(self, rewards: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Return each head's normalised advantages, and the critic's targets, as in `Batch`."""
        config = self.config
        shape = (self._num_steps, -1, config.twins)
        rewards = centre(rewards).view(shape)
        values = centre(values).view(shape)
        if config.twins == 1:
            # Or else the returns would mostly measure the time left.
            rewards = rewards - rewards.mean(1, keepdim=True)
        self._return_statistics.update(rewards.sum(0).flatten().numpy())
        rewards = (rewards / math.sqrt(self._return_statistics.var + 1e-30)).float()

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
        # Without a floor, the noise shrinks before there is anything to exploit.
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
                advantages = minibatch.advantages[..., None, :]  # The same for every member.
                surrogate = torch.minimum(ratio * advantages, clipped_ratio * advantages)
                policy_loss = -surrogate.sum(-1).mean()

                values = centre(self.critic(minibatch.inputs))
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

    def _input_mean_and_std(self) -> tuple[FloatArray, FloatArray]:
        statistics = self._input_statistics
        std = np.sqrt(statistics.var + _VARIANCE_FLOOR)
        return statistics.mean.astype(np.float32), std.astype(np.float32)

    def network(self) -> Network:
        """Return a NumPy copy of the actor, with the inputs' normalisation."""
        mean, std = self._input_mean_and_std()
        message_head = None
        if self.config.messages:
            message_head = self.actor.message_head.matrix().detach().numpy()
        return export_network(self.actor.layers, mean, std, relu=True, message_head=message_head)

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
