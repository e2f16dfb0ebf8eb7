import os
import threading

import pytest

from copace.envs.jit import threads
from copace.envs.jit.threads import map_batches, one_thread, usable_cores


def version_1(quota):
    return {"cpu/cpu.cfs_quota_us": quota, "cpu/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        (None, {}, 8),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "5000 50000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("0::/", {"cpu.max": ""}, 8),
        ("0::/pod/a:b", {"pod/cpu.max": "200000 100000", "pod/a:b/cpu.max": "400000 100000"}, 2),
        ("2:cpuset:/other\n0::/ours", {"other/cpu.max": "100000 100000"}, 8),
        ("1:cpu,cpuacct:/", version_1("-1"), 8),
        # Docker shows the host's name for the group, and mounts that group as the root.
        ("1:cpu,cpuacct:/docker/1f2e", version_1("400000"), 4),
    ],
)
def test_a_cpu_quota_limits_the_cores(groups, files, cores, tmp_path, monkeypatch):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(threads, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert usable_cores() == cores


def stays_on_this_thread(**told):
    return set(map_batches(lambda _: threading.get_ident(), 64, **told)) == {threading.get_ident()}


def test_work_with_one_cores_share_starts_no_threads_unless_told_to(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    with one_thread():
        assert stays_on_this_thread()
        assert not stays_on_this_thread(threads=2)
    assert not stays_on_this_thread()
    assert map_batches(lambda _: stays_on_this_thread(), 64, batch_size=16) == [True] * 4
