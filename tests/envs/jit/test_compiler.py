import errno
import os
import pty
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from copace.envs.jit import code_cache
from copace.envs.jit.compiler import (
    WIDTH,
    any_lane,
    ceil,
    kernel,
    maximum,
    pack,
    padded,
    rule,
    where,
)

from helpers import ROOT

simd_only = pytest.mark.skipif(WIDTH == 1, reason="the plain backend has no packs and no cache")


def fresh_kernel(monkeypatch):
    def double(number):
        return 2 * number

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(Path("cache").resolve()))
    return kernel(double)


@simd_only
def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def refuse(locator):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", refuse)
    assert fresh_kernel(monkeypatch)(4) == 8
    assert not Path("cache").exists()


@simd_only
def test_a_full_disk_under_the_cache_costs_only_time(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    double = fresh_kernel(monkeypatch)
    monkeypatch.setattr(os, "replace", full)
    assert double(4) == 8
    assert not [path for path in Path("cache").rglob("*") if path.is_file()]


@simd_only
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


@simd_only
def test_damaged_code_is_compiled_again(monkeypatch):
    fresh_kernel(monkeypatch)(4)
    (stored,) = Path("cache").rglob("*.nbc")
    stored.write_bytes(stored.read_bytes()[:200])
    again = fresh_kernel(monkeypatch)
    assert (again(4), sum(again.stats.cache_misses.values())) == (8, 1)


@simd_only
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


@rule
def every_operation(x, y, out):
    either = x < y
    either |= x != y
    out[0], out[1], out[2], out[3] = -x, abs(x), max(x, y), min(x, 0.5)
    out[4], out[5] = ceil(x * 2 - y / 4), maximum(x, y)
    out[6] = where(either, 1.0, 0.0) + where(~(x >= y) & (x <= 1) | (x == 3), 2.0, 0.0)
    if any_lane(x > 2):
        out[6] += where(x > 2, 4.0, 0.0)


def test_every_listed_operation_gives_on_packs_what_python_gives():
    @kernel
    def on_packs(pairs, out):
        for first in range(0, pairs.shape[1], WIDTH):
            x, y = pack(pairs, first)[0], pack(pairs, first)[1]
            every_operation(x, y, pack(out, first))

    numbers = [-1.5, -0.0, 0.0, 0.5, 3.0, np.inf, np.nan]
    pairs = padded(np.array([(x, y) for x in numbers for y in numbers]).T)
    found, expected = padded(np.zeros((7, pairs.shape[1]))), np.zeros((7, pairs.shape[1]))
    on_packs(pairs, found)
    with np.errstate(invalid="ignore"):
        for index, (x, y) in enumerate(pairs.T):
            every_operation(x, y, expected[:, index])
    np.testing.assert_array_equal(found, expected)
    assert np.array_equal(np.signbit(found[:2]), np.signbit(expected[:2]))


@simd_only
def test_branching_on_a_pack_says_what_to_do():
    @kernel
    def branches(numbers):
        return 1 if pack(numbers, 0)[0] > 0 else 0

    with pytest.raises(numba.TypingError, match="cannot branch on a packed value"):
        branches(padded(np.ones((1, 1))))


def run_script(script, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "COPACE_SIMD"}
    command = [sys.executable, "-c", script]
    return subprocess.run(
        command, env=environment | variables, cwd=ROOT / "tests", capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("numba.__version__ = '0.99.0'", "not tested with numba 0.99.0"),
        ("del numba.core.codegen.JITCodeLibrary", "JITCodeLibrary"),
    ],
)
def test_an_unknown_numba_gets_the_plain_backend_and_a_warning(change, reason):
    script = f"""
import numba, numpy
{change}
from copace.envs.core.actions import ActionEncoding, Options
from copace.envs.jit.compiler import WIDTH
print(WIDTH, ActionEncoding(Options(), 1.0).bids(numpy.array([[0.0, 9.0]]), numpy.ones((1, 2))))
"""
    done = run_script(script)
    assert done.stdout == "1 [[0.5 1. ]]\n", done.stderr
    assert "cannot use its SIMD backend" in done.stderr
    assert reason in done.stderr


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
