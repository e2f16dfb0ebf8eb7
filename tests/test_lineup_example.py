"""examples/auctionnet_lineup.py, on a mock checkout. A study checks it against the real one."""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from copace.agents import from_strategy
from copace.envs import Task, auctionnet
from copace.envs.tasks.lookup import find_game
from copace.experiments import play_auctionnet

from helpers import ROOT

MOCK = """
import torch

class {name}:
    base_action, last_remaining_budget = 15, 100
    normalize_dict = {{13: {{"min": 0, "max": 20000}}}}

    def __init__(self, episode=0):
        if "Pid" not in "{name}":
            self.model = torch.jit.load(__file__ + ".pt")
"""


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)
    example = importlib.import_module("auctionnet_lineup")
    layer = torch.nn.Linear(16, 1)  # Alpha is 40 + 30 x the recent price + 50 x the scaled count.
    layer.weight.data = torch.zeros(1, 16).index_put_(
        (torch.tensor([0, 0]), torch.tensor([8, 13])), torch.tensor([30.0, 50.0])
    )
    layer.bias.data.fill_(40)
    model = torch.jit.trace(layer, torch.zeros(1, 16))
    (folder := Path("checkout/simul_bidding_env/strategy")).mkdir(parents=True)
    for name, path in example.CLASSES.items():
        module, _, kind = path.partition(".")
        (folder / f"{module}.py").write_text(MOCK.format(name=kind))
        if name != "BCQ":
            model.save(folder / f"{module}.py.pt")
    yield example
    for name in [name for name in sys.modules if name.startswith("simul_bidding_env")]:
        del sys.modules[name]


def test_a_missing_file_is_named_and_a_stand_in_is_shown(example):
    with pytest.raises(SystemExit, match=r"BCQ .*bcq_bidding_strategy.py.pt.* --stand-ins, CQL"):
        example.strategies("checkout")
    others = example.lineup(example.strategies("checkout", stand_ins=True))
    game = find_game(task=Task("lineup", auctionnet.market(), seats="rotating", others=others))
    assert "CQL as a stand-in for BCQ" in game.notes(None)[0]


def test_a_batched_network_bids_as_its_class_would_on_a_full_day(example):
    class ByHand:
        def bidding(self, tick, pvalues, sigmas, pvalue_info, bids, results, shown, prices):
            first_three = np.mean([part.mean() for part in prices[:3]]) if tick else 0
            return (40 + 30 * first_three + 50 * len(pvalues) / 20000) * pvalues

    batched = example.lineup(example.strategies("checkout", stand_ins=True))[1]
    ours, theirs = (
        play_auctionnet([policy] + ["field"] * 47, days=1, opportunities=500_000)["cost"][0]
        for policy in (batched, from_strategy(ByHand))
    )
    assert 0 < ours == pytest.approx(theirs, rel=1e-4)
