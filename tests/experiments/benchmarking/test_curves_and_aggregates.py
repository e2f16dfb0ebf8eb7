"""What a paper needs beside a task's table: learning curves, paired differences and the IQM."""

import csv
import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from copace.envs import InputError, Task
from copace.envs.scenarios.loading import to_toml
from copace.envs.tasks.task import task_table
from copace.experiments import LearningCurve, benchmark, evaluate
from copace.experiments.benchmarking.aggregate import aggregate_tasks
from copace.experiments.benchmarking.task_publishing import task_tables
from copace.experiments.output import terminal
from copace.experiments.output.task_plots import learning_curves_figure

from helpers import ROOT, copace, short

FIRST = Task("first", short(), episodes=4)
SECOND = Task("second", short("generous"), episodes=4)
NO_CEILING = Task("other", short("correlated"), episodes=4)


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


def logged(task, actions, interval=100):
    curve = LearningCurve(task, episodes=3)
    for number, action in enumerate(actions, 1):
        curve.log(interval * number, partial(shade, action=action))
    return curve


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_every_point_reaches_the_files_and_the_baselines_are_on_the_same_episodes():
    seeds = [partial(shade, action=0.2), partial(shade, action=0.3)]
    curves = [logged(FIRST, [-0.5, 0, 0.2]), logged(FIRST, [-0.6, 0.3])]
    for task in (SECOND, FIRST):
        logged(task, [0.1], 70).save(f"{task.name}.json")
    result = benchmark(
        {"mine": seeds, "rival": partial(shade, action=0.1)},
        tasks=[FIRST, SECOND, NO_CEILING],
        curves={"mine": curves, "rival": ["second.json", "first.json"]},
        out="out",
    )
    document = json.loads(Path("out/marl-eval.json").read_text())
    assert {name: list(tasks) for name, tasks in document.items()} == {
        "copace": ["first", "second"],
        "copace-other": ["other"],
    }
    for algorithms in document["copace"].values():  # The reader needs the same steps everywhere.
        for runs in algorithms.values():
            assert {tuple(run) for run in runs.values()} == {
                ("step_1", "step_2", "step_3", "absolute_metrics")
            }

    def points(algorithm, run):
        *steps, _ = document["copace"]["first"][algorithm][run].values()
        return [(step["step_count"], *step["score"]) for step in steps]

    whole, shorter = ([(one["steps"], one["score"]) for one in curve.points] for curve in curves)
    assert points("mine", "run_1") == whole
    assert points("mine", "run_2") == [*shorter, shorter[-1]]
    level = evaluate("pace-rule", FIRST, episodes=3)["score"]
    assert points("pace-rule", "run_2") == [(100, level), (200, level), (300, level)]
    assert "pairs points by position" in Path("out/tasks.md").read_text("utf-8")
    assert len(rows_of("out/learning-curves.csv")) == 3 + 2 + 1 + 1
    assert {path.name for path in Path("out").glob("*.curves.*")} == {
        f"{task}.curves.{suffix}" for task in ("first", "second") for suffix in ("png", "pdf")
    }
    (panel,) = learning_curves_figure(result["tasks"]["first"]).axes
    lines = {line.get_label(): line for line in panel.lines}
    assert set(lines["pace-rule"].get_ydata()) == {100 * level}
    assert panel.get_ylim()[0] < lines["constant"].get_ydata()[0] < panel.get_ylim()[1]

    rows = result["tasks"]["first"]["policies"]
    over_rival = rows["mine"]["over"]["rival"]
    assert over_rival["difference"] == pytest.approx(rows["mine"]["score"] - rows["rival"]["score"])
    assert over_rival["ci95"] == pytest.approx(rows["rival"]["over"]["mine"]["ci95"])
    assert len(rows_of("out/differences.csv")) == 3 * len(rows) * (len(rows) - 1)
    assert result["aggregate"]["tasks"] == ["first", "second"]


def test_the_latex_table_has_the_scores_and_keeps_names_as_text():
    result = benchmark({"50%_&": partial(shade, action=0.2)}, tasks=[FIRST], out="out")
    row = result["tasks"]["first"]["policies"]["50%_&"]
    text = Path("out/tasks.tex").read_text("utf-8")
    score = rf"{100 * row['score']:.1f}$\pm${100 * row['ci95']:.1f}\%"
    (line,) = (line for line in text.splitlines() if rf"& 50\%\_\& & {score} &" in line)
    assert r"\begin{tabular}{llrrrlll}" in text
    assert line.count(" & ") == 7
    assert "``all'': sees all members" in text
    assert text.endswith("\\end{table}\n")  # Nothing lands in the body of a paper.


@pytest.mark.parametrize(
    ("steps", "scale"), [([150, 300], "linear"), ([900, 1800], "log"), ([0, 1800], "symlog")]
)
def test_unequal_training_budgets_are_stated_and_both_curves_are_legible(steps, scale):
    policies = {"short": partial(shade, action=0), "long": partial(shade, action=0.1)}
    curves = {"short": logged(FIRST, [-0.5, 0]), "long": LearningCurve(FIRST, episodes=3)}
    for count in steps:
        curves["long"].log(count, policies["long"])
    result = benchmark(policies, tasks=[FIRST], curves=curves)
    notes = terminal.as_text(task_tables(result))
    assert "short's learning curves end at 200 environment steps" in notes
    assert f"long's learning curves end at {steps[-1]:,} environment steps" in notes
    (panel,) = learning_curves_figure(result["tasks"]["first"]).axes
    assert panel.get_xscale() == scale
    left, right = panel.get_xlim()
    assert left <= min(*steps, 100) < max(steps) <= right


def test_fewer_episodes_are_the_first_of_the_test_and_are_not_to_be_cited():
    mine = partial(shade, action=0.2)
    table = benchmark({"mine": mine}, tasks=[FIRST], episodes=3)["tasks"]["first"]
    expected = evaluate(mine, FIRST, split="test", episodes=3)["score"]
    assert table["policies"]["mine"]["score"] == pytest.approx(expected)
    assert (table["episodes"], table["task"]) == (3, "a reduced first, not to be cited")
    for wrong in ({"tasks": FIRST, "episodes": 5}, {"tasks": FIRST, "quick": True}, {}):
        with pytest.raises(InputError, match="episodes"):
            benchmark([mine], **{"episodes": 3} | wrong)


def test_curves_come_from_the_command_line():
    Path("first.toml").write_text(to_toml(FIRST.scenario.settings() | {"task": task_table(FIRST)}))
    Path("still.py").write_text("def act(observations, info):\n    return 0 * info['value']\n")
    curve = logged(FIRST, [-0.5, 0])
    curve.save("first/curve.json")
    arguments = "--tasks=first.toml", "--policies=mine=still:act", "--workers=1", "--json"
    result = copace("benchmark", *arguments, "--curves=mine={task}/curve.json").json()
    assert result["tasks"]["first"]["policies"]["mine"]["curves"][0]["points"] == curve.points


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        ({"mien": "a.json"}, "no entrant 'mien'; did you mean 'mine'"),
        ({"constant": "a.json"}, "no entrant 'constant'"),
        ("a.json", r"mine: has 2 seed\(s\) on first, but 1 curve"),
        ("a.json,./a.json", "given twice"),
        ("a.json,elsewhere.json", "not played here"),
        ("a.json,absent.json", "absent.json: No such file"),
        (["a.json", LearningCurve(FIRST)], "has no points"),
        ({"mine": [0.5, 0.6]}, "a curve is a LearningCurve or its file"),
    ],
)
def test_a_curve_that_does_not_fit_is_refused(curves, message):
    logged(FIRST, [0]).save("a.json")
    logged(Task("first", short(horizon=31)), [0]).save("elsewhere.json")
    seeds = [partial(shade, action=0.2), partial(shade, action=0.3)]
    with pytest.raises(InputError, match=message):
        benchmark({"mine": seeds}, tasks=FIRST, curves=curves)


def tables_of(**scores):
    """By policy, each task's seeds' scores."""
    return {
        f"task-{index}": {
            "ceiling": 1.0,
            "scripted": None,
            "policies": {
                name: {
                    "seeds": by_task[index],
                    "role": "ladder" if name == "constant" else "entrant",
                    "rank": 1,
                }
                for name, by_task in scores.items()
                if by_task[index]
            },
        }
        for index in range(2)
    }


def test_the_iqm_and_its_interval_are_those_of_every_possible_resample():
    mine = [[0.1, 0.5, 0.6], [0.2, 0.7, 1.3]]
    aggregate = aggregate_tasks(
        tables_of(
            mine=mine,
            constant=[[0.3], [0.4]],
            once=[[0.9], [0.8]],
            uneven=[[0.1, 0.2], [0.3]],
            partly=[[0.5], None],
        )
    )
    # Of six scores, the lowest and the highest are cut. There are 27 resamples of each task.
    resamples = itertools.product(*(itertools.product(scores, repeat=3) for scores in mine))
    exact = [np.mean(sorted(first + second)[1:-1]) for first, second in resamples]
    rows = aggregate["policies"]
    assert list(rows) == ["once", "mine", "constant"]
    assert rows["mine"]["iqm"] == pytest.approx((0.2 + 0.5 + 0.6 + 0.7) / 4)
    for end, level in zip(rows["mine"]["iqm_ci95"], (0.025, 0.975), strict=True):
        low, high = np.quantile(exact, [level - 0.003, level + 0.003])
        assert low - 1e-9 <= end <= high + 1e-9
    assert (rows["once"]["iqm_ci95"], rows["constant"]["iqm_ci95"]) == (None, None)
    assert set(aggregate["left_out"]) == {"uneven", "partly"}


def test_rows_with_fewer_seeds_lose_the_same_share_of_their_scores():
    scores = {"one": [[0.21], [0.21], [0.81]], "three": [[0.2] * 3, [0.2] * 3, [0.8] * 3]}
    scores |= {"two": [[0.1, 0.2], [0.3, 0.4], [0.5, 0.9]], "constant": [[0.1], [0.1], [0.6]]}
    tables = tables_of(**scores)
    tables["last"] = tables_of(**{name: rest[1:] for name, rest in scores.items()})["task-1"]
    # Two ninths are cut at each end: 2 of 9 scores, 4/3 of 6, and 2/3 of 3.
    iqm = {name: row["iqm"] for name, row in aggregate_tasks(tables)["policies"].items()}
    assert iqm == pytest.approx({"one": 0.33, "three": 0.32, "two": 0.35, "constant": 0.2})


def test_the_notes_say_what_marl_eval_gets_wrong():
    def notes(policies, **arguments):
        tables = task_tables(benchmark(policies, tasks=[FIRST, SECOND], **arguments))
        return " ".join(terminal.as_text(tables).split())

    one, two = (partial(shade, action=action) for action in (0.1, 0.2))
    assert "marl-eval" not in notes({"mine": one})
    curves = [logged(FIRST, [0, 0.1], 100), logged(SECOND, [0, 0.1], 300)]
    assert "at the wrong steps" in notes({"mine": one}, curves={"mine": curves})
    assert "only the first 1 seed(s)" in notes({"mine": one, "both": [one, two]})


@pytest.mark.slow
def test_a_standard_baselines_curves_join_the_plot_by_name():
    table = benchmark(tasks="unseen", quick=True, curves="ippo", out="out")["tasks"]["unseen"]
    assert Path("out/learning-curves.csv").read_text().count("stored ippo") == 3 * 6
    with pytest.raises(InputError, match=r"'ipo' is neither a file nor a standard.* ippo"):
        benchmark(tasks="unseen", curves="ipo")
    record = json.loads(
        (ROOT / "docs/results/standard-baselines/unseen/ippo-seed2.json").read_text()
    )
    lines = {line.get_label(): line for line in learning_curves_figure(table).axes[0].lines}
    assert lines["stored ippo (mean of 3 seeds)"].get_xdata()[-1] == record["curve"][-1]["steps"]
    last = table["validation"]["stored_curves"]["stored ippo"][2]["points"][-1]
    assert last["score"] == pytest.approx(record["curve"][-1]["score"], abs=1e-5)
    with pytest.raises(InputError, match="ippo was trained only on private-v0"):
        benchmark(tasks="strangers", quick=True, curves={"theirs": "ippo"})
