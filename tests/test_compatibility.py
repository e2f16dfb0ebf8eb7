"""What a release stored, and the names it exposed, keep working.

The files in stored/ are never regenerated: a new format version gets new samples beside them.
"""

import csv
import inspect
import json
import os
import re
import shutil
import tomllib
from importlib import import_module
from pathlib import Path

import gymnasium
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from copace.agents import Pool
from copace.baselines.registry import BASELINES
from copace.envs import Scenario, load_scenario, parallel_env
from copace.envs.core.options import Options
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, full_name
from copace.experiments import (
    LearningCurve,
    benchmark,
    compare,
    equilibrium,
    evaluate,
    record,
    reproduce,
    train,
)
from copace.experiments.jobs import runner

import recording
from helpers import PUBLIC_MODULES, copace

STORED = Path(__file__).parent / "stored"
V1 = STORED / "v1"
WORDING = {"notes", "label", "statement", "test", "ours", "findings"}
MAY_CHANGE = WORDING | {"copace_version", "settings", "residual"}


def assert_contains(new, old, where=""):
    """Every stored key is still there with its meaning. Keys may be added."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{where}.{key}"
            if key not in MAY_CHANGE:
                assert_contains(new[key], old[key], f"{where}.{key}")
    elif isinstance(old, list):
        for at, pair in enumerate(zip(new, old, strict=True)):
            assert_contains(*pair, f"{where}[{at}]")
    else:
        assert new == (pytest.approx(old, 1e-4, 1e-7) if isinstance(old, float) else old), where


def read(path):
    if path.suffix == ".json":
        return json.loads(path.read_bytes())
    with path.open(encoding="utf-8") as file:
        return [
            {
                key: float(cell) if re.fullmatch(r"-?\d*\.?\d+(e-\d+)?", cell) else cell
                for key, cell in row.items()
            }
            for row in csv.DictReader(file)
        ]


WRITERS = {
    "results": lambda out: compare(
        V1 / "scenario.toml", {"hp": "hp", "run": V1 / "run"}, episodes=2, out=out
    ),
    "benchmark": lambda out: benchmark("hp", out=out, quick=True, only=["sudden-shift"]),
    "reproduction": lambda out: reproduce(out, quick=True, only=["example-1"]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_stored_outputs_come_out_again(kind):
    WRITERS[kind]("out")
    samples = list((V1 / kind).iterdir())
    assert samples
    for sample in samples:
        old = read(sample)
        new = read(Path("out") / sample.name)
        assert_contains(new[: len(old)] if sample.suffix == ".csv" else new, old, sample.name)


def test_a_stored_equilibrium_comes_out_again():
    assert_contains(equilibrium("two-uniform"), read(V1 / "equilibrium.json"))


def test_a_stored_run_resumes_and_knows_its_own_market():
    shutil.copytree(V1 / "run", "run")
    train(out="run", resume=True, steps=1200)
    assert read(Path("run/run.json"))["history"][:2] == read(V1 / "run/run.json")["history"]
    label = compare(V1 / "scenario.toml", ["run"], episodes=1).summary["policies"]["run"]["label"]
    assert "another market" not in label


def test_stored_scenarios_over_a_log_and_a_trace_load():
    assert [group.name for group in load_scenario(V1 / "from-logs.toml").members] == ["a", "b"]
    assert load_scenario(V1 / "from-trace.toml").horizon == 2


def test_a_stored_job_opens():
    assert runner._stored(V1, ["task"])["task"] == read(V1 / "task.json")["result"]


def test_a_run_from_a_later_format_asks_for_an_upgrade():
    shutil.copytree(V1 / "run", "run")
    Path("run/run.json").write_text(json.dumps(read(V1 / "run/run.json") | {"format_version": 99}))
    assert "upgrade copace" in copace("compare", "--policies=run").err


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))


def public_surface():
    for package in PUBLIC_MODULES:
        module = import_module(f"copace.{package}")
        for name in module.__all__:
            thing, path = getattr(module, name), f"copace.{package}.{name}"
            if inspect.ismodule(thing):
                continue
            if not inspect.isclass(thing):
                yield path + signature(thing)
                continue
            ours = [kind for kind in thing.__mro__ if kind.__module__.startswith("copace.")]
            members = {
                key for kind in ours for key in (*vars(kind), *inspect.get_annotations(kind))
            }
            shown = sorted(key for key in members if not key.startswith(("_", "model_")))
            has_own_init = "__init__" in members and thing is not Scenario
            yield f"{path}{signature(thing) if has_own_init else ''}: {' '.join(shown)}".strip()
    yield "options: " + " ".join(f"{key}={value}" for key, value in Options())
    env = parallel_env()
    yield "observation: " + " ".join(env.observation_names)
    yield "info: " + " ".join(env.reset()[1]["bidder_0"])
    yield "ids: " + " ".join(name for name in gymnasium.registry if name.startswith("copace/"))
    yield "scenarios: " + " ".join(copace("scenarios", "--json").json()["scenarios"])
    yield "tasks: " + " ".join(full_name(task) for task in (TASKS | OTHER_TASKS).values())
    yield "baselines: " + " ".join(BASELINES)
    for command in re.findall(r"^  ([a-z][a-z-]*) ", copace("--help").out, re.MULTILINE):
        flags = re.findall(r"^  (--[a-z-]+)", copace(command, "--help").out, re.MULTILINE)
        yield f"copace {command}: {' '.join(flags)}"


def test_the_public_names_are_those_of_the_latest_release():
    """A name that is added goes in the file of the next release."""
    latest = sorted(STORED.glob("public-names-*.txt"))[-1]
    assert list(public_surface()) == latest.read_text().splitlines()


@pytest.mark.parametrize(
    "release", sorted(STORED.glob("public-names*.txt")), ids=lambda path: path.stem
)
def test_every_released_name_is_still_there_in_its_order(release):
    def by_subject(lines):
        parts = (re.split(r"[(:]", line, maxsplit=1) for line in lines)
        return {subject: re.findall(r"[^\s,():]+", rest) for subject, rest in parts}

    now = by_subject(public_surface())
    for subject, words in by_subject(release.read_text().splitlines()).items():
        is_ordered = subject.startswith("copace.") or subject in ("observation", "info")
        remaining = iter(now[subject]) if is_ordered else now[subject]
        assert all(word in remaining for word in words), subject


RECORDED = {
    name: digest
    for release in sorted(STORED.glob("episodes-*.json"))
    for name, digest in read(release).items()
    # That digest holds on only one kind of processor, so "rounded fair train" stands for it.
    if name != "task fair train continuous"
}


@pytest.mark.parametrize("name", RECORDED)
def test_released_episodes_are_the_same_to_the_bit(name):
    assert recording.record(name) == RECORDED[name]


V11 = STORED / "v1.1"


def test_a_stored_scenario_with_the_newer_keys_gives_its_results_again():
    policies = {"hp": "hp", "run": V11 / "run"}
    found = compare(V11 / "run" / "scenario.toml", policies, episodes=2, split="test").summary
    assert_contains(found, read(V11 / "results.json"))


def test_a_stored_mappo_run_resumes():
    shutil.copytree(V11 / "run", "run")
    train(out="run", resume=True, steps=2400)
    assert read(Path("run/run.json"))["history"][:2] == read(V11 / "run/run.json")["history"]


def test_a_stored_tasks_table_comes_out_again():
    benchmark(tasks="private", quick=True, out="out")
    for name in ("tasks.json", "marl-eval.json"):
        assert_contains(read(Path("out") / name), read(V11 / name), name)


def assert_same_recording(made, stored, **corrected):
    samples = sorted(stored.iterdir())
    assert samples
    for sample in samples:
        again = Path(made["path"]) / sample.name
        if sample.suffix == ".npy":
            assert np.array_equal(np.load(again), np.load(sample))
        elif sample.suffix == ".toml":
            assert_contains(tomllib.loads(again.read_text()), tomllib.loads(sample.read_text()))
        else:
            old = read(sample)
            assert_contains(read(again), old | corrected if sample.suffix == ".json" else old)


def test_a_stored_recording_comes_out_again():
    made = record(
        load_scenario("two-uniform", horizon=5), "hp", episodes=1, out="out", format="arrays"
    )
    assert_same_recording(made, V11 / "recording")
    scenarios = [folder / "scenario.toml" for folder in (Path(made["path"]), V11 / "recording")]
    assert load_scenario(scenarios[0]) == load_scenario(scenarios[1])


def test_a_stored_minari_data_set_recovers_its_environment():
    dataset = minari.MinariDataset(V11 / "minari/copace-two-uniform-hp-v0/data")
    observation, _ = dataset.recover_environment().reset(seed=0)
    assert observation[0] == dataset[0].observations[0, 0]  # Member 0's first value.


def test_modules_that_a_release_showed_keep_their_names():
    from copace.baselines.rlb import RLB
    from copace.envs.forms.parallel import CoalitionEnv

    assert isinstance(parallel_env(), CoalitionEnv)
    assert isinstance(BASELINES["rlb"](load_scenario(V11 / "replay.toml")), RLB)
    spec = EnvSpec("Stored-v0", entry_point="copace.envs.forms.single:AgencyEnv")
    assert gymnasium.make(spec).action_space.shape == (5,)


V12 = STORED / "v1.2"


def test_a_stored_task_with_its_run_and_curve_gives_its_table_again():
    benchmark({"run": V12 / "run"}, tasks=V12 / "task.toml", out="out")
    samples = sorted((V12 / "table").iterdir())
    assert samples
    for sample in samples:
        assert_contains(read(Path("out") / sample.name), read(sample), sample.name)


@pytest.mark.parametrize(("run", "steps"), [("run", 1280), ("auctionnet-run", 768)])
def test_a_stored_run_on_a_task_resumes_and_extends_its_curve(run, steps):
    shutil.copytree(V12 / run, "run")
    train(out="run", resume=True, steps=steps)
    points = LearningCurve.load("run/curve.json").points
    assert len(points) > 2
    assert points[:2] == read(V12 / run / "curve.json")["points"]


def test_a_stored_auctionnet_run_scores_as_its_curve_says():
    folder = V12 / "auctionnet-run"
    kept_steps = read(folder / "run.json")["kept_env_steps"]
    (point,) = [p for p in read(folder / "curve.json")["points"] if p["steps"] == kept_steps]
    assert evaluate(folder, "auctionnet", episodes=2)["score"] == pytest.approx(point["score"])


@pytest.mark.parametrize(
    ("storage", "folder"),
    [("arrays", "auctionnet-arrays"), ("auctionnet", "auctionnet-trajectories")],
)
def test_a_stored_auctionnet_recording_comes_out_again(storage, folder):
    made = record(task="auctionnet", policy="pid", episodes=1, out="out", format=storage)
    corrected = {}
    if storage == "auctionnet":  # Its summary described the arrays, and not this file.
        corrected = {key: made[key] for key in ("observation_names", "mean_return")}
        assert made["mean_score"] == pytest.approx(
            read(V12 / folder / "recording.json")["mean_return"]
        )
    assert_same_recording(made, V12 / folder, **corrected)


def test_a_stored_auctionnet_minari_data_set_recovers_its_environment():
    dataset = minari.MinariDataset(V12 / "minari/copace-task-auctionnet-pid-v0/data")
    observation, _ = dataset.recover_environment().reset(seed=0)
    assert np.array_equal(observation, dataset[0].observations[0])


def test_a_stored_replay_of_an_auctionnet_day_comes_out_again():
    found = copace("replay-auctionnet", V12 / "auctionnet-day.csv", "--budgets=1", "--json")
    assert_contains(found.json(), read(V12 / "auctionnet-replay.json"))


V13 = STORED / "v1.3"
COMMANDS = {
    "exploitability": ["--task", V13 / "team.toml", "--policies=pace-rule"],
    "cross-play": ["--task", V13 / "team.toml", "--policies=pace-rule,constant"],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_stored_incentives_come_out_again(command):
    assert copace(command, *COMMANDS[command], "--out=out").code == 0
    samples = sorted((V13 / command).iterdir())
    assert samples
    for sample in samples:
        assert_contains(read(Path("out") / sample.name), read(sample), sample.name)


@pytest.mark.parametrize(("run", "task"), [("seated-run", "task"), ("independent-run", "team")])
def test_a_stored_run_in_seats_or_of_many_networks_scores_and_resumes(run, task):
    (point,) = read(V13 / run / "curve.json")["points"]
    score = evaluate(V13 / run, V13 / f"{task}.toml", episodes=2)["score"]
    assert score == pytest.approx(point["score"])
    shutil.copytree(V13 / run, "run")
    train(out="run", resume=True, steps=480)
    assert len(LearningCurve.load("run/curve.json").points) == 2


def test_a_stored_recording_of_a_pool_comes_out_again():
    settings = {"episodes": 4, "out": "out", "format": "arrays", "seats": [1], "others": "cp"}
    made = record(load_scenario("two-uniform", horizon=3), Pool(["ip", "hp"]), **settings)
    assert_same_recording(made, V13 / "recording")


if __name__ == "__main__":  # Prints the public names, for the next release's file.
    os.environ["COLUMNS"] = "80"
    print(*public_surface(), sep="\n")
