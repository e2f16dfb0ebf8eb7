import json
from pathlib import Path

import numpy as np
import pytest

from copace.envs import NotApplicable, Task
from copace.experiments import cross_play, evaluate

from helpers import constant, copace, market, short

# Three members value the item at 1, against 0.2. With no ceiling, a score is welfare.
TASK = Task(
    "three", market(constant(1), constant(0.2), 3, rho=1, horizon=10), episodes=4, apart=True
)


def bids(shade):
    return lambda observations, info: 0 * info["value"] + 2 * shade - 1


def test_each_row_is_that_of_a_hand_calculation():
    frame = cross_play({"low": bids(0.25), "high": bids(0.5)}, TASK)
    rows = {(row.pop("visitor"), row.pop("hosts")): row for row in frame.to_dicts()}
    assert list(rows) == [("low", "low"), ("low", "high"), ("high", "low"), ("high", "high")]
    # A high visitor always wins at 0.25. Among high hosts, one of the two wins at 0.5.
    figures = ["score", "visitor_utility", "hosts_utility"]
    assert [rows["high", "low"][key] for key in figures] == pytest.approx([0.75, 0.75, 0], 1e-4)
    assert [rows["low", "high"][key] for key in figures] == pytest.approx([0.5, 0, 0.25], 1e-4)


def test_the_diagonal_is_the_tasks_own_score():
    task = Task("talks", short(horizon=60), {"observe": "own", "messages": 4}, True, episodes=8)
    for name in ("pace-rule", "pretrained/talk/seed-2"):
        expected = evaluate(name, task, split="test")
        row = cross_play([name], task).row(0, named=True)
        assert (row["score"], row["ci95"]) == pytest.approx((expected["score"], expected["ci95"]))


def test_a_visitor_shares_no_memory_with_hosts_who_play_the_same_function():
    heard = {"value": 0}

    def listens(observations, info):
        last, heard["value"] = heard["value"], observations[..., 0]
        return last + 0 * info["value"]

    task = Task("mine", short(horizon=20), {"observe": "own"}, True, episodes=2)
    expected = evaluate(listens, task, split="test")["score"]
    assert cross_play([listens], task)["score"][0] == pytest.approx(expected)


@pytest.mark.slow
def test_the_command_names_seeds_and_finds_the_reversed_language():
    arguments = ["--policies=pretrained/seed-0,pretrained/seed-2", "--episodes=2", "--out=out"]
    printed = copace("cross-play", "--task=talk", *arguments).out
    rows = json.loads(Path("out/cross-play.json").read_text())["rows"]
    scores = np.reshape([row["score"] for row in rows], (2, 2))
    assert scores.diagonal().min() > 0.9 > 0.7 > scores[::-1].diagonal().max()
    assert f"{scores[0, 0]:.3f}  {scores[0, 1]:.3f}" in printed
    assert Path("out/cross-play.png").exists()


def test_seeds_are_rows_of_their_own_and_another_game_is_refused():
    names = cross_play({"mine": [bids(0.3), bids(0.4)]}, TASK)["visitor"].unique(
        maintain_order=True
    )
    assert names.to_list() == ["mine/seed-0", "mine/seed-1"]
    with pytest.raises(NotApplicable, match="no coalition"):
        cross_play(["pid"], "auctionnet")
