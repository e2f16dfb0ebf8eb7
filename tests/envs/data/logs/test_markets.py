"""Markets that are drawn from a log."""

import pytest

from copace.envs import load_scenario

from ..samples import HEADER, saved, text
from helpers import copace

SMALL_LOG = text([HEADER, *[["a", 200, 50]] * 6, *[["b", bid, 100] for bid in range(50, 56)]])


def test_logs_become_a_scaled_market_that_states_its_factor():
    scenario = load_scenario("ipinyou-prices", logs=saved(SMALL_LOG))
    assert [group.values.cdf().mean for group in scenario.members] == pytest.approx([1, 52.5 / 200])
    assert scenario.outside.cdf().mean == pytest.approx(75 / 200)
    assert "divided by 200" in " ".join(scenario.notes)
    assert "censored" in " ".join(scenario.notes)
    assert "training" in load_scenario("ipinyou").notes[0]


def test_a_logged_distribution_keeps_its_factor():
    logged = {"kind": "logged", "factor": {"kind": "constant", "value": 2}}
    document = {"logs": {"path": saved(SMALL_LOG)}, "outside": logged}
    scenario = load_scenario(document | {"members": [{"rho": 1, "values": logged}]})
    assert scenario.outside.factor.value == scenario.members[0].values.factor.value == 2


def test_rows_are_split_among_more_members_without_loss():
    members = [{"count": 6, "rho": 1, "values": {"kind": "logged"}}]
    logs = {"path": saved(SMALL_LOG), "scaling": "minmax"}
    scenario = load_scenario({"logs": logs, "outside": {"kind": "logged"}, "members": members})
    parts = [group.values.values for group in scenario.members if group.name.startswith("b")]
    assert [len(part) for part in parts] == [2, 2, 2]
    assert sorted(sum(parts, ())) == pytest.approx([n / 150 for n in range(6)])


def test_inspect_writes_a_scenario_that_runs_and_never_replaces_one():
    saved(SMALL_LOG.replace("bidprice", "offer"))
    command = (
        "inspect",
        "bids.csv",
        "--bid-column",
        "offer",
        "--write-scenario",
        "mine/market.toml",
    )
    assert copace(*command).code == 0
    result = copace("compare", "mine/market.toml", "--policies=hp", "--horizon=50", "--json").json()
    assert result["members"] == ["a", "b"]
    assert "exists already" in copace(*command).err
