"""What scoring costs beside playing, and a first table beside release 0.3.0's.

Every figure is in CPU seconds of new processes, with compiled code on disk.
"""

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from copace.envs.tasks.builtin import OTHER_TASKS, TASKS

from benchmarks.speed.timing import Figure, at_most

RELEASE = "fc15e23"
ENTRANT = "pretrained/seed-0"  # One run, since more play would only hide the rest.
PLAY = """
import sys, time
from copace.baselines.entrants import build_entrant, find_policy
from copace.envs.tasks.builtin import task_episodes
from copace.envs.tasks.lookup import find_game
game = find_game(task=sys.argv[1])
policy = build_entrant(find_policy(sys.argv[2], game), game)
from copace.experiments.scoring.play import play_policies
play_policies(game, [policy], task_episodes(game, "test", 1))
started = time.process_time()
play_policies(game, [policy], task_episodes(game, "test"))
print(time.process_time() - started)
"""
EVALUATE = """
import sys
from copace.experiments import evaluate
evaluate(sys.argv[2], sys.argv[1], split="test")
"""


def run_timed(environment: dict[str, str], *arguments: object) -> tuple[float, str]:
    """Return the CPU seconds of a new Python and its workers, and what it prints."""

    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = used()
    command = [sys.executable, *map(str, arguments)]
    printed = subprocess.check_output(
        command, env=environment, text=True, cwd=environment["TMPDIR"]
    )
    return used() - before, printed


def _table(environment: dict[str, str], task: str, policies: str, *more: str) -> float:
    flags = [f"--tasks={task}", f"--policies={policies}", "--workers=1", "--json", *more]
    flags.append(f"--out={tempfile.mkdtemp(dir=environment['TMPDIR'])}")  # Or its jobs are resumed.
    return run_timed(environment, "-m", "copace.experiments.cli", "benchmark", *flags)[0]


def both_versions(scratch: Path) -> tuple[dict[str, str], dict[str, str]]:
    """Return the variables of a process that runs this source, and of one that runs 0.3.0."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[2])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / "released" / "copace", filter="data")
    now = os.environ | {"TMPDIR": str(scratch), "XDG_CACHE_HOME": str(scratch / "cache")}
    now["OMP_NUM_THREADS"] = now["OPENBLAS_NUM_THREADS"] = "1"
    now.pop("PYTHONDONTWRITEBYTECODE", None)  # Or each process would compile the source again.
    return now, now | {"PYTHONPATH": str(scratch / "released")}


def measure(scratch: Path) -> Iterator[Figure]:
    now, released = both_versions(scratch)
    for side in (now, released):  # Compiles.
        _table(side, "fair", "pretrained", "--quick")
    first, before = (_table(side, "fair", "pretrained") for side in (now, released))
    detail = f" ({first:.0f} against {before:.0f} s)"
    yield at_most("The first table on `fair`, over 0.3.0's", first / before, 0.5, "×", detail)

    for task in TASKS | OTHER_TASKS:
        if task != "fair":
            _table(now, task, ENTRANT)
        play = float(run_timed(now, "-c", PLAY, task, ENTRANT)[1])
        later = {
            "`evaluate`": run_timed(now, "-c", EVALUATE, task, ENTRANT)[0],
            "table": _table(now, task, ENTRANT),
        }
        for name, seconds in later.items():
            what = f"A later {name} on `{task}`, over 1.5 times its play plus 3 s"
            detail = f" ({seconds:.1f} s, with {play:.1f} s of play)"
            yield at_most(what, seconds / (1.5 * play + 3), 1, "×", detail)
