"""Which runs an entrant's name stands for, and what may be pooled as its seeds."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from copace.envs import InputError, Task
from copace.experiments import benchmark, compare, evaluate, train

from helpers import TINY_TRAINING, short

OPTIONS = {"rotation": True, "rounds_per_step": 10}
TASK = Task("mine", short(horizon=100), OPTIONS, episodes=4)


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Two seeds, and a run with another learning rate on another market."""
    folder = tmp_path_factory.mktemp("runs")
    settings = TINY_TRAINING | OPTIONS | {"steps": 200, "checkpoints": 1}
    train(TASK.scenario, out=folder / "a", seed=0, **settings)
    train(TASK.scenario, out=folder / "b", seed=1, **settings)
    train(short("generous", 100), out=folder / "odd", seed=2, learning_rate=0.01, **settings)
    return folder


def row_of(entrant):
    return benchmark({"mine": entrant}, tasks=TASK)["tasks"]["mine"]["policies"]["mine"]


def test_a_folder_with_a_run_and_seeds_is_never_silently_the_one_or_the_other(runs):
    shutil.copytree(runs / "odd", "both")
    shutil.copytree(runs / "a", "both/seed-0")
    shutil.copytree(runs / "b", "both/seed-1")
    with pytest.raises(InputError, match="both a run and seed-N runs"):
        row_of("both")
    assert evaluate("both/run.json", TASK) == evaluate(runs / "odd", TASK)
    assert evaluate("both/seed-*", TASK) == evaluate([runs / "a", runs / "b"], TASK)
    with pytest.warns(UserWarning, match="That run is played, and they are not"):
        compare(TASK.scenario, ["both"], episodes=1)


@pytest.mark.filterwarnings("ignore:Read this policy")
def test_a_baselines_name_is_not_a_folder_of_seeds(runs):
    expected = evaluate("hp", TASK)
    shutil.copytree(runs / "a", "hp/seed-0")
    assert evaluate("hp", TASK) == expected
    assert evaluate("./hp", TASK) == evaluate(runs / "a", TASK)


def test_a_list_in_a_module_is_an_entrants_seeds():
    Path("two_seeds.py").write_text(
        "seeds = [lambda _, info: 0 * info['value'], lambda _, info: 0 * info['value'] + 0.5]"
    )
    expected = evaluate([partial(shade, action=action) for action in (0, 0.5)], TASK)
    assert evaluate("two_seeds.py:seeds", TASK) == expected


def test_the_shipped_runs_do_not_pass_for_a_textbook_mappo(runs):
    table = compare(task="unseen", policies=["pretrained"], episodes=2)
    assert "aids that a textbook MAPPO lacks" in table.summary["policies"]["pretrained"]["label"]
    assert "aids" not in row_of(runs / "a")["label"]


def test_a_baseline_is_not_a_seed(runs):
    with pytest.raises(InputError, match="mine: the baseline 'hp-tuned' cannot be one of"):
        row_of([runs / "a", "hp-tuned"])
    with pytest.raises(InputError, match="the baseline 'hp-tuned' cannot be one of"):
        benchmark([f"mine={runs / 'a'}", "mine=hp-tuned"], tasks=TASK)


def test_one_policy_is_not_several_seeds(runs):
    shutil.copytree(runs / "a", "copy")
    for seeds in (
        [runs / "a"] * 3,
        [runs / "a", runs / "b", "copy"],
        [partial(shade, action=0)] * 2,
    ):
        with pytest.raises(InputError, match="the same policy, given twice"):
            row_of(seeds)
    lookalikes = [partial(shade, action=action) for action in (0, 0.5, 0)]
    assert row_of(lookalikes)["label"] == "2 of its 3 seeds have identical results"


def test_unlike_seeds_are_said_to_be_and_no_seeds_label_is_lost(runs):
    assert "seeds" not in row_of([runs / "a", runs / "b"])["label"]
    label = row_of([runs / "a", runs / "odd"])["label"]
    assert "trained on another market (generous) (1 of 2 seeds)" in label
    assert "its seeds differ in learning_rate, market" in label
    with pytest.warns(UserWarning, match="differ in learning_rate"):
        evaluate([runs / "a", runs / "odd"], TASK)


def test_an_entrant_is_decentralised_only_if_every_seed_is(runs):
    assert row_of(runs / "a")["apart"]
    mixed = row_of([runs / "a", partial(shade, action=0)])
    assert not mixed["apart"]
    assert "mix run folders with other policies" in mixed["label"]
