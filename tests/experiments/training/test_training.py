import json
import os
import pickle
import random
import shutil
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from copace.envs import InputError
from copace.envs.coalition.engine import CoalitionEngine
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import TASKS
from copace.experiments import compare, train
from copace.experiments.cli import train as train_command
from copace.experiments.training import run_folder

from helpers import ROOT, TINY_TRAINING, copace, flags, replay, short

MARKET = short(horizon=200)
SMALL = ("--horizon=200", "--episodes=2", *flags(TINY_TRAINING))


def record(folder):
    return json.loads((Path(folder) / "run.json").read_text())


def weights(folder):
    return (Path(folder) / "policy.npz").read_bytes()


def learned(folder, scenario=MARKET):
    return compare(scenario, {"run": folder}, episodes=2).summary["policies"]["run"]


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory):
    return train(MARKET, out=tmp_path_factory.mktemp("run"), learner="agency", **TINY_TRAINING)


@pytest.fixture
def run(finished_run):
    return shutil.copytree(finished_run, Path("run"))


@pytest.mark.slow
def test_ppo_learns():
    scenario = short(horizon=2000)
    folder = train(
        scenario,
        out="run",
        steps=80_000,
        copies=16,
        batch_size=200,
        learning_rate=3e-3,
        checkpoints=4,
    )
    scores = [row["score"] for row in record(folder)["history"]]
    assert learned(folder, scenario)["share_of_bound"] > 0.9
    assert record(folder)["kept_steps"] == record(folder)["history"][np.argmax(scores)]["steps"]


@pytest.mark.parametrize(
    "chosen",
    [
        [],
        ["--algorithm=sac", "--learner=agency"],
        ["--learner=seat", "--seat=2", "--others=hp"],
        ["--action=bid", "--rounds-per-step=1", "--no-rotation", "--observe=own", "--reward=own"],
        ["--budget=soft", "--dtype=float64"],
        ["--levels=5", "--messages=2", "--memory", "--repeat=2"],
    ],
)
@pytest.mark.slow
def test_the_printed_figures_are_those_of_the_saved_run(chosen):
    printed = copace("train", *SMALL, *chosen, "--seed=3", "--json").json()["policies"]
    again = copace("compare", "--policies=runs/run-1", *SMALL[:2], "--seed=3", "--json").json()
    assert again["policies"]["runs/run-1"] == printed["learned"]
    assert {"ip", "cp", "hp", "hp-tuned"} < set(printed)
    assert (
        "validation/score" in EventAccumulator("runs/run-1/tensorboard").Reload().Tags()["scalars"]
    )
    assert Path("runs/run-1/learning_curve.png").read_bytes().startswith(b"\x89PNG")


def test_training_validation_and_test_episodes_are_apart(monkeypatch):
    played, reset = {}, CoalitionEngine.reset

    def spy(engine, keys):
        played.setdefault(engine.horizon, set()).update(keys["key"])
        return reset(engine, keys)

    monkeypatch.setattr(CoalitionEngine, "reset", spy)
    train(MARKET, out="run", **TINY_TRAINING)
    training, validation, test = (
        played[100],
        played[200],
        set(episode_keys(0, range(100_000))["key"]),
    )
    assert len(training | validation | test) == len(training) + len(validation) + len(test)


def test_overspend_raises_its_price():
    poor = short(horizon=200, members=[MARKET.members[0].replace(rho=0.001)])
    history = record(train(poor, out="run", budget="soft", **TINY_TRAINING))["history"]
    assert 0 < history[0]["cost_price"] < history[1]["cost_price"]


@pytest.mark.parametrize("algorithm", ["ppo", "sac", "mappo"])
def test_a_resumed_run_equals_an_unbroken_one(algorithm):
    def interrupt(done, total):
        if done > 0.8 * total:
            raise KeyboardInterrupt

    settings = TINY_TRAINING | {"algorithm": algorithm, "keep": "last"}
    with pytest.raises(KeyboardInterrupt):
        train(MARKET, out="broken", progress=interrupt, **settings)
    assert record("broken")["steps_done"] == 400
    assert weights(train(out="broken", resume=True)) == weights(
        train(MARKET, out="whole", **settings)
    )


@pytest.mark.slow
def test_a_killed_train_py_leaves_a_run_that_loads_and_resumes():
    long_run = ("--out=run", *SMALL, "--steps=4000000", "--checkpoints=10000")
    with subprocess.Popen([sys.executable, ROOT / "train.py", *long_run]) as process:
        while not Path("run/policy.npz").exists():
            assert process.poll() is None
            time.sleep(0.05)
        process.send_signal(signal.SIGKILL)
    assert learned("run")["feasible"] == 1
    steps = record("run")["steps_done"] + 2000
    assert copace("train", "--out=run", "--resume", f"--steps={steps}", "--episodes=2").code == 0
    assert record("run")["steps_done"] == steps


def test_a_run_is_never_replaced_or_changed_unasked(run):
    before = weights(run)
    assert "already holds a run" in copace("train", "--out=run", *SMALL).err
    assert "only steps can change" in copace("train", "--out=run", "--resume", "--seed=9").err
    assert "another scenario" in copace("train", "asymmetric", "--out=run", "--resume").err
    assert copace("train", "--out=run", "--overwrite", "--learner=seat", "--seat=9").code == 2
    assert weights(run) == before
    assert copace("train", "--out=run", "--overwrite", *SMALL).code == 0
    assert weights(run) != before


def test_flags_win_over_a_settings_file():
    Path("recipe.toml").write_text(tomli_w.dumps(TINY_TRAINING | {"seed": 5, "gamma": 0.9}))
    assert copace("train", *SMALL[:2], "--config=recipe.toml", "--seed=6", "--out=run").code == 0
    assert (record("run")["seed"], record("run")["settings"]["gamma"]) == (6, 0.9)


def test_a_run_that_does_not_fit_is_refused_and_another_market_is_labelled(run):
    with pytest.raises(InputError, match="trained for 5 members"):
        learned(run, short("two-uniform"))
    assert "another market" in learned(run, short("asymmetric"))["label"]
    assert "another market" not in learned(run, short(horizon=50))["label"]


def test_a_run_on_a_trace_keeps_the_trace_and_says_so():
    scenario = replay(np.random.default_rng(0).random((100, 3)), [5, 5])
    train(scenario, out="run", **TINY_TRAINING)
    assert "the very trace" in learned("run", "run/scenario.toml")["label"]


class Trap:
    def __reduce__(self):
        return os.mkdir, ("sprung",)


def test_a_shared_run_folder_cannot_run_code(run):
    torch.save({"parameters": Trap()}, run / "checkpoint.pt")
    assert "more than tensors" in copace("train", "--out=run", "--resume").err
    np.savez(run / "policy.npz", mean=np.array([Trap()]))
    assert "not plain arrays" in copace("compare", "--policies=run").err
    (run / "policy.npz").write_bytes(pickle.dumps(Trap()))
    assert "not plain arrays" in copace("compare", "--policies=run").err
    assert not Path("sprung").exists()


@pytest.mark.parametrize("algorithm", ["ppo", "mappo"])
def test_training_gives_back_the_random_states_and_the_thread_count(algorithm):
    def draws():
        return random.random(), np.random.random(), torch.rand(1).item()

    def seed():
        random.seed(1), np.random.seed(1), torch.manual_seed(1)

    threads = torch.get_num_threads()
    seed(), torch.set_num_threads(3)
    train(MARKET, out="run", algorithm=algorithm, **TINY_TRAINING)
    after, kept = draws(), torch.get_num_threads()
    seed(), torch.set_num_threads(threads)
    assert (after, kept) == (draws(), 3)


def test_two_commands_that_start_together_get_two_folders():
    with (
        run_folder.reserved_folder(Path("runs")) as one,
        run_folder.reserved_folder(Path("runs")) as two,
    ):
        assert (one.name, two.name) == ("run-1", "run-2")
    assert not list(Path("runs").iterdir())


@pytest.mark.parametrize("levels", [None, 9])
@pytest.mark.slow
def test_mappo_learns_to_pace(levels):
    """Untrained, it bids half its value or at random, and earns under 70% of the bound."""
    scenario = short(horizon=2000)
    settings = {"steps": 250_000, "copies": 32, "batch_size": 500, "train_horizon": 2000}
    folder = train(
        scenario,
        out="run",
        algorithm="mappo",
        levels=levels,
        checkpoints=2,
        validation_episodes=4,
        **settings,
    )
    assert learned(folder, scenario)["share_of_bound"] > 0.93


def test_a_task_is_trained_under_its_rules_and_scored_on_its_test(monkeypatch):
    monkeypatch.setitem(vars(TASKS["talk"]), "scenario", short(horizon=20))
    monkeypatch.setattr(train_command, "open_executor", lambda *_: nullcontext())
    tiny = "--steps=4000", "--copies=4", "--hidden=8", "--checkpoints=1", "--validation-episodes=2"
    table = copace("train", "--task=talk", "--out=run", *tiny, "--json").json()["tasks"]["talk"]
    assert table["policies"]["learned"]["options"]["messages"] == 4
    assert table["policies"]["learned"]["rank"]
    assert "conflicts with the task" in copace("train", "--task=talk", "--rotation").err
    assert "its own scenario" in copace("train", "asymmetric", "--task=talk").err
    assert 'needs algorithm="mappo"' in copace("train", "--task=talk", "--algorithm=sac").err
