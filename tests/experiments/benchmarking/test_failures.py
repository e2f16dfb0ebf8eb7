"""An entrant that raises costs nobody else a result, and is never passed over."""

import json
import warnings
from pathlib import Path

import pytest

from copace.agents import Policy
from copace.envs import NotApplicable, Task
from copace.experiments import benchmark

from helpers import copace, short

PLACES = {
    "suite": {"only": ["symmetric"], "quick": True},
    "task": {"tasks": Task("mine", short(), episodes=2)},
}


def raises(observations, info):
    return 1 / 0


def exits(observations, info):
    raise SystemExit(0)


class BadConstructor(Policy):
    def __init__(self):
        raise RuntimeError("no weights")


def does_not_apply(observations, info):
    raise NotApplicable("not here")


@pytest.mark.parametrize("place", PLACES)
def test_python_warns_of_each_failure_once_the_files_are_written(place):
    policies = ["hp", raises, exits, BadConstructor, does_not_apply]
    with pytest.warns(UserWarning, match="failed on") as caught:
        benchmark(policies, **PLACES[place])
    messages = [str(warning.message) for warning in caught]
    assert [message.split()[0] for message in messages] == ["raises", "exits", "BadConstructor"]
    assert "return 1 / 0" in messages[0]
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="raises failed"):
        benchmark(["hp", raises], out="out", **PLACES[place])
    assert any("hp" in page.read_text("utf-8") for page in Path("out").glob("*.md"))


def test_the_same_failure_is_shown_again():
    with warnings.catch_warnings(record=True, action="default") as caught:
        for _ in range(2):
            benchmark([raises], **PLACES["suite"])
    assert sum("raises failed" in str(warning.message) for warning in caught) == 2


def test_the_command_prints_the_table_then_the_traceback_and_exits_1():
    Path("faulty.py").write_text("def act(observations, info):\n    raise KeyError('oops')\n")
    arguments = "benchmark", "--quick", "--only=ipinyou", "--workers=1", "--json"
    with warnings.catch_warnings(action="ignore"):
        run = copace(*arguments, "--policies=hp,faulty:act")
    assert run.code == 1
    assert json.loads(run.out)["leaderboard"][0]["rank"] == 1
    assert 'faulty.py", line 2, in act' in run.err
    assert copace(*arguments, "--policies=hp,hp-equilibrium").code == 0
