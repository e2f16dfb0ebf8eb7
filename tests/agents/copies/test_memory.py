"""However a policy keeps its memory, each decentralised member has its own."""

import copy
import functools
import pickle
import sys
from pathlib import Path

import cloudpickle
import gymnasium
import numpy as np
import pytest

from copace.agents import Policy, from_model
from copace.envs import vector_env
from copace.experiments import compare

from helpers import short

MARKET = short("asymmetric", horizon=40)


class Agent:
    """Bids only if its value has risen since the last call, so a shared memory changes its play."""

    def __init__(self):
        self.values = []

    def act(self, observations, info=None):
        return rises(self.values, observations)


def rises(values, observations):
    values.append(observations[..., 0])
    is_start = (observations[..., 1] == 1).all()
    return np.where(is_start or values[-1] > values[-2], 1.0, -1.0) + 0 * values[-1]


class Reference(Agent, Policy):
    act = Agent.act


def row_of(policy, **more):
    arguments = {"episodes": 2, "apart": True, "split": "test"} | more
    return compare(MARKET, {"mine": policy}, **arguments).summary["policies"]["mine"]


@pytest.fixture(scope="module")
def expected():
    """From a plain loop with five agents."""
    envs = vector_env(MARKET, 2, split="test")
    agents = [Agent() for _ in range(5)]
    observations, _ = envs.reset(seed=0)
    total = 0
    for _ in range(MARKET.horizon):
        actions = [agent.act(observations[:, member]) for member, agent in enumerate(agents)]
        observations, rewards, *_ = envs.step(np.column_stack(actions))
        total += rewards.mean(axis=0) / MARKET.horizon
    return pytest.approx(total, rel=1e-6)


def closure():
    agent = Agent()
    return lambda observations, info: agent.act(observations)


def rebinding_closure():
    values = ()

    def policy(observations, info):
        nonlocal values
        recent = list(values)
        actions = rises(recent, observations)
        values = tuple(recent)
        return actions

    return policy


def default_argument():
    return lambda observations, info, values=[]: rises(values, observations)


def function_attribute():
    def policy(observations, info):
        if not hasattr(policy, "agent"):
            policy.agent = Agent()
        return policy.agent.act(observations)

    return policy


def class_attribute():
    class Mine(Policy):
        values = []  # noqa: RUF012

        def act(self, observations, info):
            return rises(self.values, observations)

    return Mine


def late_class_attribute():
    class Base(Policy):
        @property
        def agent(self):
            if not hasattr(type(self), "singleton"):
                type(self).singleton = Agent()
            return self.singleton

    class Mine(Base):
        def act(self, observations, info):
            return self.agent.act(observations)

    return Mine()


def cached_singleton():
    get_agent = functools.cache(lambda: Agent())
    return lambda observations, info: get_agent().act(observations)


def builtin_method():
    memory = {}
    remember = memory.setdefault
    return lambda observations, info: (
        remember("agent", Agent()) and memory["agent"].act(observations)
    )


def aliased_log():
    """One name is only added to, but the list is read through another."""
    log = []

    def policy(values, observations, info):
        log.append(observations[..., 0])
        return rises(values[:-1], observations)

    return functools.partial(policy, log)


def trained_network():
    torch = pytest.importorskip("torch")
    network = torch.nn.Linear(1, 1)
    network.last_output = network(torch.ones(1))  # copy.deepcopy refuses it.
    network.agent = Agent()
    return lambda observations, info: network.agent.act(observations)


def model_function():
    values = []
    return from_model(lambda rows: rises(values, rows), vector_env(MARKET))


def model_class_attribute():
    class Model:
        values = []  # noqa: RUF012

        def __call__(self, rows):
            return rises(self.values, rows)

    return from_model(Model(), vector_env(MARKET))


@pytest.mark.parametrize(
    "make",
    [
        Reference,
        closure,
        lambda: Agent().act,
        lambda: functools.partial(closure()),
        lambda: pytest.importorskip("torch").no_grad()(closure()),
        rebinding_closure,
        default_argument,
        function_attribute,
        class_attribute,
        late_class_attribute,
        cached_singleton,
        builtin_method,
        aliased_log,
        trained_network,
        model_function,
        model_class_attribute,
    ],
)
def test_each_member_has_its_own_memory(make, expected):
    row = row_of(make())
    assert row["utility"] == expected
    assert row["apart"]


MODULE = """
import numpy as np
from copace.agents import Policy

last = None

def by_global(observations, info=None):
    global last
    value = observations[..., 0]
    is_start = (observations[..., 1] == 1).all()
    actions = np.where(is_start or value > last, 1.0, -1.0) + 0 * value
    last = value
    return actions

class ByMethod(Policy):
    def act(self, observations, info):
        return by_global(observations)

def by_import(observations, info):
    import {name}
    return {name}.by_global(observations)
"""


@pytest.mark.parametrize(
    ("name", "folder"),
    [
        *((name, "project") for name in ("by_global", "ByMethod", "by_import", "as_model")),
        *((name, "site-packages") for name in ("by_global", "ByMethod")),
    ],
)
def test_each_member_has_its_own_globals(name, folder, expected, monkeypatch):
    module = f"memory_{name.lower()}_{folder[0]}"
    Path(folder).mkdir()
    Path(folder, f"{module}.py").write_text(MODULE.format(name=module))
    monkeypatch.syspath_prepend(Path(folder).absolute())
    policy = f"{module}:{name}"
    if name == "as_model":
        function = __import__(module).by_global
        policy = from_model(function, vector_env(MARKET))
        one_each = from_model([function] * 5, vector_env(MARKET))
        assert row_of(one_each, apart=False)["utility"] == expected
    assert row_of(policy)["utility"] == expected
    assert sys.modules[module].last is None


def test_each_member_has_its_own_globals_in_a_notebook(expected):
    cell = {"__name__": "__main__"}
    exec(MODULE.format(name="numpy"), cell)
    assert row_of(cell["by_global"])["utility"] == expected


def test_models_for_each_member_do_not_share_an_empty_list(expected):
    values = []
    row = row_of(
        from_model([lambda rows: rises(values, rows)] * 5, vector_env(MARKET)), apart=False
    )
    assert (row["utility"], row["apart"], values) == (expected, True, [])


def test_what_cannot_be_copied_is_named_and_nothing_is_claimed():
    def remember():
        agent = Agent()
        observations = yield
        while True:
            observations = yield agent.act(observations)

    memory = remember()
    next(memory)
    with pytest.warns(UserWarning, match="generator cannot be copied"):
        table = compare(MARKET, {"mine": lambda rows, info: memory.send(rows)}, apart=True)
    row = table.summary["policies"]["mine"]
    assert (row["apart"], row["label"]) == (
        False,
        "members share what cannot be copied (generator)",
    )
    assert "sees only itself" not in str(table)


def test_a_policy_that_declines_to_be_copied_is_not_called_decentralised():
    class Single(Reference):
        def __deepcopy__(self, memo):
            return self

    with pytest.warns(UserWarning, match="Single cannot be copied"):
        assert not row_of(Single())["apart"]


def test_logs_and_files_stay_the_users_and_a_file_is_not_written_by_a_check():
    draws = []
    random = np.random.default_rng(0)
    with Path("log.txt").open("w") as file:

        def policy(observations, info):
            draw = random.random()
            draws.append(draw)
            print(draw, file=file)
            return np.full(observations.shape[:2], draw)

        assert row_of(policy)["label"] == "its copies are not checked, as it holds an open file"
    assert len(set(draws)) == len(Path("log.txt").read_text().split()) == 5 * MARKET.horizon


@pytest.mark.parametrize("make", [closure, class_attribute, Reference])
def test_a_seat_does_not_share_memory_with_the_same_policy_beside_it(make):
    policy = make()
    separate = row_of(make(), apart=False, seat=1, others=make())
    assert row_of(policy, apart=False, seat=1, others=policy) == separate


def test_an_environment_with_isolated_opponents_can_be_copied_in_mid_episode():
    def play(envs):
        return [envs.step(np.zeros((2, 1)))[1].tolist() for _ in range(20)]

    envs = gymnasium.make_vec("copace/Seat-v0", 2, task="private", others=rebinding_closure())
    envs.reset(seed=0)
    play(envs)
    copies = [copy.deepcopy(envs), pickle.loads(cloudpickle.dumps(envs))]
    assert [play(duplicate) for duplicate in copies] == [play(envs)] * 2
