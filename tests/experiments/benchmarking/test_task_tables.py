import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from copace.envs import InputError, load_scenario, vector_env
from copace.envs.tasks.task import SEED
from copace.experiments import benchmark

from helpers import copace


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


def broken(observations, info):
    return observations[:, 3, 0]


def test_a_table_its_seeds_and_its_files():
    seeds = [partial(shade, action=action) for action in (0.2, 0.4, 0.5)]
    with pytest.warns(UserWarning, match="broken failed on private"):
        result = benchmark(
            {"mine": seeds, "broken": broken}, tasks="private", quick=True, out="out"
        )
    table = result["tasks"]["private"]
    rows, mine = table["policies"], table["policies"]["mine"]
    envs = vector_env(
        load_scenario(horizon=200), 32, split="test", rounds_per_step=200, reward="team"
    )
    envs.reset(seed=SEED)
    assert mine["seeds"][1] * table["ceiling"] == pytest.approx(
        envs.step(np.full((32, 5), 0.4, np.float32))[1].mean() / 200
    )
    assert table["ceiling"] == pytest.approx(0.2262, abs=1e-4)
    assert [name for name, row in rows.items() if not row["rank"]] == [
        name for name, row in rows.items() if row["role"] == "reference"
    ]
    assert {
        "constant",
        "pace-rule",
        "threshold",
        "adaptive",
        "ip-tuned",
        "cp-tuned",
        "hp-tuned",
    } < set(rows)
    assert (mine["apart"], rows["hp-tuned"]["apart"]) == (True, False)
    assert "IndexError" in table["skipped"]["broken"]
    assert "not to be cited" in table["task"]
    assert json.loads(Path("out/tasks.json").read_text()) == result
    assert Path("out/private.png").read_bytes().startswith(b"\x89PNG")

    # marl-eval's documented format: environment, task, algorithm, run, step, metric.
    algorithms = json.loads(Path("out/marl-eval.json").read_text())["copace"]["private"]
    assert set(algorithms) == {"mine", "constant", "pace-rule", "scripted"}
    for runs in algorithms.values():
        assert list(runs) == ["run_1", "run_2", "run_3"]
        assert {tuple(run) for run in runs.values()} == {("step_1", "absolute_metrics")}
        assert list(runs["run_1"]["step_1"]) == ["step_count", "return", "score"]
    scores = [np.mean(run["absolute_metrics"]["score"]) for run in algorithms["mine"].values()]
    assert scores == pytest.approx(mine["seeds"])


def test_an_option_that_conflicts_is_refused_by_name():
    greedy = partial(shade, action=1)
    greedy.options = {"rotation": True}
    with pytest.raises(InputError, match="greedy: rotation=True conflicts with the task talk"):
        benchmark({"greedy": greedy}, tasks=["talk"])
    with pytest.raises(InputError, match="'constant' is taken"):
        benchmark({"constant": broken}, tasks="talk")
    assert "did you mean 'talk'" in copace("benchmark", "--tasks=tolk").err


def test_no_entrant_takes_anothers_place_in_marl_evals_file():
    names = ["scripted", "Scripted", "CONSTANT", "a,b", "a;b", "extra"]
    policies = {name: partial(shade, action=index / 10) for index, name in enumerate(names)}
    rows = benchmark(policies, tasks="private", quick=True, out="out")["tasks"]["private"]
    algorithms = json.loads(Path("out/marl-eval.json").read_text())["copace"]["private"]
    as_read = {
        name.lower(): runs["run_1"]["step_1"]["score"][0] for name, runs in algorithms.items()
    }
    expected = {
        "scripted": "threshold",
        "constant": "constant",
        "pace-rule": "pace-rule",
        "scripted (2)": "Scripted",
        "scripted (3)": "scripted",
        "constant (2)": "CONSTANT",
        "a;b": "a,b",
        "a;b (2)": "a;b",
        "extra (2)": "extra",
    }
    assert as_read == pytest.approx(
        {name: rows["policies"][row]["score"] for name, row in expected.items()}
    )
