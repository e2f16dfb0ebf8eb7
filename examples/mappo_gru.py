"""Recurrent MAPPO in one file, for you to copy.

    python examples/mappo_gru.py --task unseen --reward own --gae-lambda 0.95
    python examples/mappo_gru.py --task talk --train-horizon 200 --num-envs 32 --gae-lambda 0.9

It follows Yu et al. (2022), "The Surprising Effectiveness of PPO in Cooperative Multi-Agent Games".
All members share one actor, which sees only that member's observations. The critic sees the state,
and estimates the return. Both have a GRU. Nothing in the learner is specific to auctions.

Shapes are written with T steps, N environments, K members, F features and H hidden units.
There are R rewards in a step: 1 for the team's, or K for each member's own.
"""

import argparse
import math
from dataclasses import asdict, dataclass
from pathlib import Path

import torch
from torch import nn
from torch.distributions import Categorical, Independent, Normal

from copace.agents import from_model
from copace.envs import load_scenario, vector_env
from copace.experiments import LearningCurve, benchmark


@dataclass
class Args:
    """The settings. Each is also a flag, such as --total-steps."""

    task: str = "unseen"  # `copace tasks` lists them
    seed: int = 0
    out: str = "runs/mappo-gru"  # the folder for the table, the curve and the weights
    total_steps: int = 1_000_000  # environment steps; in one step, all members act
    num_checkpoints: int = 6  # points on the learning curve
    reward: str = "team"  # or "own": each member's own, which is less noisy, but selfish
    levels: int = 0  # discrete actions with this many bid levels; 0 for continuous actions
    train_horizon: int = 0  # auctions in a training episode; 0 for as many as in the task
    num_envs: int = 64  # each plays one whole episode for each update
    hidden_size: int = 64
    learning_rate: float = 3e-3  # at the start; it falls linearly to 0
    gamma: float = 1.0  # episodes are finite, and the score is not discounted
    gae_lambda: float = 1.0  # with the team's reward on unseen, less does much worse
    update_epochs: int = 2
    minibatch_size: int = 800  # environment steps
    chunk_length: int = 8  # steps that gradients flow back through the GRU
    clip_coef: float = 0.2
    entropy_coef: float = 0.0
    initial_std: float = 0.5  # of continuous actions, which lie in [-1, 1]
    max_grad_norm: float = 0.5


class RunningNorm(nn.Module):
    """Standardises the last axis with the mean and variance of all data given to `update`."""

    def __init__(self, size):
        super().__init__()
        self.register_buffer("mean", torch.zeros(size))
        self.register_buffer("var", torch.ones(size))
        self.register_buffer("count", torch.tensor(0))

    def update(self, batch):
        """Add a (..., size) batch to the statistics."""
        batch = batch.flatten(0, -2)
        self.count += len(batch)
        weight = len(batch) / self.count
        delta = batch.mean(0) - self.mean
        self.mean += weight * delta
        self.var = self.var.lerp(batch.var(0, correction=0), weight)
        self.var += weight * (1 - weight) * delta**2

    def forward(self, x):
        """Return `x` in standard deviations from the mean."""
        return ((x - self.mean) / (self.var + 1e-8).sqrt()).clamp(-10, 10)

    def denormalise(self, x):
        """Return standardised `x` in its original units."""
        return x * (self.var + 1e-8).sqrt() + self.mean


class RecurrentNet(nn.Module):
    """Input normalisation, a hidden layer, a GRU and a linear output."""

    def __init__(self, input_size, hidden_size, output_size):
        super().__init__()
        self.input_norm = RunningNorm(input_size)
        self.encoder = nn.Linear(input_size, hidden_size)
        self.gru = nn.GRU(hidden_size, hidden_size)
        self.head = nn.Linear(hidden_size, output_size)
        for name, parameter in self.named_parameters():
            if "bias" in name:
                nn.init.zeros_(parameter)
            else:
                nn.init.orthogonal_(parameter, 0.01 if name == "head.weight" else 1.0)

    def forward(self, inputs, hidden=None):
        """Run over a sequence.

        Args:
            inputs: (T, ..., input_size).
            hidden: (..., H), the GRU's state before the first step. None at an episode's start.

        Returns:
            The outputs, (T, ..., output_size), and the GRU's state after each step, (T, ..., H).
        """
        features = self.encoder(self.input_norm(inputs)).relu()
        if hidden is not None:
            hidden = hidden.reshape(1, -1, self.gru.hidden_size)
        hiddens, _ = self.gru(features.flatten(1, -2), hidden)
        hiddens = hiddens.view_as(features)
        return self.head(hiddens), hiddens


class Actor(nn.Module):
    """One member's policy: categorical for discrete actions, and Gaussian for continuous ones."""

    def __init__(self, envs, args):
        super().__init__()
        num_members, num_features = envs.single_observation_space.shape
        space = envs.single_action_space  # Of all K members.
        self.is_discrete = bool(args.levels)
        size = int(space.nvec[0]) if self.is_discrete else space.low.size // num_members
        self.net = RecurrentNet(num_features, args.hidden_size, size)
        if not self.is_discrete:
            self.log_std = nn.Parameter(torch.full((size,), args.initial_std).log())

    def distribution(self, observations, hidden):
        """Return the distribution of actions for (T, ..., F) observations, and the GRU's states."""
        outputs, hiddens = self.net(observations, hidden)
        if self.is_discrete:
            return Categorical(logits=outputs, validate_args=False), hiddens
        normal = Normal(outputs, self.log_std.exp(), validate_args=False)
        return Independent(normal, 1), hiddens

    def forward(self, observations, hidden):
        """Return the likeliest actions for (rows, F) observations, and the GRU's next state.

        This is how `from_model(actor, envs, recurrent=True)` plays the actor.
        """
        outputs, hiddens = self.net(observations[None], hidden)
        return outputs[0].argmax(-1) if self.is_discrete else outputs[0], hiddens[0]


def make_envs(args):
    """Return the environments to train in: the task's, with shorter episodes if asked for."""
    options = {"reward": args.reward, "levels": args.levels or None}
    envs = vector_env(task=args.task, num_envs=args.num_envs, **options)
    if not args.train_horizon:
        return envs
    scenario = load_scenario(envs.scenario, horizon=args.train_horizon)
    return vector_env(scenario, args.num_envs, **envs.options.settings())


@torch.no_grad()
def collect_episodes(envs, actor, seed=None):
    """Play one episode in each environment. They all end on the same step.

    Returns:
        A dict of tensors: `rewards` is (T, N, R), and the rest are (T, N, K, ...).
        `actor_hiddens` holds the GRU's state before each step.
    """
    observations, _ = envs.reset(seed=seed)
    hidden = torch.zeros(*observations.shape[:2], actor.net.gru.hidden_size)
    steps = []
    done = False
    while not done:
        observations = torch.from_numpy(observations)
        distribution, hiddens = actor.distribution(observations[None], hidden)
        actions = distribution.sample()
        # The environment clips continuous actions to their range.
        next_observations, rewards, terminated, _, _ = envs.step(actions[0].numpy())
        steps.append(
            {
                "observations": observations,
                "actor_hiddens": hidden,
                "actions": actions[0],
                "log_probs": distribution.log_prob(actions)[0],
                "rewards": torch.from_numpy(rewards).float().view(envs.num_envs, -1),
            }
        )
        observations = next_observations
        hidden = hiddens[0]
        done = terminated.all()
    return {key: torch.stack([step[key] for step in steps]) for key in steps[0]}


def compute_gae(rewards, values, gamma, gae_lambda):
    """Return the generalised advantage estimates of whole episodes. All three are (T, N, R)."""
    # The horizon terminates an episode, and does not truncate it: the value after it is 0.
    next_values = torch.cat([values[1:], torch.zeros_like(values[:1])])
    advantages = rewards + gamma * next_values - values
    for step in reversed(range(len(rewards) - 1)):
        advantages[step] += gamma * gae_lambda * advantages[step + 1]
    return advantages


@torch.no_grad()
def add_targets(batch, critic, value_norm, args):
    """Add `states`, `critic_hiddens`, `advantages` and `value_targets` to a batch of episodes."""
    batch["states"] = batch["observations"].flatten(2)  # As envs.state() gives them.
    values, hiddens = critic(batch["states"])
    batch["critic_hiddens"] = torch.cat([torch.zeros_like(hiddens[:1]), hiddens[:-1]])
    # Value normalisation: the critic predicts standardised returns, whatever the rewards' scale.
    values = value_norm.denormalise(values)
    advantages = compute_gae(batch["rewards"], values, args.gamma, args.gae_lambda)
    returns = advantages + values
    value_norm.update(returns)
    batch["value_targets"] = value_norm(returns)
    batch["advantages"] = (advantages - advantages.mean()) / (advantages.std() + 1e-8)


def minibatches(batch, args):
    """Cut the episodes into chunks, and yield them shuffled, as (chunk_length, chunks, ...)."""
    num_steps, num_envs, _ = batch["rewards"].shape
    length = min(args.chunk_length, num_steps)
    # If the length does not divide the episode, the last chunk overlaps the one before it.
    starts = torch.arange(0, num_steps, length).clamp(max=num_steps - length)
    chunks = torch.cartesian_prod(starts, torch.arange(num_envs))
    num_minibatches = max(num_steps * num_envs // args.minibatch_size, 1)
    for chosen in chunks[torch.randperm(len(chunks))].chunk(num_minibatches):
        steps = chosen[:, 0] + torch.arange(length)[:, None]
        yield {key: tensor[steps, chosen[:, 1]] for key, tensor in batch.items()}


def compute_loss(minibatch, actor, critic, args):
    """Return PPO's loss. Each chunk starts from the GRU states that were stored for it."""
    distribution, _ = actor.distribution(minibatch["observations"], minibatch["actor_hiddens"][0])
    ratios = (distribution.log_prob(minibatch["actions"]) - minibatch["log_probs"]).exp()
    clipped_ratios = ratios.clamp(1 - args.clip_coef, 1 + args.clip_coef)
    advantages = minibatch["advantages"]  # The team's advantage is broadcast to every member.
    policy_loss = -torch.min(ratios * advantages, clipped_ratios * advantages).mean()
    entropy = distribution.entropy().mean()

    values, _ = critic(minibatch["states"], minibatch["critic_hiddens"][0])
    value_loss = 0.5 * (values - minibatch["value_targets"]).square().mean()
    return policy_loss - args.entropy_coef * entropy + value_loss


def train(args, on_checkpoint):
    """Train an actor, and call `on_checkpoint(environment_steps, actor)` at even intervals."""
    torch.manual_seed(args.seed)
    envs = make_envs(args)
    num_members, num_features = envs.single_observation_space.shape
    actor = Actor(envs, args)
    num_rewards = num_members if args.reward == "own" else 1
    critic = RecurrentNet(num_members * num_features, args.hidden_size, num_rewards)
    value_norm = RunningNorm(num_rewards)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], eps=1e-5, fused=True)

    # The first episodes only give the normalisers a scale. They count towards the budget.
    batch = collect_episodes(envs, actor, args.seed)
    value_norm.update(batch["rewards"].flip(0).cumsum(0))
    batch_steps = len(batch["rewards"]) * args.num_envs
    steps_done = batch_steps
    checkpoints_done = 0

    while checkpoints_done < args.num_checkpoints:
        # Input statistics change only here, so that an update sees the inputs that were acted on.
        actor.net.input_norm.update(batch["observations"])
        critic.input_norm.update(batch["observations"].flatten(2))
        batch = collect_episodes(envs, actor)
        add_targets(batch, critic, value_norm, args)

        remaining = max(1 - steps_done / args.total_steps, 0)
        optimiser.param_groups[0]["lr"] = args.learning_rate * remaining
        for _ in range(args.update_epochs):
            for minibatch in minibatches(batch, args):
                optimiser.zero_grad()
                compute_loss(minibatch, actor, critic, args).backward()
                nn.utils.clip_grad_norm_(actor.parameters(), args.max_grad_norm)
                nn.utils.clip_grad_norm_(critic.parameters(), args.max_grad_norm)
                optimiser.step()

        steps_done += batch_steps
        checkpoints_reached = steps_done * args.num_checkpoints // args.total_steps
        if checkpoints_reached > checkpoints_done:
            checkpoints_done = checkpoints_reached
            on_checkpoint(steps_done, actor)


def main(args):
    """Train, and then put the best checkpoint on validation episodes into the task's table."""
    torch.set_num_threads(1)  # Networks this small gain little from more.
    out = Path(args.out)
    task_envs = vector_env(task=args.task, levels=args.levels or None)
    curve = LearningCurve(args.task)
    best = {"score": -math.inf}

    def on_checkpoint(steps, actor):
        policy = from_model(actor, task_envs, recurrent=True)  # A copy of the actor as it is now.
        score = curve.log(steps, policy)["score"]
        curve.save(out / "curve.json")
        print(f"{steps:>11,} steps: {score:.1%} on validation episodes")
        if score > best["score"]:
            best.update(score=score, policy=policy)
            torch.save(actor.state_dict(), out / "actor.pt")

    train(args, on_checkpoint)
    benchmark({"mappo-gru": best["policy"]}, tasks=args.task, curves=curve, out=out)
    print((out / "tasks.md").read_text("utf-8"))
    print(f"The table and the plot of the learning curve are in {out}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Recurrent MAPPO. See Args for the settings.")
    for name, default in asdict(Args()).items():
        parser.add_argument("--" + name.replace("_", "-"), type=type(default), default=default)
    main(Args(**vars(parser.parse_args())))
