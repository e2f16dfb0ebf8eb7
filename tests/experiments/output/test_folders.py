"""An output folder has one writer, and holds no file of a result that was replaced."""

import errno
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import filelock
import pytest

from copace.envs import InputError, Task
from copace.experiments import LearningCurve, benchmark, compare, record, reproduce
from copace.experiments.benchmarking import run as benchmark_run

from helpers import short

TASK = Task("first", short(), episodes=2)
WRITERS = {
    "benchmark": lambda policy: benchmark({"mine": policy}, tasks=TASK, out="out"),
    "compare": lambda policy: compare(short(), {"mine": policy}, episodes=2, out="out"),
    "save": lambda policy: compare(short(), {"mine": policy}, episodes=2).save("out"),
    "reproduce": lambda policy: reproduce("out", only=["theorems"], quick=True),
}
KILLED = """
import sys
from copace.envs import load_scenario
from copace.experiments import benchmark, record

def wait(done, total):
    print(flush=True)
    sys.stdin.read()

def record_and_wait(done, total):
    record(load_scenario(horizon=30), "ip", out="sets", episodes=1, format="arrays", progress=wait)

benchmark(["ip"], only=["symmetric"], quick=True, out="out", progress=record_and_wait)
"""


def half(observations, info):
    return 0 * info["value"]


def names(folder="out"):
    return {path.name for path in Path(folder).iterdir()} - {".tasks"}


def recorded(**arguments):
    return record(short(), "ip", out="sets", episodes=1, format="arrays", **arguments)["dataset"]


def test_a_second_writer_is_refused_until_the_first_is_killed():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", KILLED], **pipes) as first:
        try:
            assert first.stdout.readline()
            assert recorded() == "copace-symmetric-ip-v1"
            for write in WRITERS.values():
                with pytest.raises(InputError, match="another copace command is writing to out"):
                    write(half)
        finally:
            first.kill()
    WRITERS["compare"](half)
    assert names() == {"results.json", "summary.csv", "episodes.csv", "curves.csv", "curves.png"}
    assert recorded() == "copace-symmetric-ip-v0"
    assert names("sets") == {"copace-symmetric-ip-v0", "copace-symmetric-ip-v1"}


def test_a_comparison_holds_its_folder_while_it_plays():
    def intrude(observations, info):
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(WRITERS["compare"], half).result()

    with pytest.raises(InputError, match="another copace command"):
        WRITERS["compare"](intrude)


def test_a_disk_without_locks_is_written_with_a_warning(monkeypatch):
    def acquire(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", acquire)
    with pytest.warns(UserWarning, match="cannot lock out"):
        WRITERS["compare"](half)
    assert "results.json" in names()


def test_a_table_of_tasks_deletes_the_earlier_ones_files_but_not_the_users():
    second = Task("second", short("generous"), episodes=2)
    curve = LearningCurve(TASK, 2)
    curve.log(100, half)
    benchmark({"mine": half}, tasks=[TASK, second], curves={"mine": curve}, out="out")
    Path("out/second.png").rename("out/kept.png")
    Path("out/second.curves.png").write_text("mine")
    WRITERS["benchmark"](half)
    tables = {"tasks.json", "tasks.md", "tasks.tex", "tasks.csv", "differences.csv"}
    ours = tables | {"marl-eval.json", "first.png", "first.pdf"}
    assert names() == ours | {"kept.png", "second.curves.png"}


def test_a_leaderboard_without_a_plot_deletes_the_earlier_plot(monkeypatch):
    benchmark(["ip"], only=["symmetric"], quick=True, out="out")
    assert {"leaderboard.png", "leaderboard.pdf"} < names()
    monkeypatch.setattr(benchmark_run, "leaderboard_files", lambda result: {"benchmark.json": b""})
    benchmark(["ip"], only=["symmetric"], quick=True, out="out")
    assert not {"leaderboard.png", "leaderboard.pdf"} & names()


def test_a_reproduction_deletes_the_figures_that_its_report_no_longer_has():
    reproduce("out", only=["example-1"], quick=True)
    assert {"example-1.png", "example-1.pdf", "example-1.csv"} < names()
    WRITERS["reproduce"](None)
    assert names() == {"report.html", "reproduction.json", "claims.csv", "claims.md"}
