"""Behaviour cloning: record HP, fit a network to its bids, and score the clone."""

import tempfile
from pathlib import Path

import minari
import numpy as np
import torch

from copace.agents import from_model
from copace.envs import load_scenario, parallel_env
from copace.experiments import compare, record

scenario = load_scenario("symmetric", horizon=2000)
with tempfile.TemporaryDirectory() as folder:
    recording = record(scenario, "hp-tuned", episodes=8, out=folder)
    episodes = list(minari.MinariDataset(Path(recording["path"], "data")))
observations = torch.tensor(np.concatenate([one.observations[:-1] for one in episodes])).float()
bids = torch.tensor(np.concatenate([one.actions for one in episodes])).float()

torch.manual_seed(0)
layers = torch.nn.Linear(observations.shape[1], 64), torch.nn.ReLU(), torch.nn.Linear(64, 1)
network = torch.nn.Sequential(*layers)
optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
for _ in range(1500):
    batch = torch.randint(len(bids), (256,))
    optimiser.zero_grad()
    torch.nn.functional.mse_loss(network(observations[batch]), bids[batch]).backward()
    optimiser.step()

clone = from_model(network, parallel_env(scenario, **recording["options"]))
table = compare(scenario, {"learned": clone, "hp-tuned": "hp-tuned", "constant": "constant"})
print(table)
