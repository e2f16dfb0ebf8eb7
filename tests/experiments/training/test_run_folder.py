"""A folder holds one run or the seeds of one plan, and no table of other networks."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import pytest

from copace.envs import InputError
from copace.experiments import train
from copace.experiments.cli import train as train_command
from copace.experiments.training.run import TrainingRun

from helpers import TINY_TRAINING, copace, flags, short

SETTINGS = TINY_TRAINING | {"algorithm": "mappo", "steps": 200, "checkpoints": 1}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Train in this process, draw nothing, and note which runs the table would score."""

    def note_runs(plan, runs, episodes, folder, details):
        (folder / "results.json").write_text("{}")
        return {"scored": [str(run) for run in runs.values()]}, []

    monkeypatch.setattr(train_command, "open_executor", lambda *_: nullcontext())
    monkeypatch.setattr(train_command, "_compare_with_baselines", note_runs)
    monkeypatch.setattr(TrainingRun, "_draw_history", lambda run: None)


def command(*arguments):
    return copace("train", "--horizon=100", "--out=out", *flags(SETTINGS), *arguments)


def runs():
    return sorted(file.parent.as_posix() for file in Path("out").rglob("run.json"))


def test_a_run_and_seeds_never_share_a_folder():
    assert command().code == 0
    Path("out/notes.txt").write_text("mine")
    assert "cannot hold seeds too" in command("--seeds=0,1").err
    assert "cannot hold seeds too" in command("--out=out/seed-0").err
    assert command("--seeds=0,1", "--overwrite", "--copies=1000000").code == 2
    assert runs() == ["out"]

    scored = command("--seeds=0,1", "--overwrite", "--json").json()["scored"]
    assert runs() == scored == ["out/seed-0", "out/seed-1"]
    assert not Path("out/policy.npz").exists()
    assert "already holds the runs seed-0, seed-1" in command().err

    assert command("--overwrite", "--json").json()["scored"] == runs() == ["out"]
    assert not Path("out/seed-0").exists()
    assert Path("out/notes.txt").read_text() == "mine"


def test_seeds_can_be_added_only_to_seeds_of_the_same_plan():
    assert command("--seeds=0").code == 0
    assert "also holds seed-0, which this table leaves out" in command("--seeds=1").out
    for other_plan in ("--gamma=0.9", "--rho=0.01"):
        refused = command("--seeds=0", "--overwrite", other_plan)
        assert "also holds seed-1, trained with other settings" in refused.err
    assert runs() == ["out/seed-0", "out/seed-1"]
    assert Path("out/results.json").exists()


def test_an_interrupted_overwrite_leaves_no_old_seed_or_table(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    assert command("--seeds=0,1").code == 0
    monkeypatch.setattr("copace.experiments.training.seed_sweep.run_jobs", interrupt)
    assert command("--seeds=0,1", "--overwrite", "--gamma=0.9").code == 130
    assert not runs()
    assert not Path("out/results.json").exists()


def test_resumed_seeds_keep_the_settings_that_they_were_started_with():
    assert command("--seeds=0", "--gamma=0.9").code == 0
    assert command("--seeds=0,1", "--resume").code == 0
    assert json.loads(Path("out/seed-1/run.json").read_bytes())["settings"]["gamma"] == 0.9


def test_training_on_deletes_the_table_of_the_earlier_network():
    assert command().code == 0
    train(out="out", resume=True)
    assert Path("out/results.json").exists()
    train(out="out", resume=True, steps=400)
    assert not Path("out/results.json").exists()


def test_a_mixed_folder_of_an_earlier_release_is_not_resumed():
    train(short(horizon=100), out="out", **SETTINGS)
    shutil.copytree("out", "copy")
    shutil.move("copy", "out/seed-0")
    with pytest.raises(InputError, match="holds both a run and the runs seed-0"):
        train(out="out", resume=True)


def test_a_folder_that_a_table_would_read_as_another_is_refused():
    refused = copace("train", "--task=unseen", "--steps=1", "--out=runs/{task}")
    assert "cannot hold {task}" in refused.err
