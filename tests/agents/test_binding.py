"""What a label says of the market that a policy was trained on."""

import json
from pathlib import Path

import numpy as np
import pytest

from copace.agents import from_model
from copace.agents.binding import complete_origin, market_note, origin_of
from copace.baselines import make_policy
from copace.envs import load_scenario, vector_env
from copace.experiments.training.run_folder import scenario_files

from helpers import market

ROWS = np.random.default_rng(0).random((3000, 3))
LEAKED = ", trained on the very trace it plays"
ELSEWHERE = ", trained on another market (custom)"


def cut(rows=ROWS, **keys):
    path = f"log-{len(list(Path().iterdir()))}.csv"
    np.savetxt(path, rows, delimiter=",", header="value_0,value_1,outside", comments="")
    return load_scenario({"trace": {"path": path, **keys}, "members": [{"budget": 1}] * 2})


def note(trained, played):
    return market_note(json.loads(json.dumps(origin_of(trained))), played)


@pytest.mark.parametrize(
    ("trained", "expected"),
    [
        ({"episodes": 300, "test": 3}, ""),
        ({"episodes": 300, "test": 4}, ELSEWHERE),
        ({"episodes": 300, "test": 2}, LEAKED),
        ({"episodes": 300}, LEAKED),
        ({}, LEAKED),
        ({"episodes": 700, "test": 1}, ELSEWHERE),  # Rows 1 to 2,100, as in the played one.
        ({"rows": ROWS[:2100]}, ELSEWHERE),
        ({"rows": ROWS[:2101]}, LEAKED),
        ({"rows": ROWS[2500:]}, LEAKED),
        ({"rows": ROWS[::-1]}, ELSEWHERE),
    ],
)
def test_training_on_a_test_row_is_told_however_the_log_was_cut(trained, expected):
    assert note(cut(**trained), cut(episodes=300, test=3)) == expected


def test_a_file_of_its_own_is_new_only_if_its_rows_were_held_out():
    trained = cut(episodes=300, test=3)
    assert note(trained, cut(ROWS[2100:])) == ELSEWHERE
    assert note(trained, cut(ROWS[900:1200])) == LEAKED
    assert note(cut(), cut()) == LEAKED
    assert note(trained, cut(ROWS[2100:2103])) == ELSEWHERE


def test_a_released_run_is_completed_from_its_own_copy_of_the_replay():
    trained = cut(episodes=300, test=1)
    released = origin_of(trained)
    del released["training_rows"]
    played = cut(episodes=300, test=3)
    assert market_note(complete_origin(released, Path("scenario.toml")), played) == ELSEWHERE
    for name, content in scenario_files(trained).items():
        Path(name).write_bytes(content)
    assert market_note(complete_origin(released, Path("scenario.toml")), played) == LEAKED


def test_binding_again_replaces_the_note_and_leaves_the_original():
    home = market()
    policy = from_model(np.tanh, vector_env(home))
    abroad = make_policy(make_policy(policy, market(count=3)), market(count=4))
    assert abroad.label == policy.label + ELSEWHERE
    assert make_policy(abroad, home).label == policy.label == "tanh, shared learner"
