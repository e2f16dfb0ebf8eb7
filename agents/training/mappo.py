"""The reference multi-agent PPO: one actor for all members, and a critic that sees the state.

Copies come in groups of twins, which meet the same auctions and differ only in their exploration.
Returns and values are both measured against the group's mean. That removes luck and the size of the
market, and leaves the critic to learn only what choices change: above all, what a budget is worth.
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

from copace.agents.inference.features import Inputs, head_sizes, input_names, to_actions
from copace.agents.inference.network import CLIP, Network
from copace.agents.training.config import TrainSettings
from copace.agents.training.learner import Learner, twin_seeds
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.sampling.episodes import TRAINING_EPISODES

_CLIP_RANGE, _LARGEST_GRADIENT, _VARIANCE_FLOOR = 0.2, 1.0, 1e-5
# One layer must reach far larger weights than three, so its own count several times over.
_SPEECH_GAIN, _FIRST_WORDS = 4.0, 0.1


class Actor(nn.Module):
    """From one member's inputs to its bid, which is Gaussian or a level, and its symbol.

    The symbols form a scale, as they do in the continuous action, and one learned sum of what the
    member did not hear picks a place on it. Drawn from the layers that bid, they stay noise; with
    weights of their own, one comes to mean "high" and the rest all mean "low".
    """

    def __init__(self, heard: Tensor, settings: TrainSettings) -> None:
        """`heard` marks the inputs that come from messages."""
        super().__init__()
        self.heads, self.has_levels, width = (
            head_sizes(settings),
            bool(settings.levels),
            settings.hidden,
        )
        self.layers = nn.Sequential(
            *(nn.Linear(len(heard), width), nn.ReLU(inplace=True)),
            *(nn.Linear(width, width), nn.ReLU(inplace=True)),
            last := nn.Linear(width, self.heads[0]),
        )
        last.weight.data *= 0.1
        self.log_noise = nn.Parameter(torch.tensor(math.log(settings.initial_noise)))
        self._unheard, self._scale = ~heard, torch.arange(self.heads[1]) - (self.heads[1] - 1) / 2
        pitch = torch.randn(len(heard)) if settings.messages else torch.zeros(len(heard))
        self._pitch = nn.Parameter(pitch * _FIRST_WORDS / _SPEECH_GAIN)
        self._habits = nn.Parameter(torch.zeros(self.heads[1], 1))

    def speech(self) -> Tensor:
        """Each symbol's weights, and then its bias."""
        weights = torch.outer(self._scale, self._pitch * self._unheard)
        return _SPEECH_GAIN * torch.cat([weights, self._habits], dim=1)

    def forward(self, inputs: Tensor) -> tuple[Tensor, Tensor]:
        speech = self.speech()
        return self.layers(inputs), nn.functional.linear(inputs, speech[:, :-1], speech[:, -1])

    def sample(self, outputs: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor | None]:
        bids, symbols = outputs
        if self.has_levels:
            bids = _pick(bids)
        else:
            bids = bids[..., 0] + self.log_noise.exp() * torch.randn(bids.shape[:-1])
        return bids, _pick(symbols) if self.heads[1] else None

    def judge(
        self, outputs: tuple[Tensor, Tensor], bids: Tensor, symbols: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Log-probabilities, with a last axis for the bid and any symbol; and the mean entropy."""
        if self.has_levels:
            parts = [_judge_choice(outputs[0], bids)]
        else:
            surprise = (bids - outputs[0][..., 0]) / self.log_noise.exp()
            parts = [(-surprise.square() / 2 - self.log_noise, torch.zeros(()))]
        if symbols is not None:
            parts.append(_judge_choice(outputs[1], symbols))
        log_chances, entropies = zip(*parts, strict=True)
        return torch.stack(log_chances, -1), torch.stack(entropies).sum()


def _judge_choice(logits: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
    # With the choices as the first axis, which is several times as fast for so few.
    logs = logits.movedim(-1, 0).contiguous().log_softmax(0)
    return logs.gather(0, chosen[None])[0], -(logs.exp() * logs).sum(0).mean()


def _pick(logits: Tensor) -> Tensor:
    return (logits - torch.rand(logits.shape).clamp_min(1e-12).log().neg().log()).argmax(-1)


class Critic(nn.Module):
    """From the state, which is every member's inputs in any order, to the team's return.

    It is deaf to messages. Its errors on them would drown what a word is really worth, which
    the next step's advantage shows directly.
    """

    def __init__(self, heard: Tensor, width: int) -> None:
        super().__init__()
        self._heeded = ~heard
        self.member = nn.Linear(len(heard), width)
        self.team = nn.Sequential(
            nn.Linear(width, width), nn.ReLU(inplace=True), nn.Linear(width, 1)
        )

    def forward(self, state: Tensor) -> Tensor:
        members = nn.functional.linear(state, self.member.weight * self._heeded, self.member.bias)
        return self.team(members.relu_().mean(-2))[..., 0]


class _Rollout(NamedTuple):
    """Each starts with the axes (steps * groups, twins)."""

    inputs: Tensor  # (..., members, inputs), normalised
    bids: Tensor  # (..., members)
    symbols: Tensor | None
    log_chances: Tensor  # (..., members, heads): of the bid, and of any symbol
    advantages: Tensor  # (..., heads)
    returns: Tensor  # (...)


def _centred(by_twin: Tensor) -> Tensor:
    return by_twin - by_twin.mean(-1, keepdim=True)


class MAPPOLearner(Learner):
    def __init__(self, envs: CoalitionVectorEnv, settings: TrainSettings, log_folder: Path) -> None:
        super().__init__(settings, log_folder)
        self._envs, self._top_value = envs, envs.scenario.top_value
        self._length = math.ceil(envs.scenario.horizon / envs.options.rounds_per_step)
        self.rollout_steps = self._length * envs.num_envs * envs.scenario.size
        heard = torch.tensor(
            ["said_" in name for name in input_names(envs.observation_names, settings.memory)]
        )
        inputs = len(heard)
        torch.manual_seed(settings.seed)
        self.actor, self.critic = Actor(heard, settings), Critic(heard, settings.hidden)
        self._nets = nn.ModuleList([self.actor, self.critic])
        self._optimiser = torch.optim.Adam(self._nets.parameters(), eps=1e-5, fused=True)
        self._inputs, self._returns = RunningMeanStd(shape=(inputs,)), RunningMeanStd()
        self.steps_done = 0

    def train_until(self, steps: int, on_step: Callable[[int], None]) -> None:
        torch.manual_seed(self.stretch_seed(self.steps_done))
        if not self.steps_done:
            self._play()  # Only to find the scale of the inputs.
        while self.steps_done < steps:
            self._improve(self._play())
            self.steps_done += self.rollout_steps
            on_step(self.steps_done)

    def _normalisation(self) -> tuple[Any, Any]:
        mean, std = self._inputs.mean, np.sqrt(self._inputs.var + _VARIANCE_FLOOR)
        return mean.astype(np.float32), std.astype(np.float32)

    @torch.no_grad()
    def _play(self) -> _Rollout:
        """One episode in every copy."""
        envs, settings = self._envs, self.settings
        episode = TRAINING_EPISODES + self.steps_done // self.rollout_steps
        started = time.perf_counter()
        observations, _ = envs.reset(seed=twin_seeds(settings), options={"episode": episode})
        self.environment_seconds += time.perf_counter() - started
        make_inputs = Inputs(settings.memory, settings.messages)
        amounts, steps, samples = None, [], []
        mean, std = map(torch.from_numpy, self._normalisation())
        for step in range(self._length):
            raw = make_inputs(observations, amounts)
            samples.append(raw[step % settings.twins :: 4 * settings.twins])  # Enough for a scale.
            inputs = ((torch.from_numpy(raw) - mean) / std).clamp_(-CLIP, CLIP)
            bids, symbols = self.actor.sample(outputs := self.actor(inputs))
            said = None if symbols is None else symbols.numpy()
            actions, amounts = to_actions(settings, self._top_value, bids.numpy(), said)
            started = time.perf_counter()
            observations, rewards, *_ = envs.step(actions)
            self.environment_seconds += time.perf_counter() - started
            log_chances = self.actor.judge(outputs, bids, symbols)[0]
            steps.append(
                (inputs, bids, symbols, log_chances, torch.from_numpy(rewards), self.critic(inputs))
            )
        self._inputs.update(np.concatenate(samples).reshape(-1, len(mean)).astype(float))

        def by_twin(parts: tuple[Tensor, ...]) -> Tensor:
            return torch.cat(parts).unflatten(0, (-1, settings.twins))

        *choices, earned, values = (
            None if parts[0] is None else by_twin(parts) for parts in zip(*steps, strict=True)
        )
        return _Rollout(*choices, *self._estimate(earned, values))  # type: ignore

    def _estimate(self, rewards: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
        """Generalised advantages and the critic's targets, both against the twins' mean."""
        settings, shape = self.settings, (self._length, -1, self.settings.twins)
        rewards, values = _centred(rewards).view(shape), _centred(values).view(shape)
        self._returns.update(rewards.sum(0).flatten().numpy())
        rewards = (rewards / math.sqrt(self._returns.var + 1e-30)).float()
        errors = rewards - values
        errors[:-1] += settings.gamma * values[1:]
        advantages, for_critic = errors.clone(), errors.clone()
        for step in reversed(range(self._length - 1)):
            advantages[step] += settings.gamma * settings.gae_lambda * advantages[step + 1]
            for_critic[step] += settings.gamma * settings.critic_lambda * for_critic[step + 1]
        advantages /= advantages.std() + 1e-12
        # A symbol is heard a step later, and earns nothing before then.
        heads = [advantages, torch.cat([advantages[1:], 0 * advantages[:1]])]
        advantages = torch.stack(heads[: 2 if settings.messages else 1], -1)
        return advantages.flatten(0, 1), (for_critic + values).flatten(0, 1)

    def _improve(self, rollout: _Rollout) -> None:
        settings, left = self.settings, max(1 - self.steps_done / self.settings.steps, 0.02)
        self._optimiser.param_groups[0]["lr"] = settings.learning_rate * left
        # Left alone, the noise shrinks before there is anything to exploit.
        least_noise = math.log(settings.initial_noise * left)
        groups_a_batch = max(settings.batch_size // rollout.bids[0].numel(), 1)
        for _ in range(settings.epochs):
            for rows in torch.randperm(len(rollout.bids)).split(groups_a_batch):
                batch = _Rollout(*(None if part is None else part[rows] for part in rollout))  # type: ignore
                outputs = self.actor(batch.inputs)
                log_chances, entropy = self.actor.judge(outputs, batch.bids, batch.symbols)
                ratios = (log_chances - batch.log_chances).exp()
                advantages = batch.advantages[..., None, :]  # The team's, for every member.
                clipped = ratios.clamp(1 - _CLIP_RANGE, 1 + _CLIP_RANGE)
                gain = torch.minimum(ratios * advantages, clipped * advantages).sum(-1).mean()
                error = (_centred(self.critic(batch.inputs)) - batch.returns).square().mean()
                self._optimiser.zero_grad()
                (error - gain - settings.entropy * left * entropy).backward()
                for net in self._nets:
                    nn.utils.clip_grad_norm_(net.parameters(), _LARGEST_GRADIENT, foreach=True)
                self._optimiser.step()
                self.actor.log_noise.data.clamp_(min=least_noise)

    def network(self) -> Network:
        speech = self.actor.speech().detach().numpy() if self.settings.messages else None
        return self.as_network(
            self.actor.layers, *self._normalisation(), rectifies=True, speech=speech
        )

    def state(self) -> dict[str, Any]:
        return {"networks": self._nets.state_dict(), "optimiser": self._optimiser.state_dict()}

    def load(self, state: dict[str, Any]) -> None:
        self._nets.load_state_dict(state["networks"])
        self._optimiser.load_state_dict(state["optimiser"])

    def loose_state(self) -> dict[str, tuple[Any, str]]:
        places: dict[str, tuple[Any, str]] = {"steps": (self, "steps_done")}
        for name in ("mean", "var", "count"):
            places[f"input_{name}"] = (self._inputs, name)
            places[f"return_{name}"] = (self._returns, name)
        return places
