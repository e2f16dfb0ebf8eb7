"""Small markets, and ways to drive them, shared by the tests."""

import contextlib
import io
import json
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from copace.agents import Team
from copace.envs import Scenario, load_scenario, parallel_env
from copace.envs.sampling.episodes import episode_keys
from copace.envs.sampling.sampler import OUTSIDE, TIE_BREAK, VALUES, Sampler
from copace.experiments.cli import main

ROOT = Path(__file__).parent.parent
PUBLIC_MODULES = ("envs", "envs.auctionnet", "envs.jax", "agents", "agents.sb3", "agents.tianshou")
PUBLIC_MODULES += ("baselines", "experiments")
UNIFORM = {"kind": "uniform", "low": 0, "high": 1}
IN_MONEY = {"action": "bid", "dtype": np.float64}
TINY_TRAINING = {"steps": 800, "copies": 4, "rounds_per_step": 10, "train_horizon": 100}
TINY_TRAINING |= {"checkpoints": 2, "validation_episodes": 2, "hidden": 8, "batch_size": 50}


def constant(value):
    return {"kind": "constant", "value": value}


def short(source="symmetric", horizon=30, **changes):
    return load_scenario(source, horizon=horizon).replace(**changes)


def market(values=UNIFORM, outside=UNIFORM, count=2, rho=0.1, horizon=100, **more):
    members = [{"count": count, "rho": rho, "values": values}]
    return Scenario(horizon=horizon, outside=outside, members=members, **more)


def replay(rows, budgets, **more):
    """A scenario that replays `rows` of (value_0, ..., outside)."""
    header = ",".join([*(f"value_{k}" for k in range(len(budgets))), "outside"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.csv"
        np.savetxt(path, rows, "%.17g", ",", header=header, comments="")
        return Scenario(trace=path, members=[{"budget": budget} for budget in budgets], **more)


def act(env, *actions):
    pairs = zip(env.possible_agents, actions, strict=True)
    return env.step({agent: np.array([action], float) for agent, action in pairs})


def column(infos, key):
    return [info[key] for info in infos.values()]


class Draws(NamedTuple):
    values: np.ndarray  # (rounds, members)
    outside: np.ndarray
    tie_breaks: np.ndarray
    rival_values: np.ndarray
    lower_outside: np.ndarray  # (rounds, slots - 1)


def draws_of(scenario, seed=0, episode=0):
    dealer = Sampler(scenario)
    out, rows = dealer.whole_episode(episode_keys(seed, [episode])), dealer.rows
    return Draws(
        out[:, VALUES : rows.rivals],
        out[:, OUTSIDE],
        out[:, TIE_BREAK],
        out[:, rows.rivals : rows.lower_outside],
        out[:, rows.lower_outside : rows.outcomes],
    )


def play_in_loop(scenario, policy, seed=0, episode=0):
    """Yields each step's infos, from a plain PettingZoo loop."""
    env = parallel_env(scenario, **policy.options)
    team = Team(policy, env)
    observations, infos = env.reset(seed=seed, options={"episode": episode})
    while env.agents:
        observations, _, _, _, infos = env.step(team.act(observations, infos))
        yield infos


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def copace(*arguments):
    """Run the command line in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stopped,
    ):
        main([str(argument) for argument in arguments])
    return Run(stopped.value.code, out.getvalue(), err.getvalue())


def flags(settings):
    return [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
