"""`compare` on a task, beside `compare` on the bare market."""

from functools import partial

import numpy as np
import pytest

from copace.envs import InputError, Task
from copace.envs.tasks.task import SEED
from copace.experiments import compare, evaluate

from helpers import copace, short


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


def test_a_task_is_the_same_game_in_compare_as_in_its_table():
    policies = {"mine": partial(shade, action=0.3)}
    table = compare(task="unseen", policies=policies, split="test", seed=SEED, episodes=4)
    row = table.summary["policies"]["mine"]
    assert evaluate(policies["mine"], "unseen", split="test", episodes=4) == {
        "score": row["score"],
        "ci95": row["ci95"]["score"],
        "result": pytest.approx(row["welfare"]),
        "ceiling": table.summary["ceiling"],
    }
    assert (row["options"]["rotation"], row["options"]["rounds_per_step"]) == (True, 50)
    assert f"{row['score']:.1%}" in str(table)
    assert "bare market" not in str(table)


def test_a_market_with_a_tasks_name_plays_as_ever_and_says_how_to_play_the_task():
    arguments = "--policies=truthful", "--episodes=2", "--horizon=50", "--json"
    summary = copace("compare", "unseen", *arguments).json()
    assert "use --task unseen" in summary["notes"][-1]
    assert not summary["policies"]["truthful"]["options"]["rotation"]
    for command in ("compare", "train", "record"):
        assert "use --task talk" in copace(command, "talk").err


def test_members_are_decentralised_and_the_default_rows_are_the_tasks():
    task = Task("mine", short(), {"observe": "own"}, apart=True)
    rows = compare(task=task, episodes=2).summary["policies"]
    assert {name for name, row in rows.items() if row["apart"]} == {"constant", "pace-rule"}
    assert rows["hp-tuned"]["role"] == "reference"


def test_several_seeds_make_one_row_of_means_with_a_wider_interval():
    task = Task("mine", short())
    seeds = [partial(shade, action=-0.2), partial(shade, action=0.4)]
    policies = {"first": seeds[0], "second": seeds[1], "both": seeds}
    table = compare(task=task, policies=policies, episodes=3, out="out")
    first, second, both = table.summary["policies"].values()
    for key in ("utility", "budget_used", "welfare", "score"):
        assert both[key] == pytest.approx(np.mean([first[key], second[key]], axis=0))
    over_seeds = 12.706 * abs(first["welfare"] - second["welfare"]) / 2
    assert over_seeds < both["ci95"]["welfare"] < over_seeds + first["ci95"]["welfare"]
    assert table.rounds("both").equals(table.rounds("first"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "symmetric"}, "its own scenario"),
        ({"apart": True}, "not decentralised"),
        ({"policies": []}, "no policy"),
    ],
)
def test_what_would_change_the_task_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        compare(task="unseen", **arguments)
    assert "its own market" in copace("compare", "--task=unseen", "--horizon=10").err
