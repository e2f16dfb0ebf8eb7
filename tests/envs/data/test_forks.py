import contextlib
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

# The parent reads first, as make_vec does. Each forked worker then reads for itself.
PROGRAM = """
import gymnasium, polars, copace.envs
frame = {"trace": polars.read_csv("rounds.csv"), "members": [{"rho": 1}]}
for scenario in ("logs.toml", frame):
    envs = gymnasium.make_vec(
        "copace/Agency-v0", 1, "async", {"context": "fork"}, scenario=scenario
    )
    print(envs.reset(seed=0)[1]["value"].item())
    envs.close()
"""
LOGS = """
logs = { path = "bids.csv", scaling = "none" }
outside = { kind = "logged" }
members = [{ rho = 1, values = { kind = "logged" } }]
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="nothing is forked here")
@pytest.mark.slow
def test_forked_workers_can_read_a_log_and_a_trace():
    Path("bids.csv").write_text("bidder,bid,price\na,2,1\n")
    Path("rounds.csv").write_text("value_0,outside\n3,1\n")
    Path("logs.toml").write_text(LOGS)
    command = [sys.executable, "-c", PROGRAM]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as run:
        try:
            assert run.communicate(timeout=180)[0].split() == [b"2.0", b"3.0"]
        finally:  # A worker that hangs outlives its parent.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
