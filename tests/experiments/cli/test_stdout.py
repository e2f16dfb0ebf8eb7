"""Nothing that a user's code prints reaches stdout."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, TINY_TRAINING, flags

NOISY = """
import atexit, ctypes, os, sys

def shout(when):
    print("print", when)
    print("original", when, file=sys.__stdout__)
    os.write(1, f"descriptor {when}\\n".encode())
    if os.name == "posix":
        ctypes.CDLL(None).puts(b"buffered in C")

shout("at import")
atexit.register(shout, "at exit")

def act(observations, info):
    shout("in play")
    return 0 * info["value"]
"""
TASK = """
horizon = 5
outside = {kind = "uniform", low = 0, high = 1}
members = [{count = 2, rho = 0.1, values = {kind = "uniform", low = 0, high = 1}}]
task = {name = "tiny", episodes = 2}
"""
COPACE = ["-m", "copace.experiments.cli"]
TRAINING = flags(TINY_TRAINING | {"steps": 40, "checkpoints": 1, "algorithm": "mappo"})


@pytest.mark.parametrize(
    "command",
    [
        [*COPACE, "benchmark", "--tasks=tiny.toml", "--policies=noisy:act", "--workers=1"],
        [ROOT / "train.py", "tiny.toml", "--seat=0", "--others=noisy:act", *TRAINING],
    ],
    ids=["entrant in a worker", "partner"],
)
@pytest.mark.slow
def test_json_stays_valid_whatever_a_policy_prints(command):
    Path("noisy.py").write_text(NOISY)
    Path("tiny.toml").write_text(TASK)
    run = subprocess.run([sys.executable, *command, "--json"], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-2000:]
    assert json.loads(run.stdout)["copace_version"]
    for words in ("print in play", "original at import", "descriptor in play", "print at exit"):
        assert words in run.stderr
