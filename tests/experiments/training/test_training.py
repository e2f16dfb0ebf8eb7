import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from copace.agents.settings import TrainSettings
from copace.agents.trainer import Trainer
from copace.envs import InputError, vector_env
from copace.envs.core.engine import Engine
from copace.envs.core.episodes import episode_keys
from copace.experiments import compare, train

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
    ],
)
def test_the_printed_figures_are_those_of_the_saved_run(chosen):
    printed = copace("train", *SMALL, *chosen, "--seed=3", "--json").json()["policies"]
    again = copace("compare", "--policies=runs/run-1", *SMALL[:2], "--seed=3", "--json").json()
    assert again["policies"]["runs/run-1"] == printed["learned"]
    assert {"ip", "cp", "hp", "hp-tuned"} < set(printed)
    assert (
        "validation/score" in EventAccumulator("runs/run-1/tensorboard").Reload().Tags()["scalars"]
    )
    assert Path("runs/run-1/learning_curve.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_the_saved_network_acts_as_sb3s_does(algorithm):
    settings = TrainSettings(algorithm=algorithm, **TINY_TRAINING)
    envs = vector_env(MARKET, 4, **settings.options())
    trainer = Trainer(envs, settings, Path("log"))
    trainer.train_until(800, lambda steps: None)
    trainer.close()
    seen = envs.reset(seed=0)[0].reshape(20, -1)
    expected, _ = trainer.model.predict(
        trainer.model.get_env().normalize_obs(seen), deterministic=True
    )
    assert trainer.network()(seen) == pytest.approx(expected, abs=1e-5)


def test_training_validation_and_test_episodes_are_apart(monkeypatch):
    played, reset = {}, Engine.reset

    def spy(engine, keys):
        played.setdefault(engine.horizon, set()).update(keys)
        return reset(engine, keys)

    monkeypatch.setattr(Engine, "reset", spy)
    train(MARKET, out="run", **TINY_TRAINING)
    training, validation, test = played[100], played[200], set(episode_keys(0, range(100_000)))
    assert len(training | validation | test) == len(training) + len(validation) + len(test)


def test_overspend_raises_its_price():
    poor = short(horizon=200, members=[MARKET.members[0].replace(rho=0.001)])
    history = record(train(poor, out="run", budget="soft", **TINY_TRAINING))["history"]
    assert 0 < history[0]["cost_price"] < history[1]["cost_price"]


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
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
