import runpy
import sys

import pytest

from helpers import ROOT

HEAVY = pytest.mark.ecosystem
EXAMPLES = [
    pytest.param("own_policy", 0.2),
    pytest.param("with_sb3", 0.01),
    pytest.param("with_supersuit", 0.01, marks=HEAVY),
    pytest.param("with_torchrl", 0.001, marks=HEAVY),
    pytest.param("with_rllib", 0.01, marks=HEAVY),
]


@pytest.mark.parametrize(("name", "least_welfare"), EXAMPLES)
def test_an_example_runs_and_earns_something(name, least_welfare, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    last_line = capsys.readouterr().out.splitlines()[-1]
    assert least_welfare < float(last_line.removeprefix("welfare per round: ")) < 0.26
    if name == "with_rllib":
        assert not sys.modules["ray"].is_initialized()


def test_no_example_is_left_out():
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} == {
        e.values[0] for e in EXAMPLES
    }
