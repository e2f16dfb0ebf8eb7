from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from copace.agents import Pool, from_model
from copace.envs import InputError, NotApplicable, Task, vector_env
from copace.envs.jax import make
from copace.experiments import benchmark, evaluate
from copace.experiments.jobs.executors import open_executor

from helpers import constant, market, replay, short

KEY = jax.random.key(0)
TASK = Task("mine", short(horizon=20), {"observe": "own"}, apart=True, episodes=4)


def test_a_step_by_hand_and_then_a_new_episode():
    """Values of 1 against 0.25: shades of 0.5 and 0.75 make member 1 pay 0.5."""
    env = make(market(constant(1), constant(0.25), rho=1), horizon=2, reward="team")
    _, state = env.reset(KEY)
    actions = {"bidder_0": 0.0, "bidder_1": jnp.array([0.5])}
    for is_last in (False, True):
        seen, state, rewards, dones, info = env.step(KEY, state, actions)
        assert rewards == {"bidder_0": 0.5, "bidder_1": 0.5}
        assert dones == dict.fromkeys([*env.agents, "__all__"], is_last)
        assert info["paid"].tolist() == [0, 0.5]
        assert state.remaining.tolist() == [2, 2 if is_last else 1.5]
        assert env.observation_space("bidder_1").contains(seen["bidder_1"])
    assert seen["bidder_0"][env.observation_names.index("time_left")] == 1


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"scenario": replay([[1, 0.5]], [1])}, "a replay"),
        ({"scenario": "paced-rivals"}, "rivals"),
        ({"scenario": "slots"}, "slots"),
        ({"task": "auctionnet"}, "the game auctionnet"),
        ({"seats": [0], "others": "pid"}, "others"),
        ({"seats": [0], "others": "hp-equilibrium"}, "others"),
        ({"seats": [0], "others": Pool(["ip", "hp"])}, "others"),
    ],
)
def test_what_it_lacks_is_refused_by_name(arguments, named):
    with pytest.raises(NotApplicable, match=named):
        make(**arguments)


def test_bad_options_and_actions_are_named():
    with pytest.raises(InputError, match="conflicts with the task talk"):
        make(task="talk", messages=2)
    with pytest.raises(InputError, match="is float32"):
        make(dtype="float64")
    env = make(task="talk")
    with pytest.raises(InputError, match=r"bidder_0 needs an action of shape \(2,\)"):
        env.step(KEY, env.reset(KEY)[1], dict.fromkeys(env.agents, 0.0))


@pytest.mark.jax
def test_it_stays_float32_under_x64_and_a_nan_bids_nothing():
    with jax.enable_x64():
        env = make(task="strangers")
        actions = {"bidder_0": jnp.full(2, jnp.nan)}
        state = env.reset(KEY)[1]
        seen, state, rewards, _, info = env.step(KEY, state, actions)
    kinds = {leaf.dtype.name for leaf in jax.tree.leaves((seen, state, rewards, info))}
    assert (kinds, info["wins"].tolist()) == ({"float32", "int32"}, [0])


class Recurrent(nn.Module):
    @nn.compact
    def __call__(self, rows, hidden):
        hidden, outputs = nn.GRUCell(3)(
            jnp.zeros((len(rows), 3)) if hidden is None else hidden, rows
        )
        return outputs[:, 0], hidden


def models():
    """Each with whether it is recurrent."""
    weights = jax.random.normal(KEY, (8,))
    yield jax.jit(lambda rows: jnp.tanh(rows @ weights)), False
    yield nnx.Linear(8, 1, rngs=nnx.Rngs(0)), False
    params = Recurrent().init(KEY, jnp.zeros((1, 8)), None)
    yield partial(jax.jit(Recurrent().apply), params), True
    yield Recurrent().bind(params), True


def by_hand(model, is_recurrent):
    envs = vector_env(task=TASK, num_envs=4, split="test")
    observations, _ = envs.reset(seed=2306)
    hidden = None
    for _ in range(20):
        rows = observations.reshape(20, 8)
        actions, hidden = model(rows, hidden) if is_recurrent else (model(rows), None)
        observations, *_ = envs.step(np.reshape(actions, (4, 5)))
    return envs.metrics()["welfare"].mean()


@pytest.mark.jax
@pytest.mark.filterwarnings("error::UserWarning")
def test_jax_and_flax_models_are_scored_on_the_engine_here_and_in_workers():
    env = make(task=TASK, horizon=10)
    policies, expected = {}, {}
    for index, (model, is_recurrent) in enumerate(models()):
        policy = policies[f"m{index}"] = from_model(model, env, recurrent=is_recurrent)
        expected[f"m{index}"] = pytest.approx(by_hand(model, is_recurrent), rel=1e-4)
        assert evaluate(policy, TASK, split="test")["result"] == expected[f"m{index}"]
    with open_executor(workers=1) as executor:
        rows = benchmark(policies, tasks=TASK, executor=executor)["tasks"]["mine"]["policies"]
    assert {name: rows[name]["result"] for name in policies} == expected
    assert all(rows[name]["apart"] and "checked" not in rows[name]["label"] for name in policies)


@pytest.mark.jax
def test_a_snapshot_of_a_flax_module_is_not_trained_further():
    module = nnx.Linear(8, 1, rngs=nnx.Rngs(0))
    policy = from_model(module, make(task=TASK))
    before = evaluate(policy, TASK)
    module.bias[...] = jnp.full(1, -9.0)
    assert evaluate(policy, TASK) == before
