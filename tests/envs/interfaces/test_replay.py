"""A replay through the environments and `compare`. Every figure is worked out by hand."""

import multiprocessing
import warnings

import gymnasium
import numpy as np
import polars as pl
import pytest

from copace.envs import env, load_scenario, parallel_env, vector_env
from copace.envs.interfaces import base
from copace.experiments import compare

from helpers import ROOT, replay

# Three days of 3, 1 and 2 auctions. The last is the test.
DAYS = pl.DataFrame(
    {
        "day": [1, 1, 1, 2, 3, 3],
        "value": [4, 1, 3, 5, 2, 6],
        "outside": [2, 2, 1, 3, 1, 4],
        "click": [1, 1, 0, 1, 1, 1],
        "budget": [9.0, 9, 9, 2, 4.5, 4.5],
    }
)


def days(**more):
    trace = {"path": DAYS, "episodes": "day", "test": 1, "outcome": "click", "budget": "budget"}
    return load_scenario({"trace": trace, "members": [{}], "objective": "value", **more})


def in_parallel(scenario, **options):
    played = parallel_env(scenario, **options)
    for seed in (0, None, None):
        played.reset(seed=seed)
        steps = []
        while played.agents:
            _, rewards, _, _, infos = played.step({"bidder_0": np.ones(1)})
            steps.append((rewards["bidder_0"], infos["bidder_0"]["outcomes"]))
        yield steps


def in_turn(scenario, **options):
    played = env(scenario, **options)
    for seed in (0, None, None):
        played.reset(seed=seed)
        steps = []
        for _ in played.agent_iter():
            _, reward, done, _, info = played.last()
            steps.append((reward, info["outcomes"]))
            played.step(None if done else np.ones(1, np.float32))
        yield steps[1:]


def as_one(name):
    def play(scenario, **options):
        played = gymnasium.make(name, scenario=scenario, disable_env_checker=True, **options)
        for seed in (0, None, None):
            played.reset(seed=seed)
            steps = [played.step(np.ones(1)) for _ in range(scenario.horizon)]
            yield [(step[1], np.sum(step[4]["outcomes"])) for step in steps]

    return play


def side_by_side(scenario, **options):
    played = vector_env(scenario, 3, **options)
    played.reset(seed=0)
    steps = [played.step(np.ones((3, 1))) for _ in range(scenario.horizon)]
    for copy in range(3):
        yield [(step[1][copy].sum(), step[4]["outcomes"][copy].sum()) for step in steps]


FORMS = {"parallel": in_parallel, "aec": in_turn, "vector": side_by_side}
FORMS |= {name: as_one(f"copace/{name}-v0") for name in ("Agency", "Seat")}


@pytest.mark.parametrize("form", FORMS)
def test_days_of_unequal_length_play_in_order_within_their_split(form):
    nothing = (0, 0)
    first, second = [(4, 1), nothing, (3, 0)], [nothing] * 3  # The second's budget is too small.
    assert list(FORMS[form](days())) == [first, second, first]
    assert list(FORMS[form](days(), split="test")) == [[(2, 1), nothing, nothing]] * 3


def test_time_left_counts_real_rows():
    played = parallel_env(days(), split="test")
    played.reset(seed=0)
    seen = played.step({"bidder_0": np.ones(1)})[0]["bidder_0"]
    assert seen[played.observation_names.index("time_left")] == 0.5


def test_compare_plays_the_test_once_and_says_which_rows():
    summary = compare(days(), "truthful").summary
    truthful = summary["policies"]["truthful"]
    assert (summary["episodes"], truthful["objective"], truthful["outcomes"]) == (1, 1, [0.5])
    # In hindsight: the first auction, and 3.5 / 4 of the second.
    assert summary["bound"] == pytest.approx((2 + 6 * 3.5 / 4) / 2, rel=1e-4)
    notes = " ".join(summary["notes"])
    assert all(part in notes for part in ("rows 5 to 6", "rows 1 to 4", "would not have reacted"))


def test_a_shorter_horizon_is_announced():
    notes = compare(days(horizon=1), "truthful").summary["notes"]
    assert any("horizon" in note and "first" in note for note in notes)


def test_a_stored_replay_opens():
    stored = ROOT / "tests" / "stored" / "v1.1"
    for name in ("replay.toml", "saved-replay.toml"):
        trace = load_scenario(stored / name).trace
        assert (trace.names, trace.starts.tolist(), trace.tests) == (("a", "b"), [0, 2, 3], 1)
        assert trace.values.tolist() == [[1, 0.5], [0.5, 0], [0, 2]]
        assert trace.outside.tolist() == [[0.25], [0.125], [1]]
        assert (trace.outcomes[0].tolist(), trace.budgets[0].tolist()) == ([1, 0], [2, 3])


def test_a_replay_validates_on_its_training_episodes():
    _, info = vector_env(days(), 4, split="validation").reset(seed=0)
    assert info["value"].ravel().tolist() == [4, 5, 4, 5]


def test_single_environments_side_by_side_warn_that_they_play_alike(monkeypatch):
    monkeypatch.setattr(base, "_first_seeds", {})
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            parallel_env(days()).reset(seed=0)
        parallel_env(days()).reset(seed=1, options={"episode": 1})
        gymnasium.make_vec("copace/Agency-v0", 2, scenario=days()).reset(seed=2)
    envs = gymnasium.make_vec("copace/Agency-v0", 2, "sync", scenario=days())
    with pytest.warns(UserWarning, match="same auctions. Use copace.envs.vector_env"):
        envs.reset(seed=0)
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)  # As under "async".
    with pytest.warns(UserWarning, match="same auctions"):
        parallel_env(days()).reset(seed=0)


def test_one_rare_value_above_the_budget_does_not_make_it_run_out():
    def figures(later_price):
        rows = [[1, 0.5], [50, 0.5], [1, 0.5], [8, later_price], [1, 2], [1, 2]]
        row = compare(replay(rows, [10]), "truthful", episodes=1).summary["policies"]["truthful"]
        return *row["budget_used"], *row["ran_out_round"]

    assert figures(later_price=9) == (0.15, 6)
    assert figures(later_price=8) == (0.95, 4)  # After that win it cannot pay its mean price.


def test_a_bid_in_money_can_reach_a_test_value_above_the_training_rows():
    rows = np.array([[1, 0.5], [4, 3], [8, 6], [2, 1]])
    trace = {"path": rows, "episodes": 2, "test": 1, "top_value": "train"}
    scenario = load_scenario({"trace": trace, "members": [{"budget": 20}]})
    envs = vector_env(scenario, 1, split="test", action="bid")
    envs.reset(seed=0)
    assert envs.single_action_space.high.item() == 4
    assert envs.step([[8.0]])[1].item() == 8 - 6
