"""Copies of torch's modules. The folder's other tests also run on a Python that has no torch."""

import gc

import pytest

from copace.agents import from_model
from copace.baselines.entrants import Source
from copace.envs import Task, vector_env
from copace.envs.tasks.lookup import find_game
from copace.experiments import compare, evaluate
from copace.experiments.benchmarking.packing import Packed

from helpers import short

torch = pytest.importorskip("torch")
MARKET = short()
JOINT = Task("joint", MARKET, {"observe": "own"}, episodes=4)


def row_of(policy):
    return compare(MARKET, {"it": policy}, episodes=2, split="test", apart=True).summary[
        "policies"
    ]["it"]


def result(policy, task):
    return evaluate(policy, task, split="test")["result"]


class Normaliser(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.tensor(0.25))  # Learned, and wiped by reset().
        self.register_buffer("steps", torch.tensor(7.0))  # Memory, in mid-episode.
        self.gain = torch.nn.Parameter(torch.tensor(0.5))

    def reset(self):
        self.mean.zero_(), self.steps.zero_(), self.gain.zero_()

    def forward(self, rows):
        self.steps += 1
        return self.gain * (rows[:, 0] - self.mean) - self.steps / 100

    def act(self, rows):
        return self(torch.tensor(rows)).detach().numpy()


@pytest.mark.parametrize("form", [lambda net: net, torch.nn.Sequential, lambda net: net.act])
def test_a_models_reset_clears_its_memory_and_not_what_it_has_learned(form):
    def by_hand(observations, info):
        return 0.5 * (observations[..., 0] - 0.25) - (info["round"] + 1) / 100

    policy = from_model(form(Normaliser()), vector_env(task=JOINT))
    assert result(policy, JOINT) == pytest.approx(result(by_hand, JOINT), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_torchscript_module_is_copied():
    network = torch.jit.script(torch.nn.Linear(12, 1))
    assert row_of(from_model(network, vector_env(MARKET)))["apart"]


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize("how", ["script", "trace"])
def test_a_function_of_a_torchscript_module_keeps_the_weights_that_it_had(how):
    layer = torch.nn.Linear(12, 1)
    torch.nn.init.zeros_(layer.weight)
    torch.nn.init.ones_(layer.bias)
    network = torch.jit.script(layer) if how == "script" else torch.jit.trace(layer, torch.ones(12))
    policy = from_model(lambda rows: network(torch.tensor(rows)).detach(), vector_env(MARKET))
    network.bias.data.fill_(-1)  # It would now never bid.
    assert row_of(policy)["welfare"] == row_of("truthful")["welfare"] > 0


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_a_torchscript_module_can_be_sent_to_a_worker():
    network = torch.jit.script(torch.nn.Linear(12, 1))
    expected = row_of(from_model(network, vector_env(MARKET)))["welfare"]
    packed = Packed(find_game(MARKET), Source(policy=from_model(network, vector_env(MARKET))))
    gc.collect()  # While the original lives, unpickling would only copy it.
    assert row_of(packed.unpack()[1].policy)["welfare"] == expected
