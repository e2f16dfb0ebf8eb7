"""JaxMARL's own wrappers around the JAX environment."""

import jax
import jax.numpy as jnp
import pytest

from copace.agents import from_model
from copace.envs import InputError
from copace.envs.jax import make

from helpers import constant, market

pytestmark = pytest.mark.ecosystem
KEY = jax.random.key(0)


def lone_winner():
    """Member 0 bids 1 and member 1 nothing, so the team gets 0.75 in each of three rounds."""
    env = make(market(constant(1), constant(0.25), rho=1, horizon=3), levels=2, reward="team")
    return env, {"bidder_0": jnp.int32(1), "bidder_1": jnp.int32(0)}


def test_jaxmarl_logs_an_episodes_return():
    from jaxmarl.wrappers.baselines import LogWrapper

    inner, actions = lone_winner()
    env = LogWrapper(inner)
    _, state = env.reset(KEY)
    for _ in range(3):
        _, state, _, _, info = env.step(KEY, state, actions)
    assert info["returned_episode_returns"].tolist() == [2.25, 2.25]
    assert all(entry.shape == (2,) for entry in info.values())
    assert from_model(lambda rows: jnp.ones(len(rows), int), env).options["levels"] == 2


def test_jaxmarl_batches_it_for_q_learners_who_count_the_teams_reward_twice():
    inner, actions = lone_winner()
    from jaxmarl.wrappers.baselines import CTRolloutManager

    env = CTRolloutManager(inner, batch_size=4)
    _, state = env.batch_reset(KEY)
    batched = {agent: jnp.full(4, action) for agent, action in actions.items()}
    seen, _, rewards, _, _ = env.batch_step(KEY, state, batched)
    assert (env.max_action_space, seen["__all__"].shape) == (2, (4, 24))
    assert rewards["__all__"].tolist() == [1.5] * 4
    with pytest.raises(InputError, match="cannot reproduce what CTRolloutManager does"):
        from_model(lambda rows: rows[:, 0], env)
