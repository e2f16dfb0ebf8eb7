"""A folder holds one run or the seeds of one plan, and no table of other networks."""

import json
import shutil
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import numpy as np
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
        (folder / "results.json").write_text('{"copace_version": ""}')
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
    assert runs() == ["out/.tasks/sweep"]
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


def interrupted_sweep(monkeypatch, *arguments):
    """Stop a sweep of the seeds 3 and 4 after its first checkpoint. Returns the steps trained."""
    trained = []
    save = TrainingRun._save_checkpoint

    def save_and_stop(run, learner):
        save(run, learner)
        trained.append((run._plan.config.seed, run._record["steps_done"]))
        if len(trained) == 1:
            raise KeyboardInterrupt

    class InTurn(Executor):
        def submit(self, function, *arguments):
            future = Future()
            future.set_result(function(*arguments))
            return future

    monkeypatch.setattr(train_command, "open_executor", lambda *_: nullcontext(InTurn()))
    monkeypatch.setattr(TrainingRun, "_save_checkpoint", save_and_stop)
    settings = SETTINGS | {"steps": 400, "checkpoints": 2, "gamma": 0.9, "seed": 7}
    arguments = "train", "--out=out", "--seeds=3,4", *flags(settings), *arguments
    assert copace(*arguments).code == 130
    return trained, arguments


@pytest.mark.parametrize(
    ("market", "again"),
    [
        (["--horizon=100"], []),
        (["--horizon=100"], ["--seeds=3,4"]),
        (["replay.toml"], []),
        (["replay.toml"], None),
        (["--horizon=100", "--seat=0,1,2,3", "--others=partner:act"], None),
    ],
)
def test_an_interrupted_sweep_goes_on_with_its_own_settings(market, again, monkeypatch):
    header = ",".join([*(f"value_{k}" for k in range(5)), "outside"])
    np.savetxt(
        "rows.csv", np.random.default_rng(0).random((100, 6)), "%f", ",", "\n", header, "", ""
    )
    Path("replay.toml").write_text('trace = "rows.csv"\nmembers = [{count = 5, budget = 5}]')
    Path("partner.py").write_text("def act(observations, info):\n    return 0 * info['value']\n")
    trained, whole = interrupted_sweep(monkeypatch, *market)
    resumed = copace(*(whole if again is None else ["train", "--out=out", *again]), "--resume")
    assert resumed.code == 0, resumed.err
    assert runs() == ["out/seed-3", "out/seed-4"]
    assert len(trained) == len(set(trained)) == 4  # No checkpoint was trained twice.
    settings = json.loads(Path("out/seed-4/run.json").read_bytes())["settings"]
    assert (settings["algorithm"], settings["gamma"], settings["steps"]) == ("mappo", 0.9, 400)


def test_resume_alone_scores_finished_seeds_and_refuses_an_unfinished_one():
    assert "holds no seeds to resume" in command("--seeds=1,2", "--resume").err
    assert copace("train", "--out=out", "--resume", "--json").json()["scored"] == runs()
    file = Path("out/seed-2/run.json")
    file.write_text(json.dumps(json.loads(file.read_bytes()) | {"steps_done": 100}))
    assert "seed-2 is unfinished" in command("--resume", "--seeds=1,2").err


@pytest.mark.parametrize(
    ("folder", "second"),
    [("out", []), ("out", ["--seeds=0"]), ("out/seed-0", []), ("out/seed-0", ["--seeds=0"])],
)
def test_a_run_in_training_is_not_overwritten(folder, second):
    refusals = []

    def start_another(done, total):
        with ThreadPoolExecutor(1) as thread:
            refusals.append(thread.submit(command, "--overwrite", *second).result().err)

    train(short(horizon=100), out=folder, progress=start_another, **SETTINGS)
    assert refusals
    assert all(f"another copace command is writing to {folder}" in err for err in refusals)
    assert runs() == [folder]


def test_training_deletes_its_own_stale_figures_and_no_file_of_the_users():
    train(short(horizon=100), out="out", **SETTINGS)
    Path("out/learning_curve.csv").write_text("steps,copace_version")
    mine = [Path("out", name) for name in ("summary.csv", "tasks.md", "symbols.png")]
    for file in mine:
        file.write_text("mine")
    train(out="out", resume=True, steps=400)
    assert not Path("out/learning_curve.csv").exists()
    assert all(file.exists() for file in mine)
