import pytest

from helpers import copace


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare nowhere.toml", "nowhere.toml: No such file"),
        ("compare --policies hq", "did you mean 'hp'"),
        ("compare --policies ip,ip", "two policies"),
        ("compare --policies absent:policy", "cannot import"),
        ("compare --policies .", "not a run folder"),
        ("compare --episodes 0", "episodes must be between"),
        ("compare --episodes 1000000000", "episodes must be between"),
        ("compare --horizon 100000000000", "horizon"),
        ("compare --seed -1", "seed must be between"),
        ("compare --rho 0", "rho"),
        ("compare ipinyou --logs absent.csv", "absent.csv: No such file"),
        ("compare paced-rivals --policies hp-equilibrium", "react"),
        ("equilibrium ipinyou", "atoms"),
        ("reproduce --only apendix", "did you mean 'appendix'"),
        ("benchmark --only symetric", "did you mean 'symmetric'"),
        ("train --steps 0", "steps"),
        ("train --resume", "needs --out"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(arguments, message):
    run = copace(*arguments.split(), "--json")
    assert (run.code, run.out) == (2, "")
    assert message in run.err


def test_compare_leads_with_one_screen_and_keeps_the_rest_behind_a_flag():
    arguments = "compare", "--horizon=1,000", "--episodes=2"
    brief, full = copace(*arguments).out, copace(*arguments, "--details").out
    assert len(brief.splitlines()) <= 24
    assert "converged IP" in brief
    assert ("Members" in brief, "Members" in full) == (False, True)
    assert max(map(len, full.splitlines())) <= 80


def test_seat_split_and_apart_are_flags():
    flags = "--seat=2", "--others=hp", "--split=test", "--apart", "--horizon=20", "--json"
    summary = copace("compare", "--policies=truthful", *flags).json()
    assert (summary["seat"], summary["others"], summary["split"]) == (2, "hp", "test")
