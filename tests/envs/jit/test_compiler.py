import errno
import os
import pty
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

from copace.envs.jit import code_cache
from copace.envs.jit.compiler import kernel

from helpers import ROOT


def fresh_kernel(monkeypatch):
    def double(number):
        return 2 * number

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").resolve()))
    return kernel(double)


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    assert fresh_kernel(monkeypatch)(4) == 8
    assert not Path("cache").exists()


def test_a_full_disk_under_the_cache_costs_only_time(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    double = fresh_kernel(monkeypatch)
    monkeypatch.setattr(os, "replace", full)
    assert double(4) == 8
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


def test_two_cold_processes_cannot_file_different_code_under_one_name(monkeypatch):
    """Each of the two finds the cache empty when it saves, as in a race."""
    fresh_kernel(monkeypatch)(4)
    first = {path: path.read_bytes() for path in Path("cache").rglob("*.nb?")}
    for path in first:
        path.unlink()
    fresh_kernel(monkeypatch)(0.25)
    assert not any(path.exists() for path in first)
    for path, content in first.items():
        path.write_bytes(content)
    later = fresh_kernel(monkeypatch)
    assert (later(4), later(0.25)) == (8, 0.5)
    assert sum(later.stats.cache_hits.values()) == 2


def test_damaged_code_is_compiled_again(monkeypatch):
    fresh_kernel(monkeypatch)(4)
    (stored,) = Path("cache").rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:200])
    again = fresh_kernel(monkeypatch)
    assert (again(4), sum(again.stats.cache_misses.values())) == (8, 1)


def test_a_terminal_is_told_once_that_it_compiles(monkeypatch):
    ours, theirs = pty.openpty()
    with os.fdopen(theirs, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        code_cache._say_that_it_compiles.cache_clear()
        double = fresh_kernel(monkeypatch)
        double(4), double(np.float32(4))
        terminal.flush()
        assert os.read(ours, 1000).count(b"compiling") == 1
    os.close(ours)


def test_without_compiling_the_rules_give_the_same_episodes():
    script = """
import recording
from copace.experiments import compare
print(recording.record("parallel scenario.toml default"))
print(compare(recording.load_scenario("slots", horizon=20), "hp", episodes=2).summary["policies"])
"""
    plain = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    found = subprocess.check_output(command, env=plain, cwd=ROOT / "tests", text=True)
    exec(script.replace("print", "lines.append"), {"lines": (lines := [])})
    assert found.splitlines() == [*map(str, lines)]
