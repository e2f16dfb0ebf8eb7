"""The user's cache of ceilings, tuned settings and baselines' rows."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from copace.baselines import HP
from copace.baselines.heuristics.trivial import PaceRule
from copace.envs import Task, cache
from copace.envs.theory import ceilings
from copace.experiments import benchmark, evaluate
from copace.experiments.scoring import evaluation

from helpers import short

VALUE = {"numbers": [0.1, None], "array": np.array([[0.1, np.nan]])}


def entries():
    return sorted(Path(os.environ["XDG_CACHE_HOME"], "copace/results").glob("*"))


def computes(key="key"):
    """Return whether a new process would have to compute the entry."""
    cache._in_memory.clear()
    calls = []
    np.testing.assert_equal(cache.cached(key, lambda: calls.append(1) or VALUE), VALUE)
    return bool(calls)


@pytest.fixture
def plays(monkeypatch):
    """The class of each policy that is played for a row."""
    played = []
    play = evaluation.play_policies

    def spy(game, policies, episodes):
        played.append(type(evaluation.innermost(policies[0])).__name__)
        return play(game, policies, episodes)

    monkeypatch.setattr(evaluation, "play_policies", spy)
    return played


def half(observations, info):
    return np.zeros(observations.shape[:2])


def test_an_entry_is_computed_once_for_each_key_and_source(monkeypatch):
    assert [computes(), computes(), computes("other")] == [True, False, True]
    monkeypatch.setattr(cache, "source_digest", lambda: "another release")
    assert computes()


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: b"",
        lambda stored: stored[:-9],
        lambda stored: stored.replace(b"0.1", b"0.2"),
        lambda stored: os.urandom(200),
    ],
)
def test_a_damaged_entry_is_computed_again_and_mended(damage):
    computes()
    (entry,) = entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [computes(), computes()] == [True, False]


def test_a_folder_that_cannot_be_written_only_costs_time(monkeypatch):
    Path("file").touch()  # Permissions would not stop root.
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("file").resolve()))
    assert [computes(), computes()] == [True, True]


def test_it_can_be_turned_off(monkeypatch):
    monkeypatch.setenv("COPACE_CACHE", "0")
    assert [computes(), computes(), entries()] == [True, True, []]


def test_the_least_recently_used_entries_make_room(monkeypatch):
    monkeypatch.setattr(cache, "_MAX_RESULTS_BYTES", 2 << 16)
    for key in "ab":
        computes(key)
    for entry in entries():
        os.utime(entry, (0, 0))
    assert [computes(key) for key in "acab"] == [False, True, False, True]


@pytest.mark.slow
def test_two_processes_can_fill_it_at_once():
    code = """if True:
        import sys
        from copace.envs.cache import cached
        print(flush=True), input()
        assert all(cached(i, lambda: [i] * 9999) == [i] * 9999 for i in range(100))"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    both = [subprocess.Popen([sys.executable, "-c", code], **pipes) for _ in range(2)]
    for process in both:
        process.stdout.readline()
    for process in both:
        os.write(process.stdin.fileno(), b"\n")
    assert [(process.communicate(), process.returncode)[1] for process in both] == [0, 0]
    assert len(entries()) == 100
    assert all(cache.cached(i, list) == [i] * 9999 for i in range(100))


def test_a_later_table_plays_only_the_users_entrants_and_is_the_same(plays, monkeypatch):
    task = Task("mine", short("fair", 100), {"rotation": True, "rounds_per_step": 10}, episodes=4)
    first = benchmark([half], tasks=task)["tasks"]
    assert len(plays) == 7
    cache._in_memory.clear()
    monkeypatch.setattr(ceilings, "ceilings", None)
    assert benchmark([half], tasks=task)["tasks"] == first
    assert plays[7:] == ["FunctionPolicy"]


@pytest.mark.parametrize(
    "change",
    [
        {"scenario": short(horizon=31)},
        {"scenario": short(reserve=0.1)},
        {"scenario": short(pacing={"step_scale": 3})},
        {"options": {"rotation": True}},
        {"seats": [1]},
        {"others": "ip"},
        {"scored": "seats"},
        {"episodes": 3},
    ],
)
def test_a_task_of_the_same_name_that_differs_in_anything_has_its_own_rows(change, monkeypatch):
    def score(**more):
        settings = {"scenario": short(), "seats": [0], "others": "hp", "episodes": 2} | more
        return evaluate("constant", Task("mine", **settings), split="test")

    unchanged, changed = score(), score(**change)
    monkeypatch.setenv("COPACE_CACHE", "0")
    assert unchanged != changed == score(**change)


def test_a_replay_is_known_by_its_data():
    def score(outside):
        lines = ["episode,value_0,outside", "a,1,0.5", f"b,1,{outside}"]
        Path("trace.csv").write_text("\n".join(lines))
        trace = {"path": "trace.csv", "episodes": "episode", "test": 1}
        task = Task("mine", {"trace": trace, "members": [{"budget": 9}]})
        return evaluate("constant", task, split="test")["result"]

    assert [score(0.25), score(0.125)] == [0.75, 0.875]


@pytest.mark.parametrize("others", [half, HP()])
def test_nothing_is_kept_beside_a_partner_of_the_users(others):
    task = Task("mine", short(), seats=[0], others=others, scored="seats")
    evaluate("pace-rule", task, episodes=2)
    assert not entries()


def test_a_patched_baseline_neither_reads_nor_writes_the_cache(monkeypatch):
    task = Task("mine", short())
    original = evaluate("pace-rule", task, episodes=2)
    with monkeypatch.context() as patch:
        patch.setattr(PaceRule, "act", lambda self, *step: half(*step) - 1)
        assert evaluate("pace-rule", task, episodes=2)["result"] == 0
        assert evaluate("pace-rule", task, episodes=3)["result"] == 0
    assert evaluate("pace-rule", task, episodes=2) == original
    assert evaluate("pace-rule", task, episodes=3)["result"] > 0
