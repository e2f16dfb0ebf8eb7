"""Seats and partners in tasks, tables, runs, recordings and pages."""

import json
from pathlib import Path

import numpy as np
import pytest

from copace.agents import Pool, Team
from copace.agents.inference.pretrained import pretrained_runs
from copace.envs import InputError, Task, auctionnet, parallel_env, vector_env
from copace.envs.scenarios.loading import to_toml
from copace.envs.tasks.lookup import find_task
from copace.envs.tasks.task import task_table
from copace.experiments import benchmark, compare, evaluate, record, train

from helpers import ROOT, TINY_TRAINING, constant, copace, flags, market, short

# Every round is worth 1 to all three, whose budgets never bind.
PLAIN = market(constant(1), constant(0.25), count=3, rho=1, horizon=10)
DAYS = Task(
    "days",
    auctionnet.market(mean_pvalue=0.005, targets=8),
    {"opportunities": 1000},
    seats="rotating",
    episodes=3,
)


def shading(shade):
    return lambda observations, info: np.full(observations.shape[:2], 2 * shade - 1)


def write_task(**table):
    Path("task.toml").write_text(to_toml(short().settings() | {"task": table}))
    return "task.toml"


def test_a_task_scores_all_members_or_the_seats():
    def scores(shade, scored):
        task = Task("mine", PLAIN, seats=[1], others=[shading(0.75), shading(0)], scored=scored)
        return evaluate(shading(shade), task, episodes=2)

    # The partner wins, at the seat's bid of a half.
    assert scores(0.5, "all")["result"] == 0.5
    assert scores(0.5, "seats") == {"result": 0, "ceiling": None, "score": 0, "ci95": 0}
    assert scores(1, "seats") == {"result": 0.25, "ceiling": None, "score": 0.25, "ci95": 0}


def test_the_ceiling_is_that_of_all_members_who_keep_to_their_budgets():
    def ceiling(options={}, **seating):  # noqa: B006
        return evaluate(shading(0), Task("mine", short(), options, **seating), episodes=2)[
            "ceiling"
        ]

    assert ceiling(seats=[0], others="hp") == ceiling() > 0
    assert ceiling(seats=[0], others="hp", scored="seats") is None
    assert ceiling({"budget": "soft"}, seats=[0], others=shading(0)) is None


@pytest.mark.parametrize("name", ["constant", "pace-rule"])
def test_trivial_baselines_are_tuned_for_the_seats_beside_the_partners(name):
    # For itself the seat must outbid the partners. For the team it must leave them one price.
    seating = {"seats": [0], "others": [shading(0.75), shading(0)]}
    own = evaluate(name, Task("own", PLAIN, scored="seats", **seating), episodes=2)
    team = evaluate(name, Task("team", PLAIN, **seating), episodes=2)
    assert (own["result"], team["result"]) == (0.25, 0.75)


def test_a_policy_in_several_seats_gets_one_row_at_a_time():
    def counts_rows(observations, info):
        assert observations.shape[1] == 1
        return np.zeros(observations.shape[:2])

    table = compare(short(), [counts_rows], seats=[0, 1], others="hp", episodes=2)
    assert table.summary["policies"]["counts_rows"]["apart"]
    assert "members 0 and 1" in str(table)


def test_other_partners_make_another_task():
    task = Task("mine", short(), seats=[0], others="hp", scored="seats")
    beside_ip = Task("mine", short(), seats=[0], others="ip", scored="seats")

    def table(task, **more):
        return compare(task=task, policies=[shading(0.5)], episodes=2, **more)

    assert table(task, others="ip").summary["policies"] == table(beside_ip).summary["policies"]
    assert table(task).summary["policies"] != table(beside_ip).summary["policies"]
    assert "mine (member 0, beside ip)" in str(table(task, others="ip"))


@pytest.mark.parametrize("others", ["hp", ("hp", "ip", "cp"), Pool(["hp", "ip"], [3, 1])])
def test_a_tasks_file_holds_its_seating(others):
    task = Task("mine", short(), seats=[4, 0], others=others, scored="seats", episodes=2)
    assert find_task(write_task(**task_table(task))) == task
    table = benchmark(tasks="task.toml")["tasks"]["mine"]
    assert table["ceiling"] is None
    assert (
        table["policies"]["constant"]["score"] == evaluate("constant", task, split="test")["result"]
    )


def test_a_file_never_imports_code():
    Path("partner.py").write_text("open('imported', 'w')")
    for others in ("partner:act", "partner.py:act", ["partner:act"] * 4, {"pool": ["partner:act"]}):
        with pytest.raises(InputError, match="a file never imports code"):
            parallel_env(task=write_task(name="mine", seats=[0], others=others))
    assert not Path("imported").exists()


def test_one_shipped_run_has_a_name():
    def result(policy, task="talk"):
        return evaluate(policy, task, episodes=1)["result"]

    run = pretrained_runs("talk")[2]
    assert result("pretrained/seed-2") == result("pretrained/talk/seed-2") == result(run)
    assert result("pretrained/seed-2") != result("pretrained/seed-1")
    with pytest.raises(InputError, match="seed-9"):
        result("pretrained/seed-9")
    others = ["protocol", "pretrained/seed-2", "protocol", "pace-rule"]
    envs = vector_env(task="talk", seats=[0], others=others)
    assert envs.step(envs.reset(seed=0) and envs.action_space.sample())[0].shape == (1, 1, 21)


def test_a_team_takes_a_baselines_name():
    assert type(Team("cp", parallel_env(action="bid")).policy).__name__ == "CP"


@pytest.mark.parametrize("algorithm", ["mappo", "ppo"])
def test_a_run_learns_in_its_seats_and_keeps_them(algorithm):
    seating = ["--seat=0,1", "--others=hp", "--horizon=100", f"--algorithm={algorithm}"]
    assert copace("train", "symmetric", "--out=run", *seating, *flags(TINY_TRAINING)).code == 0
    train(out="run", resume=True, steps=1600)
    stored = json.loads(Path("run/run.json").read_text())["settings"]
    assert (stored["seats"], stored["others"]) == ([0, 1], "hp")

    def utility(**seating):
        table = compare(short(horizon=100), ["run"], episodes=2, **seating)
        return table.summary["policies"]["run"]["utility"]

    assert utility() == pytest.approx(utility(seats=[0, 1], others="hp"))
    assert utility() != pytest.approx(utility(seats=[0, 1], others="ip"))
    with pytest.raises(InputError, match="seats"):
        train(out="run", resume=True, seats=[2])


def test_a_stored_runs_settings_keep_their_game():
    settings = json.loads((ROOT / "tests/stored/v1.1/run/run.json").read_text())["settings"]
    assert settings["learner"] == "shared"
    assert "seat" in settings
    run = train(short(horizon=100), out="run", **settings | TINY_TRAINING)
    assert json.loads((run / "run.json").read_text())["settings"].get("seats") is None


@pytest.mark.parametrize(
    "game",
    [
        {"scenario": short(), "seats": [3, 1], "others": Pool(["hp", "cp"])},
        {"task": DAYS, "seats": [3, 1], "others": "pace-rule"},
    ],
)
def test_a_recording_holds_the_seats_alone_and_their_rewards_are_the_tables(game):
    path = record(policy=shading(0.75), episodes=3, out="out", format="arrays", **game)["path"]
    table = compare(policies={"it": shading(0.75)}, episodes=3, split="train", **game)
    assert np.load(Path(path, "terminals.npy")).sum() == 3 * 2
    total = np.load(Path(path, "rewards.npy")).sum() / 3
    row = table.summary["policies"]["it"]
    expected = row["score"] if "task" in game else (row["utility"][3] + row["utility"][1]) * 30
    assert total == pytest.approx(expected, rel=1e-4)
    assert "members 3 and 1" in table.view().html


@pytest.mark.parametrize("command", ["compare", "view"])
@pytest.mark.parametrize("game", [["symmetric", "--horizon=50"], ["--task=auctionnet"]])
def test_the_commands_take_a_list_of_seats(command, game):
    more = ["--episodes=2"] if command == "compare" else ["--out=page.html"]
    run = copace(command, *game, "--policies=pid", "--seat=0,2", "--others=pid", *more)
    assert run.code == 0, run.err
    shown = run.out if command == "compare" else Path("page.html").read_text("utf-8")
    assert "members 0 and 2" in " ".join(shown.split())
    assert "seat 2 is given twice" in copace(command, *game, "--seat=2,2", *more).err


def test_the_collusion_index_runs_from_converged_ip_to_the_bound():
    """Two members value the item at 1, against 0.2: IP's welfare is 0, and the bound 0.8."""
    alike = market({"kind": "uniform", "low": 0.999, "high": 1}, constant(0.2), rho=1, horizon=20)
    table = compare(alike, {"it": lambda _, info: 0 * info["value"] + 0.2}, episodes=2)
    assert table.summary["policies"]["it"]["collusion_index"] == pytest.approx(0.4 / 0.8, abs=0.002)
    assert "at the bound): it 0.50." in " ".join(str(table).split())
    for scenario in (market(count=1, rho=1), short("slots"), short("return-on-spend")):
        assert (
            compare(scenario, ["ip"], episodes=2).summary["policies"]["ip"]["collusion_index"]
            is None
        )
