"""Stored jobs, local processes, and a real Dask scheduler on the loopback address."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from distributed import LocalCluster

from copace.baselines import make_policy
from copace.envs.errors import InputError
from copace.envs.jit import threads
from copace.experiments import benchmark, reproduce, train
from copace.experiments.jobs import executors, runner
from copace.experiments.jobs.executors import open_executor
from copace.experiments.jobs.runner import Job, run_jobs

from helpers import TINY_TRAINING, copace, flags, replay, short


def logged_horizon(scenario):
    with Path("calls").open("a") as calls:
        calls.write("x")
    return scenario.horizon


def calls_made(scenarios):
    Path("calls").write_text("")
    results = run_jobs([Job(logged_horizon, {"scenario": one}) for one in scenarios], None, Path())
    assert results == [scenario.horizon for scenario in scenarios]
    return len(Path("calls").read_text())


def test_an_interrupted_sweep_resumes():
    first = Job(logged_horizon, {"scenario": short(horizon=1)})

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), ThreadPoolExecutor(1) as executor:
        run_jobs([first], executor, Path(), interrupt)
    assert calls_made([short(horizon=1), short(horizon=2)]) == 1


def test_changed_settings_data_or_code_never_reuse_a_result(monkeypatch):
    assert calls_made([short(), replay([[1, 0]], [1])]) == 2
    assert calls_made([short()]) == 0
    assert calls_made([short(pacing={"cap": 19})]) == 1
    assert calls_made([replay([[1, 0.5]], [1])]) == 1
    for stored in Path(".tasks").iterdir():
        stored.write_bytes(stored.read_bytes()[:-5])
    assert calls_made([short()]) == 1
    monkeypatch.setattr(runner, "code_version", lambda: "another")
    assert calls_made([short()]) == 1


@pytest.mark.parametrize("library", ["numba", "llvmlite", "gymnasium", "numpy", "torch"])
def test_another_version_of_a_library_never_reuses_a_result(library, monkeypatch):
    monkeypatch.setattr(runner, "library_versions", runner.library_versions.__wrapped__)
    assert (calls_made([short()]), calls_made([short()])) == (1, 0)
    real = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "99" if name == library else real(name))
    assert calls_made([short()]) == 1


def tuned_label(scenario):
    return make_policy("ip-tuned", scenario).label


def test_tuning_inside_a_job_starts_no_threads(monkeypatch):
    monkeypatch.setenv("COPACE_CACHE", "0")
    pools = Mock(wraps=ThreadPoolExecutor)
    monkeypatch.setattr(threads, "ThreadPoolExecutor", pools)
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    (inside,) = run_jobs([Job(tuned_label, {"scenario": short()})], None, None)
    assert not pools.called
    assert tuned_label(short()) == inside
    assert pools.called


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    monkeypatch.setattr(executors, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(executors, "usable_cores", lambda: 128)
    monkeypatch.setattr(executors, "ProcessPoolExecutor", pool := Mock())
    with open_executor():
        assert pool.call_args.args[0] == 61
    with pytest.raises(InputError, match=r"workers.*61"), open_executor(workers=62):
        pass


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:  # Bound but not listening, so the port is surely nobody else's.
        ours.bind(("127.0.0.1", 0))
        run = copace("benchmark", "--cluster", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert run.code == 2
    assert "cannot reach a Dask scheduler" in run.err


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results_to_the_bit(tmp_path, monkeypatch):
    suite = {"policies": "cp-tuned,adaptive,pid", "quick": True, "only": ["ipinyou", "reserve"]}
    paper = {"only": ["example-1"], "quick": True}
    (tmp_path / "theirs").mkdir()
    monkeypatch.chdir(tmp_path / "theirs")  # Relative paths mean nothing to the workers.
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        monkeypatch.chdir(tmp_path)
        victims = [cluster.workers[0].pid]

        def kill_one(done, total):
            if done >= 2 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        with open_executor(cluster.scheduler_address) as executor:
            remote = benchmark(**suite, out="suite", executor=executor, progress=kill_one)
            on_task = benchmark(tasks="private", quick=True, executor=executor)
            reproduce("remote", **paper, executor=executor)
        arguments = ("--seeds=4", "--horizon=200", "--episodes=2", *flags(TINY_TRAINING))
        trained = copace("train", *arguments, "--out=runs", "--cluster", cluster.scheduler_address)
    assert not victims
    assert remote == benchmark(**suite)
    assert on_task == benchmark(tasks="private", quick=True)
    reproduce("local", **paper)
    assert Path("remote/example-1.csv").read_bytes() == Path("local/example-1.csv").read_bytes()
    assert trained.code == 0, trained.err
    train(short(horizon=200), out="here", seed=4, **TINY_TRAINING)
    assert Path("runs/seed-4/policy.npz").read_bytes() == Path("here/policy.npz").read_bytes()
    assert not list((tmp_path / "theirs").iterdir())


@pytest.mark.slow
def test_several_seeds_train_in_local_processes_and_are_not_overwritten():
    arguments = (
        "train",
        "--out=runs",
        "--horizon=200",
        "--episodes=2",
        *flags(TINY_TRAINING),
        "--json",
    )
    first = copace(*arguments, "--seeds=0,1,2", "--workers=1").json()
    welfare = sorted(first["policies"][f"seed-{seed}"]["welfare"] for seed in range(3))
    assert welfare[0] < first["policies"]["learned"]["welfare"] < welfare[2]
    assert "already holds a run" in copace(*arguments, "--seeds=0,1,2").err
    assert copace(*arguments, "--seeds=0,1,2", "--resume").json() == first
