"""MAPPO in JAX, in one file, for you to copy. It needs the extra `jax`.

    python examples/mappo_jax.py --beside mappo-jax    # On `talk`, in a few minutes.
    python examples/mappo_jax.py --task strangers --horizon 100 --num-minibatches 8 --recurrent
    python examples/mappo_jax.py --task unseen --levels 0 --horizon 0 --reward own --gamma 1 \\
        --gae-lambda 0.95 --entropy-coef 0 --num-minibatches 8

It follows Yu et al. (2022), "The Surprising Effectiveness of PPO in Cooperative Multi-Agent Games".
All members share one actor, which sees only that member's observations. The critic sees all of
them. Both are feed-forward, or have a GRU. Nothing in the learner is specific to auctions.

`make_train(args)` is one pure function of a key, so `jax.vmap` of it trains many seeds at once.

Shapes are written with T steps, N environments, K members, F features and H hidden units.
There are R rewards in a step: 1 for the team's, or K for each member's own.
"""

import argparse
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from flax import serialization

from copace.agents import from_model
from copace.envs.jax import make
from copace.experiments import LearningCurve, benchmark


@dataclass(frozen=True)
class Args:
    """The settings. Each is also a flag, such as --total-steps."""

    task: str = "talk"  # `copace tasks` lists them
    seed: int = 0
    out: str = "runs/mappo-jax"  # the folder for the table, the curve and the weights
    beside: str = ""  # a standard baseline whose curve is drawn beside yours, such as mappo-jax
    total_steps: int = 10_000_000  # environment steps; in one step, all members act
    num_checkpoints: int = 10  # points on the learning curve
    recurrent: bool = False
    reward: str = "team"  # or "own": each member's own, which is less noisy, but selfish
    levels: int = 11  # discrete actions with this many bid levels; 0 for continuous actions
    horizon: int = 200  # auctions in a training episode; 0 for as many as in the task
    num_envs: int = 64  # each plays one whole episode for each update
    hidden_size: int = 64
    learning_rate: float = 1e-3  # at the start; it falls linearly to 0
    gamma: float = 0.98  # the score is not discounted, but a shorter view is less noisy
    gae_lambda: float = 0.3
    update_epochs: int = 1
    num_minibatches: int = 32  # each has whole episodes, through which a GRU's gradients flow
    clip_coef: float = 0.2
    entropy_coef: float = 0.01
    initial_std: float = 0.5  # of continuous actions, which lie in [-1, 1]
    max_grad_norm: float = 0.5


class Norm(NamedTuple):
    """The running mean and variance of the last axis."""

    mean: jax.Array
    var: jax.Array
    count: jax.Array  # of batches, which all have the same size

    def update(self, batch):
        rows = batch.reshape(-1, batch.shape[-1])
        weight, delta = 1 / (self.count + 1), rows.mean(0) - self.mean
        var = (1 - weight) * (self.var + weight * delta**2) + weight * rows.var(0)
        return Norm(self.mean + weight * delta, var, self.count + 1)

    @property
    def std(self):
        return jnp.sqrt(self.var + 1e-8)

    def __call__(self, x):
        return jnp.clip((x - self.mean) / self.std, -10, 10)


class Net(nn.Module):
    """Two hidden layers, of which the second may be a GRU, and a linear output."""

    args: Args
    size: int
    scale: float  # of the output's first weights

    @nn.compact
    def __call__(self, inputs, hidden=None):
        """Return the outputs for (T, ..., inputs), and the GRU's last state, (..., H)."""
        dense = partial(nn.Dense, kernel_init=nn.initializers.orthogonal(2**0.5))
        size = self.args.hidden_size
        x = nn.relu(dense(size)(inputs))
        if self.args.recurrent:
            gru = nn.scan(nn.GRUCell, variable_broadcast="params", split_rngs={"params": False})
            hidden, x = gru(size)(jnp.zeros_like(x[0]) if hidden is None else hidden, x)
        else:
            x = nn.relu(dense(size)(x))
        return dense(self.size, kernel_init=nn.initializers.orthogonal(self.scale))(x), hidden


def make_env(args):
    options = {"reward": args.reward, "levels": args.levels or None}
    return make(task=args.task, horizon=args.horizon or None, **options)


def make_actor(env, args):
    """Return the network that gives logits, or the means of a Gaussian."""
    space = env.action_space(env.agents[0])
    return Net(args, args.levels + space.n // args.levels if args.levels else space.shape[0], 0.01)


def choose(key, outputs, log_std, args):
    """Return a sampled action, or without a key the likeliest."""
    if not args.levels:
        return outputs + (
            0 if key is None else jnp.exp(log_std) * jax.random.normal(key, outputs.shape)
        )
    # A discrete action has two parts, a level and a symbol, and each has a head of its own.
    heads = jnp.split(outputs, [args.levels], -1)
    if key is None:
        level, symbol = (logits.argmax(-1) for logits in heads)
    else:  # By the inverse CDF, which needs one random number for each part.
        uniforms = jax.random.uniform(key, (2, *outputs.shape[:-1], 1))
        level, symbol = (
            (jax.nn.softmax(logits).cumsum(-1)[..., :-1] < uniform).sum(-1)
            for logits, uniform in zip(heads, uniforms, strict=True)
        )
    return level * heads[1].shape[-1] + symbol


def log_prob_and_entropy(outputs, log_std, actions, args):
    """A Gaussian's leave out their constant terms."""
    if not args.levels:
        errors = (actions - outputs) / jnp.exp(log_std)
        return (-(errors**2) / 2 - log_std).sum(-1), log_std.sum()
    heads = [jax.nn.log_softmax(logits) for logits in jnp.split(outputs, [args.levels], -1)]
    parts = zip(heads, jnp.divmod(actions, heads[1].shape[-1]), strict=True)
    chosen = sum((head * jax.nn.one_hot(part, head.shape[-1])).sum(-1) for head, part in parts)
    return chosen, -sum((jnp.exp(head) * head).sum(-1).mean() for head in heads)


def compute_gae(rewards, values, gamma, gae_lambda):
    """Return the generalised advantage estimates of whole episodes. All three are (T, N, R)."""
    deltas = rewards + gamma * jnp.concatenate([values[1:], jnp.zeros_like(values[:1])]) - values

    def step(later, delta):
        advantage = delta + gamma * gae_lambda * later
        return advantage, advantage

    return jax.lax.scan(step, jnp.zeros_like(deltas[0]), deltas, reverse=True)[1]


def schedule(env, args):
    """Return the environment steps in a batch, and the updates between two checkpoints."""
    batch_steps = env.episode_steps * args.num_envs
    updates = args.total_steps // batch_steps - 1  # One more batch gives the normalisers a scale.
    return batch_steps, max(updates // args.num_checkpoints, 1)


def make_train(args):
    """Return `train(key)`, which gives the actor's weights and normaliser at each checkpoint."""
    env = make_env(args)
    actor = make_actor(env, args)
    num_features = len(env.observation_names)
    num_rewards = env.num_agents if args.reward == "own" else 1
    critic = Net(args, num_rewards, 1.0)
    _, num_updates = schedule(env, args)
    gradient_steps = args.num_checkpoints * num_updates * args.update_epochs * args.num_minibatches
    adam = optax.chain(
        optax.clip_by_global_norm(args.max_grad_norm),
        optax.adam(optax.linear_schedule(args.learning_rate, 0, gradient_steps), eps=1e-5),
    )
    optimiser = optax.partition(
        {"actor": adam, "critic": adam}, {"actor": "actor", "log_std": "actor", "critic": "critic"}
    )

    def stack(by_agent):
        return jnp.stack([by_agent[agent] for agent in env.agents], 1)

    def states_of(inputs):
        return inputs.reshape(*inputs.shape[:2], -1)

    def collect_episodes(key, params, norm):
        """Play one episode in each environment. Returns arrays that start with (T, N, K)."""

        def step(carry, key):
            observations, state, hidden = carry
            action_key, env_key = jax.random.split(key)
            outputs, hidden = actor.apply(params["actor"], norm(observations)[None], hidden)
            actions = choose(action_key, outputs[0], params["log_std"], args)
            log_probs, _ = log_prob_and_entropy(outputs[0], params["log_std"], actions, args)
            by_agent = {agent: actions[:, index] for index, agent in enumerate(env.agents)}
            keys = jax.random.split(env_key, args.num_envs)
            # All episodes end together, so `step_env` saves `step`'s automatic resets.
            seen, state, rewards, _, _ = jax.vmap(env.step_env)(keys, state, by_agent)
            return (stack(seen), state, hidden), (observations, actions, log_probs, stack(rewards))

        reset_key, key = jax.random.split(key)
        observations, state = jax.vmap(env.reset)(jax.random.split(reset_key, args.num_envs))
        hidden = jnp.zeros((args.num_envs, env.num_agents, args.hidden_size))
        carry = stack(observations), state, hidden if args.recurrent else None
        return jax.lax.scan(step, carry, jax.random.split(key, env.episode_steps))[1]

    def compute_loss(params, inputs, actions, old_log_probs, advantages, targets):
        outputs, _ = actor.apply(params["actor"], inputs)
        log_probs, entropy = log_prob_and_entropy(outputs, params["log_std"], actions, args)
        ratios = jnp.exp(log_probs - old_log_probs)
        clipped_ratios = jnp.clip(ratios, 1 - args.clip_coef, 1 + args.clip_coef)
        # The team's advantage is broadcast to every member.
        policy_loss = -jnp.minimum(ratios * advantages, clipped_ratios * advantages).mean()
        values, _ = critic.apply(params["critic"], states_of(inputs))
        return policy_loss - args.entropy_coef * entropy + 0.5 * ((values - targets) ** 2).mean()

    def update(learner, key):
        params, optimiser_state, norm, value_norm = learner
        play_key, shuffle_key = jax.random.split(key)
        observations, actions, log_probs, rewards = collect_episodes(play_key, params, norm)
        inputs = norm(observations)
        # Value normalisation: the critic predicts standardised returns, whatever their scale.
        values = critic.apply(params["critic"], states_of(inputs))[0] * value_norm.std
        values += value_norm.mean
        advantages = compute_gae(rewards[..., :num_rewards], values, args.gamma, args.gae_lambda)
        value_norm = value_norm.update(advantages + values)
        standardised = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        batch = inputs, actions, log_probs, standardised, value_norm(advantages + values)

        def learn(carry, envs):
            params, optimiser_state = carry
            gradients = jax.grad(compute_loss)(params, *(array[:, envs] for array in batch))
            changes, optimiser_state = optimiser.update(gradients, optimiser_state)
            return (optax.apply_updates(params, changes), optimiser_state), None

        shuffle = jax.vmap(partial(jax.random.permutation, x=args.num_envs))
        orders = shuffle(jax.random.split(shuffle_key, args.update_epochs))
        minibatches = orders.reshape(-1, args.num_envs // args.num_minibatches)
        (params, optimiser_state), _ = jax.lax.scan(learn, (params, optimiser_state), minibatches)
        return (params, optimiser_state, norm.update(observations), value_norm), None

    def train(key):
        actor_key, critic_key, play_key, key = jax.random.split(key, 4)
        inputs = jnp.zeros((1, 1, env.num_agents, num_features))
        params = {
            "actor": actor.init(actor_key, inputs),
            "log_std": jnp.full(actor.size, jnp.log(args.initial_std), jnp.float32),
            "critic": critic.init(critic_key, states_of(inputs)),
        }
        norm, value_norm = (
            Norm(jnp.zeros(size), jnp.ones(size), jnp.zeros(()))
            for size in (num_features, num_rewards)
        )
        observations, _, _, rewards = collect_episodes(play_key, params, norm)
        returns = jax.lax.cumsum(rewards[..., :num_rewards], reverse=True)
        learner = (
            params,
            optimiser.init(params),
            norm.update(observations),
            value_norm.update(returns),
        )

        def checkpoint(learner, keys):
            learner, _ = jax.lax.scan(update, learner, keys)
            return learner, (learner[0]["actor"], learner[2])

        keys = jax.random.split(key, (args.num_checkpoints, num_updates))
        return jax.lax.scan(checkpoint, learner, keys)[1]

    return train


def checkpoints(args, trained):
    """Yield the environment steps, the weights and the deterministic policy of each checkpoint."""
    env = make_env(args)
    actor = make_actor(env, args)
    batch_steps, num_updates = schedule(env, args)

    @jax.jit
    def mappo(weights, norm, rows, hidden):
        outputs, hidden = actor.apply(weights, norm(rows)[None], hidden)
        return choose(None, outputs[0], None, args), hidden

    for index in range(args.num_checkpoints):
        weights = jax.tree.map(lambda array, index=index: array[index], trained)
        steps = batch_steps * (1 + num_updates * (index + 1))
        yield steps, weights, from_model(partial(mappo, *weights), env, recurrent=True)


def main(args):
    """Train, and then put the best checkpoint on validation episodes into the task's table."""
    out = Path(args.out)
    print(f"Training for {args.total_steps:,} steps, in one compiled call.")
    trained = jax.jit(make_train(args))(jax.random.key(args.seed))
    curve = LearningCurve(args.task)
    scored = []
    for steps, weights, policy in checkpoints(args, trained):
        scored.append((curve.log(steps, policy)["score"], weights, policy))
        print(f"{steps:>11,} steps: {scored[-1][0]:.1%} on validation episodes")
    _, weights, policy = max(scored, key=lambda entry: entry[0])
    curve.save(out / "curve.json")
    # It holds the pair that `checkpoints` plays: the actor's weights, and its `Norm`.
    (out / "actor.msgpack").write_bytes(serialization.to_bytes(weights))
    curves = [curve, args.beside] if args.beside else curve
    benchmark({"mine": policy}, tasks=args.task, curves=curves, out=out)
    print((out / "tasks.md").read_text("utf-8"))
    print(f"The table and the plot of the learning curve are in {out}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="MAPPO in JAX. Args explains these defaults.")
    for name, default in asdict(Args()).items():
        kind = {"action": "store_true"} if default is False else {"type": type(default)}
        parser.add_argument(
            "--" + name.replace("_", "-"), default=default, help=repr(default), **kind
        )
    main(Args(**vars(parser.parse_args())))
