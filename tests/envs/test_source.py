"""Rules are really edited here, in a copy of the package."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT

# IP's kernel is in baselines/, and the rule that it inlines is in envs/.
SCRIPT = """
import json, sys
from pathlib import Path
import numpy as np
import copace.envs

def edit(when):
    if when in sys.argv:
        rule = Path("copace/envs/core/pacing.py")
        old, new = "value / (1 + multiplier)", "value / (3.0 + multiplier)"
        text = rule.read_text()
        rule.write_text(text.replace(old, new) if old in text else text.replace(new, old))

from copace.baselines.pacing.ip import _bid_in_each
from copace.experiments.jobs.runner import Job, run_jobs

def bid():
    ran.append(True)
    bids = np.zeros((1, 1))
    _bid_in_each(np.ones((6, 1, 1)), np.ones((1, 1)), bids)
    return bids.item()

edit("after-import")
ran = []
(found,) = run_jobs([Job(bid, {})], None, Path("out") if "as-job" in sys.argv else None)
print(json.dumps([found, bool(ran) and not _bid_in_each.stats.cache_hits]))
edit("at-exit")
"""


@pytest.fixture
def run():
    """Returns the bid at a value and a multiplier of 1, and whether it was compiled anew."""
    for package in ("envs", "agents", "baselines", "experiments"):
        skip = shutil.ignore_patterns("*.nbc", "*.nbi")
        shutil.copytree(ROOT / package, Path("copace", package), ignore=skip)
    environment = os.environ | {"PYTHONPATH": str(Path.cwd()), "NUMBA_CACHE_DIR": "compiled"}

    def in_a_new_process(*words):
        command = [sys.executable, "-c", SCRIPT, *words]
        return json.loads(subprocess.check_output(command, env=environment))

    return in_a_new_process


@pytest.mark.slow
def test_a_rule_edited_in_another_package_is_compiled_again(run):
    assert run() == [1 / 2, True]
    assert run("at-exit") == [1 / 2, False]
    assert run() == [1 / 4, True]


@pytest.mark.slow
def test_an_edit_after_the_import_leaves_no_old_code_or_job_for_later_processes(run):
    assert run("after-import", "as-job") == [1 / 2, True]
    assert run("as-job") == [1 / 4, True]
    assert run("as-job") == [1 / 4, False]
