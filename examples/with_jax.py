"""Step copace from a jitted JAX loop, and train a linear policy on it with REINFORCE.

The environment runs on the host, behind `io_callback`. Everything else is one compiled function.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import io_callback

from copace.agents import from_model
from copace.envs import load_scenario, vector_env
from copace.experiments import compare

NUM_ENVS = 64
TWINS = 4  # Groups of environments that meet the same auctions, and so are each other's baseline.
NOISE = 0.2
LEARNING_RATE = 0.1

scenario = load_scenario("symmetric", horizon=2000)
envs = vector_env(
    scenario, NUM_ENVS, twins=TWINS, rotation=True, rounds_per_step=100, reward="team"
)
envs.reset(seed=0)
episode_steps = scenario.horizon // envs.options.rounds_per_step
observations_type = jax.ShapeDtypeStruct(envs.observation_space.shape, jnp.float32)
rewards_type = jax.ShapeDtypeStruct((NUM_ENVS,), jnp.float32)


def host_reset():
    return envs.reset()[0]


def host_step(actions):
    observations, rewards, *_ = envs.step(np.asarray(actions))
    return observations, rewards.astype(np.float32)


def mean_actions(weights, observations):
    return observations @ weights[:-1] + weights[-1]


@jax.jit
def update(weights, key):
    """Play one episode in every environment, and take one policy-gradient step."""

    def step(observations, key):
        means = mean_actions(weights, observations)
        actions = means + NOISE * jax.random.normal(key, means.shape)
        # `ordered` keeps the calls in order, since the environment has state.
        next_observations, rewards = io_callback(
            host_step, (observations_type, rewards_type), actions, ordered=True
        )
        return next_observations, (observations, actions, rewards)

    first = io_callback(host_reset, observations_type, ordered=True)
    keys = jax.random.split(key, episode_steps)
    _, (observations, actions, rewards) = jax.lax.scan(step, first, keys)

    returns = jax.lax.cumsum(rewards, reverse=True).reshape(episode_steps, -1, TWINS)
    advantages = (returns - returns.mean(axis=-1, keepdims=True)).reshape(episode_steps, -1)

    def policy_loss(weights):
        log_probs = -(((actions - mean_actions(weights, observations)) / NOISE) ** 2) / 2
        return -(log_probs.sum(axis=-1) * advantages).mean()

    gradient = jax.grad(policy_loss)(weights)
    return weights - LEARNING_RATE * gradient / jnp.linalg.norm(gradient)


weights = jnp.zeros(len(envs.observation_names) + 1)
for key in jax.random.split(jax.random.key(0), 40):
    weights = update(weights, key)

trained = np.asarray(weights)
policy = from_model(lambda rows: mean_actions(trained, rows), envs)
table = compare(scenario, {"learned": policy, "constant": "constant-rotated"})
print(table)
