"""The numba engine's draws, fed to the JAX step, give the same episodes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from copace.baselines import HP
from copace.baselines.tasks.strangers import LANGUAGES
from copace.envs import Task
from copace.envs.coalition.seats import whole_market
from copace.envs.core import rules
from copace.envs.interfaces.vector import CoalitionVectorEnv
from copace.envs.jax import make
from copace.envs.jax.draws import Draws, markets_of
from copace.envs.sampling.hashing import ORDER, uniforms
from copace.envs.sampling.sampler import OUTSIDE, TIE_BREAK, VALUES
from copace.envs.tasks.builtin import TASKS

from helpers import constant, market, short

pytestmark = pytest.mark.jax
EPISODES = 4
HALVES = {"kind": "empirical", "values": [0, 0.25, 0.5, 1]}  # Exact in float32, and often tied.
TIES = market(HALVES, HALVES, count=3, rho=0.0625, horizon=64)
GUEST = Task("guest", short("fair", 120), seats=[3, 1], others="cp", scored="seats")
CASES = {
    **{name: {"task": name} for name in (*TASKS, "strangers")},
    "levels": {"task": "talk", "levels": 11, "horizon": 200, "reward": "own"},
    "own gains": {"task": "fair", "horizon": 1000, "reward": "own"},
    "ties": {"scenario": TIES, "levels": 3, "messages": 2, "feedback": "public"},
    "ties at the first price": {
        "scenario": TIES.replace(auction="first", reserve=0.25),
        "levels": 3,
    },
    "ties under rotation": {"scenario": TIES, "levels": 3, "rotation": True},
    "money": {"scenario": short("asymmetric-example", 90), "action": "bid", "max_shade": 1.5},
    "soft": {"scenario": short("reserve", 90), "budget": "soft", "reward": "team"},
    "a short last step": {
        "scenario": short("sudden-shift", 50),
        "rounds_per_step": 7,
        "feedback": "public",
        "messages": 3,
    },
    "drift": {"scenario": short("daily-cycle", 90), "feedback": "public"},
    "a return target": {"scenario": short("return-on-spend", 90), "max_shade": 2},
    "alone": {"scenario": market(count=1), "messages": 2, "feedback": "public"},
    "ip": {"scenario": short("asymmetric", 300), "seats": [4, 0], "others": "ip", "budget": "soft"},
    "cp": {"task": GUEST},
    "hp": {"scenario": short(horizon=300), "seats": [2], "others": HP(2, 0.3), "messages": 2},
    "hp under rotation": {
        "scenario": short("asymmetric-budgets", 300),
        "seats": [0],
        "others": "hp-tuned",
        "rotation": True,
        "rounds_per_step": 4,
    },
    "tied cp": {"scenario": TIES, "seats": [0], "others": HP(0, 1), "levels": 3},
    "deaf among strangers": {
        "scenario": short(horizon=90),
        "seats": [1],
        "others": "strangers",
        "rounds_per_step": 3,
    },
}


def places_of(keys, rounds, members):
    """Each member's place after the shuffle of each round: (episodes, rounds, members)."""
    places = np.zeros((len(keys), len(rounds), members), np.int32)
    for index, now in enumerate(rounds):
        for episode, draws in enumerate(uniforms(keys, now, range(ORDER, ORDER + members)).T):
            order = []
            for member, draw in enumerate(draws):
                order.append(member)
                swap = int(draw * (member + 1))
                order[member], order[swap] = order[swap], member
            places[episode, index] = np.argsort(order)
    return places


def draws_of(engine, rounds):
    """Those of rounds -2 to `rounds` - 1, with the episodes as the first axis."""
    block = engine.draws(0, rounds + 2).transpose(2, 0, 1).astype(np.float32)
    own = np.pad(block[:, :rounds], [(0, 0), (2, 0), (0, 0)])
    places = np.zeros((EPISODES, rounds + 2, engine.members), np.int32)
    if engine.options.messages:
        places[:, 1:] = places_of(engine.episodes["key"], range(rounds + 1), engine.members)
    return Draws(own[..., OUTSIDE], own[..., TIE_BREAK], places, block[..., VALUES:])


def partners_of(env, envs):
    if env.game.others == "strangers":
        return LANGUAGES[envs.game.partners.policies[0]._languages[:, 0]]
    keys = jax.random.split(jax.random.key(0), EPISODES)
    return jax.vmap(env.reset)(keys)[1].partners


@pytest.mark.parametrize("case", CASES)
def test_whole_episodes_are_the_same(case):
    env = make(**CASES[case])
    envs = CoalitionVectorEnv(env.game, EPISODES, **env.options.settings())
    envs.action_space.seed(0)
    first, _ = envs.reset(seed=0)
    engine = whole_market(envs.engine)
    rounds, steps = env.options.rounds_per_step, env.episode_steps
    draws = draws_of(engine, steps * rounds)
    markets, partners = markets_of(env.scenario, engine.episodes), partners_of(env, envs)
    actions = np.array([envs.action_space.sample() for _ in range(steps)])
    observations, rewards, terminated, _, infos = zip(*map(envs.step, actions), strict=True)

    def stack(by_agent):
        return jnp.stack([by_agent[agent] for agent in env.agents])

    def episode(market, partners, draws, actions):
        def step(state, inputs):
            by_agent = dict(zip(env.agents, inputs[0], strict=True))
            seen, state, rewards, dones, info = env.transition(state, by_agent, inputs[1])
            return state, (stack(seen), stack(rewards), dones["__all__"], info)

        start = env.start(market, jax.tree.map(lambda rows: rows[:2], draws), partners)
        by_step = jax.tree.map(lambda rows: rows[2:].reshape(steps, rounds, *rows.shape[1:]), draws)
        return stack(env.get_obs(start)), *jax.lax.scan(step, start, (actions, by_step))

    play = jax.jit(jax.vmap(episode, (0, 0, 0, 1), (0, 0, 1)))
    our_first, state, (seen, our_rewards, dones, info) = play(markets, partners, draws, actions)

    def assert_close(ours, theirs, atol=2e-4):
        np.testing.assert_allclose(ours, np.broadcast_to(theirs, ours.shape), 2e-4, atol)

    assert_close(our_first, first)
    # With a budget almost gone, its pace magnifies float32's rounding near an episode's end.
    assert_close(seen[: steps * 9 // 10], observations[: steps * 9 // 10], 2e-3)
    is_pace = ["pace" in name for name in env.observation_names]
    assert_close(seen[..., ~np.array(is_pace)], np.array(observations)[..., ~np.array(is_pace)])
    assert_close(our_rewards, np.reshape(rewards, (steps, EPISODES, -1)))
    assert np.array_equal(dones, terminated)
    for key, entry in info.items():
        assert_close(entry, [step[key] for step in infos])
    ledger = engine.market.ledger.transpose(0, 2, 1)
    assert np.array_equal(state.wins, ledger[rules.WINS])
    assert state.wins.sum() > 0
    assert_close(state.value_won, ledger[rules.VALUE])
    assert_close(state.spend, ledger[rules.SPEND])
    assert_close(state.remaining / markets.budgets, ledger[rules.REMAINING] / ledger[rules.BUDGET])
    if "ties" in case:
        assert (state.remaining == 0).any()


@pytest.mark.parametrize("auction", ["first", "second"])
def test_no_budget_is_passed_in_float32(auction):
    """Thousands of small payments, from budgets that float32 cannot hold exactly."""
    scenario = market(outside=constant(0.0123), rho=0.0011, horizon=3000, auction=auction)
    env = make(scenario, action="bid")

    def episode(key):
        def step(state, key):
            bids = 0.0123 + 0.001 * jax.random.uniform(key, (2,))
            _, state, _, _, info = env.step_env(
                key, state, dict(zip(env.agents, bids, strict=True))
            )
            return state, info["paid"]

        return jax.lax.scan(step, env.reset(key)[1], jax.random.split(key, 3000))

    state, paid = jax.vmap(episode)(jax.random.split(jax.random.key(0), 256))
    totals = np.asarray(paid, np.float64).sum(axis=1)
    assert 0.0011 * 3000 - 0.0134 < totals.min() <= totals.max() <= 0.0011 * 3000
    assert (state.remaining >= 0).all()
    assert (state.spend <= state.market.budgets).all()
