"""A copy is scored only if it acts as the original does, and the check leaves no trace."""

import contextlib
import functools
import logging
import os
import random
import sys
import threading
import time
import weakref
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import MappingProxyType, SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest

from copace.agents import Policy, from_model, from_strategy
from copace.agents.copies import checkpoint
from copace.agents.copies.copier import FOR_MEMBERS, Copier
from copace.baselines.entrants import Source, find_policy
from copace.envs import InputError, Task, vector_env
from copace.envs.tasks.lookup import find_game
from copace.experiments import benchmark, compare, evaluate, play_auctionnet, record
from copace.experiments.benchmarking.packing import Packed

from helpers import constant, market, short

OWN = {"observe": "own"}
APART = Task("apart", short(), OWN, apart=True, episodes=4)
JOINT = Task("joint", short(), OWN, episodes=4)
# A lone bidder wins 1 for nothing. Two who both bid their value win nothing.
COINS = Task("coins", market(constant(1), constant(0), rho=1, horizon=400), OWN, apart=True)


def result(policy, task=APART, episodes=4):
    return evaluate(policy, task, split="test", episodes=episodes)["result"]


def row_of(policy, task=APART):
    return compare(task=task, policies={"it": policy}, episodes=4).summary["policies"]["it"]


def smooth(memory, observations):
    memory["mean"] = 0.9 * memory.get("mean", 0) + 0.1 * observations[..., 0]
    return 4 * memory["mean"] - 1 + 0.5 * observations[..., 0]


class Plain(Policy):
    def __init__(self):
        self.memory = {}

    def act(self, observations, info):
        return smooth(self.memory, observations)


class Coin(Policy):
    def __init__(self, draw):
        self.draw = draw

    def act(self, observations, info):
        shape = observations.shape[:2]
        return np.sign(np.reshape([self.draw() for _ in range(np.prod(shape))], shape) - 0.5)


def torch_draws():
    torch = pytest.importorskip("torch")
    return functools.partial(
        lambda generator: torch.rand(1, generator=generator).item(),
        torch.Generator().manual_seed(1),
    )


def view_of_a_tensor():
    return View(pytest.importorskip("torch").zeros)


DRAWS = {
    "generator": lambda: np.random.default_rng(1).random,
    "legacy": lambda: np.random.RandomState(1).rand,
    "python": lambda: random.Random(1).random,
    "torch": torch_draws,
}


@pytest.mark.parametrize("is_model", [False, True])
@pytest.mark.parametrize("kind", DRAWS)
def test_members_draw_apart_and_a_seeded_policy_repeats_itself(kind, is_model):
    def policy():
        coin = Coin(DRAWS[kind]())
        model = lambda rows: coin.act(rows[:, None], None)[:, 0]  # noqa: E731
        return from_model(model, vector_env(task=COINS)) if is_model else coin

    # Exactly one of two fair coins shows heads half the time. With common draws, never.
    first = policy()
    assert result(first, COINS) == pytest.approx(0.5, abs=0.05)
    assert result(first, COINS) == result(policy(), COINS)


def test_each_batch_of_a_recording_has_new_draws():
    task = Task("mine", short(horizon=20), OWN, apart=True)
    coin = Coin(DRAWS["generator"]())
    path = record(task=task, policy=coin, episodes=32, out="out", format="arrays")["path"]
    actions = np.load(Path(path, "actions.npy")).reshape(32 * 5, 20)
    assert len(np.unique(actions, axis=0)) == 32 * 5


def by_setdefault(observations, info):
    return smooth(globals().setdefault("made_in_play", {}), observations)


class CachedStatic(Policy):
    @staticmethod
    @functools.cache
    def memory():
        return {}

    def act(self, observations, info):
        return smooth(self.memory(), observations)


class Weak(Plain):
    def __init__(self):
        super().__init__()
        self.owner = weakref.ref(self)

    def act(self, observations, info):
        return smooth(self.owner().memory, observations)


class View(Policy):
    def __init__(self, zeros=np.zeros):
        self.buffer = zeros((2, 4, 1))
        self.latest = self.buffer[0]

    def act(self, observations, info):
        self.buffer[0] *= 0.9
        np.asarray(self.buffer)[0] += 0.1 * observations[..., 0]
        return 4 * np.asarray(self.latest) - 1 + 0.5 * observations[..., 0]


class Slotted(Policy):
    class Memory:
        __slots__ = ("mean",)

    memory = Memory()

    def act(self, observations, info):
        memory = {"mean": getattr(self.memory, "mean", 0)}
        actions = smooth(memory, observations)
        self.memory.mean = memory["mean"]
        return actions


class Locked(Plain):
    def __init__(self):
        super().__init__()
        self.lock = threading.Lock()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "policy", [by_setdefault, CachedStatic, Weak, View, view_of_a_tensor, Slotted, Locked]
)
def test_memory_that_a_deep_copy_gets_wrong_is_each_members_own(policy):
    row = row_of(policy() if policy is view_of_a_tensor else policy)
    assert row["utility"] == pytest.approx(row_of(Plain)["utility"], rel=1e-4)
    assert (row["apart"], row["label"]) == (True, "")
    assert "made_in_play" not in globals()
    assert not CachedStatic.memory.cache_info().currsize
    assert not hasattr(Slotted.memory, "mean")


class Weights(NamedTuple):
    table: Mapping

    def __call__(self, rows):
        return 0 * rows[:, 0] + self.table["action"]


@pytest.mark.filterwarnings("error")
def test_a_named_tuple_and_a_read_only_mapping_are_copied():
    weights = Weights(MappingProxyType({"action": 0.5}))
    policy = from_model(lambda rows: weights(rows), vector_env(task=APART))
    assert result(policy) == result(lambda _, info: 0 * info["value"] + 0.5)


def test_a_worker_gets_pythons_own_classes():
    held = SimpleNamespace(kind=list[int])
    packed = Packed(find_game(task=JOINT), Source(policy=lambda _, info: (held, info["value"])[1]))
    (cell,) = packed.unpack()[1].policy.__closure__
    assert (type(cell.cell_contents), cell.cell_contents) == (SimpleNamespace, held)


def test_an_ordinary_policy_is_a_deep_copy_of_the_users_own_class():
    copier = Copier(Plain(), lambda policy: [policy.act(np.ones((1, 1, 1)), None)])
    assert (copier.methods[0], type(copier.copy())) == (FOR_MEMBERS[0], Plain)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", [APART, JOINT])
@pytest.mark.parametrize("arguments", [(), ("name",)])
def test_a_model_in_a_cache_is_the_trained_one(task, arguments):
    load = functools.cache(
        (lambda name: np.array([-1.0])) if arguments else lambda: np.array([-1.0])
    )
    load(*arguments)[0] = -0.2

    def policy(observations, info):
        return 0 * info["value"] + load(*arguments)[0]

    assert result(policy, task) == result(lambda _, info: 0 * info["value"] - 0.2, task) > 0


def test_a_snapshot_is_not_trained_further_or_else_it_says_so():
    load = functools.cache(lambda: np.array([-0.2]))
    load()
    snapshot = from_model(lambda rows: 0 * rows[:, 0] + load(), vector_env(task=JOINT))
    before = result(snapshot, JOINT)
    load()[0] = 0.9
    assert result(snapshot, JOINT) == before

    by_name = functools.cache(lambda name: np.array([-1.0]))
    by_name("mine")[0] = -0.2
    with pytest.warns(UserWarning, match="its copy acts differently, so further training"):
        live = from_model(lambda rows: 0 * rows[:, 0] + by_name("mine"), vector_env(task=JOINT))
    assert result(live, JOINT) == before


class Forgetful(Plain):
    """Its copies lose what it has learned."""

    def __init__(self):
        super().__init__()
        self.learned = 0.3

    def __getstate__(self):
        return vars(self) | {"learned": 0}

    def act(self, observations, info):
        return super().act(observations, info) + self.learned


def test_without_a_true_copy_the_original_plays_or_it_is_refused():
    with pytest.warns(UserWarning, match="played itself, since its copy acts differently"):
        alone = result(Forgetful(), JOINT)
    assert alone == result(lambda *step, plain=Plain(): plain.act(*step) + 0.3, JOINT)  # noqa: B008
    with pytest.raises(InputError, match=r"its copy acts differently\. Write a Policy class"):
        result(Forgetful())
    with pytest.raises(InputError, match="cannot be sent to workers, as its copy acts differently"):
        benchmark([Forgetful()], tasks=JOINT)


def test_members_who_talk_through_a_library_are_refused(monkeypatch):
    monkeypatch.setattr(np, "last_value", 0, raising=False)

    def listens(observations, info):
        heard, np.last_value = np.last_value, observations[..., 0]
        return observations[..., 0] - heard

    with pytest.raises(InputError, match="a member's actions change with the others' rows"):
        result(listens)


def test_a_model_that_reads_across_rows_is_not_said_to_see_only_itself():
    pytest.importorskip("torch")
    from stable_baselines3 import PPO
    from stable_baselines3.common.torch_layers import FlattenExtractor

    from copace.agents.sb3 import SB3VecEnv

    class Centred(FlattenExtractor):
        def forward(self, rows):
            return rows - rows.mean(dim=0)

    envs = SB3VecEnv(vector_env(task=JOINT))
    for extractor, is_apart in ((FlattenExtractor, True), (Centred, False)):
        model = PPO(
            "MlpPolicy", envs, policy_kwargs={"features_extractor_class": extractor}, seed=0
        )
        assert row_of(from_model(model, envs), JOINT)["apart"] == is_apart


def test_the_table_says_when_a_check_cannot_decide():
    def fresh(observations, info):
        return np.random.default_rng().random(observations.shape[:2])

    note = "its copies are not checked, as it does not act the same way twice"
    assert row_of(fresh)["label"] == note
    assert benchmark([fresh], tasks=JOINT)["tasks"]["joint"]["policies"]["fresh"]["label"] == note
    with pytest.warns(UserWarning, match=note):
        result(fresh, JOINT)


def test_global_generators_are_no_obstacle_to_a_check():
    torch = pytest.importorskip("torch")

    def draws_as_needed(observations, info):
        np.random.random(int(observations[..., 0].sum() * 100))
        return np.random.random(observations.shape[:2]) * random.random() * torch.rand(1).item()

    assert (row_of(draws_as_needed)["apart"], row_of(draws_as_needed)["label"]) == (True, "")


@pytest.mark.parametrize("task", [APART, JOINT])
def test_a_check_leaves_no_trace(task, capsys, caplog):
    torch = pytest.importorskip("torch")
    log, counts, weights = [], {"calls": 0}, np.zeros(1)
    generator = np.random.default_rng(0)
    network = torch.nn.BatchNorm1d(8)

    def policy(observations, info):
        log.append(1)
        print("step")
        logging.getLogger("mine").warning("step")
        counts["calls"] += 1
        weights[:] += generator.random()
        network(torch.tensor(observations).flatten(0, 1))
        return 0 * info["value"]

    result(policy, task)
    calls = 30 * (5 if task.apart else 1)
    assert len(log) == capsys.readouterr().out.count("step") == len(caplog.records) == calls
    assert (counts["calls"], weights[0], network.num_batches_tracked) == (0, 0, 0)
    assert generator.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize("interrupted", range(1, 400, 37))
def test_an_interrupt_anywhere_in_a_check_leaves_the_original_as_it_was(interrupted):
    first, second = np.zeros(1), {}

    def policy(observations, info):
        first[:] += 1
        second["mean"] = 1
        return 0 * info["value"]

    def interrupt(frame, event, argument):
        nonlocal interrupted
        if first[0] or second:  # From the moment at which the original has been called.
            interrupted -= frame.f_code.co_filename == checkpoint.__file__ or interrupted % 5 == 0
            if not interrupted:
                sys.setprofile(None)
                raise KeyboardInterrupt

    sys.setprofile(interrupt)
    with contextlib.suppress(KeyboardInterrupt):
        result(policy)
    sys.setprofile(None)
    assert (first[0], second) == (0, {})


def project(name, **files):
    for module, text in files.items():
        Path(name).mkdir(exist_ok=True)
        Path(name, f"{module}.py").write_text(text)
    return Path(name).absolute()


def test_threads_neither_mix_their_copies_nor_see_the_users_globals_change(monkeypatch):
    code = "steps = 0\ndef warm_up():\n    global steps\n    steps += 1\n    return steps / 30"
    monkeypatch.syspath_prepend(project("threads", warming=code))
    import warming

    def policy(observations, info):
        time.sleep(0)  # Lets another thread run.
        return 0 * info["value"] + warming.warm_up() - 1

    expected = result(lambda observations, info: (info["round"] + 1) / 30 - 1)
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(result, [policy] * 6)) == [expected] * 6
    assert warming.steps == 0


def test_a_worker_gets_what_was_loaded_into_any_of_the_users_modules(monkeypatch):
    folder = project(
        "loaded",
        weights="import numpy as np\nshade = np.array([-0.8])",
        loads="import weights\nweights.shade[:] = -0.1\n"
        "policy = lambda _, info: 0 * info['value'] + weights.shade",
    )
    monkeypatch.syspath_prepend(folder)
    game = find_game(task=JOINT)
    packed = Packed(game, find_policy("loads:policy", game))
    del sys.modules["weights"], sys.modules["loads"]  # As in a new process.
    assert packed.unpack()[1].policy(None, {"value": 1}) == -0.1


def test_a_worker_refuses_a_copy_that_acts_differently_there(monkeypatch):
    monkeypatch.setenv("SHADE", "0.5")
    source = Source(policy=lambda _, info: 0 * info["value"] + float(os.getenv("SHADE")))
    packed = Packed(find_game(task=JOINT), source)
    monkeypatch.setenv("SHADE", "-1")
    with pytest.raises(InputError, match="its copy in a worker acts differently"):
        packed.unpack()


class Pacer:
    def __init__(self, memory=None):
        self.memory = {} if memory is None else memory

    def reset(self):
        self.memory["first budget"] = self.budget

    def bidding(self, tick, pvalues, *histories):
        return self.cpa * pvalues * self.remaining_budget / self.memory["first budget"]


@pytest.mark.parametrize("build", [functools.partial(Pacer, {}), lambda agent=Pacer(): agent])  # noqa: B008
def test_a_strategys_days_and_seats_do_not_mix_through_one_object(build):
    def costs(build):
        policies = [from_strategy(build, opportunities=10_000)] * 3 + ["fixed"] * 45
        return play_auctionnet(policies, days=2, opportunities=10_000)["cost"].to_list()

    assert costs(build) == costs(Pacer)
