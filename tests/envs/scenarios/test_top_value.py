"""A replay whose scale comes from its training rows."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

from copace.envs import InputError, load_scenario, parallel_env
from copace.envs.scenarios.scenario import fingerprint
from copace.experiments import compare
from copace.experiments.training.run_folder import scenario_files

from helpers import copace


def replay_with(test_value, **keys):
    """Two training auctions of value 1 and 4, then two test auctions."""
    rows = np.array([[1, 0.5], [4, 3], [test_value, 6], [2, 1]])
    trace = {"path": rows, "episodes": 2, "test": 1} | keys
    return load_scenario({"trace": trace, "members": [{"budget": 100}]})


def first_observed_value(scenario, split):
    env = parallel_env(scenario, split=split)
    return env.reset(seed=0)[0]["bidder_0"][env.observation_names.index("value")]


@pytest.mark.parametrize("test_value", [3, 8, 800])
def test_the_test_rows_do_not_change_what_training_sees(test_value):
    scenario = replay_with(test_value, top_value="train")
    assert first_observed_value(scenario, "train") == 1 / 4
    assert parallel_env(scenario, action="bid").action_space("bidder_0").high == 4


def test_without_the_key_the_scale_and_the_digest_are_as_released():
    scenario = replay_with(8)
    assert first_observed_value(scenario, "train") == 1 / 8
    rows = np.array([[1, 0.5], [4, 3], [8, 6], [2, 1]])
    content = rows.tobytes() + b"(4, 1, 1, [])" + np.array([0, 2, 4]).tobytes()
    assert scenario.trace.digest == hashlib.sha256(content).hexdigest()


def test_the_fingerprint_differs_only_if_the_scale_does():
    assert fingerprint(replay_with(8, top_value="train")) != fingerprint(replay_with(8))
    assert fingerprint(replay_with(3, top_value="train")) == fingerprint(replay_with(3))


def test_a_test_value_above_the_top_counts_in_full_and_is_announced():
    scenario = replay_with(8, top_value="train")
    assert first_observed_value(scenario, "test") == 1
    summary = compare(scenario, "truthful").summary
    assert summary["policies"]["truthful"]["welfare"] == ((8 - 6) + (2 - 1)) / 2
    assert "Test values above the top value of training, 4: 1, up to 8." in str(summary["notes"])
    assert "above the top" not in str(replay_with(3, top_value="train").trace.notes)


def test_a_bid_in_money_can_reach_a_test_value_above_the_top():
    def truthful_in_money(observations, info):
        return info["value"]

    truthful_in_money.options = {"action": "bid", "dtype": "float64"}
    scenario = replay_with(8, top_value="train")
    summary = compare(scenario, {"money": truthful_in_money}).summary
    assert summary["policies"]["money"]["welfare"] == 1.5


def test_inspect_takes_the_scale_from_the_training_rows_unless_told_otherwise():
    rows = "".join(f"{day},a,{bid},1\n" for day, bid in enumerate([2, 4, 3, 50]))
    Path("bids.csv").write_text("day,bidder,bid,price\n" + rows)
    for name, flags, top in [("new.toml", [], 4), ("all.toml", ["--key=top_value=all"], 50)]:
        assert copace("inspect", "bids.csv", "--write-scenario", name, "--replay", *flags).code == 0
        assert load_scenario(name).top_value == top


def test_a_run_folders_copy_keeps_the_scale():
    scenario = replay_with(8, top_value="train")
    for name, content in scenario_files(scenario).items():
        Path(name).write_bytes(content)
    saved = load_scenario("scenario.toml")
    assert (saved.top_value, fingerprint(saved)) == (4, fingerprint(scenario))
    assert saved.trace.notes == scenario.trace.notes
    rescaled = load_scenario({"trace": "trace.npz", "members": [{"rho": 1}]})
    assert (rescaled.top_value, "above the top" in str(rescaled.trace.notes)) == (8, False)


def test_training_rows_of_no_value_are_refused():
    trace = {"path": np.array([[0.0, 1], [2, 1]]), "episodes": 1, "test": 1, "top_value": "train"}
    with pytest.raises(InputError, match="every training value is 0"):
        load_scenario({"trace": trace, "members": [{"rho": 1}]})
