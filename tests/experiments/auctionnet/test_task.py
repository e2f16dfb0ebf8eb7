"""The task `auctionnet` in evaluate, benchmark, train and record."""

import ast
import csv
import json
from pathlib import Path

import numpy as np
import pytest

from copace.agents import from_strategy
from copace.baselines.auctionnet import online_lp
from copace.envs import InputError, Task, auctionnet, load_scenario, vector_env
from copace.envs.tasks.lookup import find_games
from copace.experiments import (
    LearningCurve,
    benchmark,
    compare,
    evaluate,
    play_auctionnet,
    record,
    train,
)
from copace.experiments.jobs.executors import open_executor


@pytest.fixture(autouse=True)
def quick_fit(monkeypatch):
    monkeypatch.setattr(online_lp, "_TRAINING_DAYS", 8)
    yield
    online_lp.fit_curves.cache_clear()


class AtTarget:
    def bidding(self, tick, pvalues, *rest):
        return self.cpa * pvalues


def test_a_test_day_is_its_seats_day_among_the_field():
    rows = []
    for day in range(3):
        policies = ["pace-rule" if seat == day else "field" for seat in range(48)]
        days = play_auctionnet(policies, days=3, seed=2306, split="test")
        rows.append(days.filter(day=day, seat=day)["score"][0])
    scores = evaluate("pace-rule", task="auctionnet", split="test", episodes=3)
    assert scores["score"] == scores["result"] == pytest.approx(np.mean(rows))
    assert scores["ceiling"] is None


def test_an_entrant_chooses_its_day_size_from_the_default_up():
    def at_target(observations, info):
        return np.zeros(info["seat"].shape)

    at_target.options = {"opportunities": 500_000}
    full = evaluate(at_target, task="auctionnet", episodes=2)
    assert evaluate(from_strategy(AtTarget), task="auctionnet", episodes=2) == full
    at_target.options = {"opportunities": 5000}
    with pytest.raises(InputError, match="opportunities=5000 conflicts"):
        evaluate(at_target, task="auctionnet")


def test_it_is_played_only_by_name():
    assert "auctionnet" not in find_games("all")


def test_the_table(tmp_path):
    entrants = {"mine": from_strategy(AtTarget, opportunities=10_000), "fixed": "fixed", "hp": "hp"}
    result = benchmark(entrants, tasks="auctionnet", quick=True, out=tmp_path)
    table = result["tasks"]["auctionnet"]
    rows = table["policies"]
    hindsight = rows.pop("hindsight")
    assert set(rows) == {"constant", "pace-rule", "pid", "online-lp", "mine", "fixed"}
    assert hindsight["rank"] is None
    assert hindsight["score"] > rows["mine"]["score"] == rows["fixed"]["score"]
    assert "not a baseline of this market's game" in table["skipped"]["hp"]

    envs = vector_env(task="auctionnet", num_envs=48, split="test")
    budgets = envs.reset(seed=2306)[1]["remaining_budget"]
    infos = [envs.step(np.zeros((48, 1)))[-1] for _ in range(48)]
    conversions = sum(info["conversions"] for info in infos)
    cost = infos[-1]["spend"]
    allowed = conversions * infos[-1]["target"]
    assert rows["mine"]["metrics"] == pytest.approx(
        {
            "conversions": conversions.mean(),
            "budget_used": (cost / budgets).mean(),
            "cpa_over_target": cost.sum() / allowed.sum(),
            "target_missed": (cost > allowed).mean(),
        }
    )
    page = (tmp_path / "tasks.md").read_text()
    assert "not AuctionNet's" in page
    assert "target missed" in page
    assert rows["mine"]["label"].endswith("days of 10,000 opportunities")
    assert "its histories hold only about 2% of its costs" in rows["mine"]["label"]
    assert "luck" not in page
    assert "sees all members" not in page


def test_a_strategy_on_full_days_is_said_to_have_other_luck_than_the_baselines():
    label = compare(policies=[AtTarget], task="auctionnet", episodes=1).summary["policies"][
        "AtTarget"
    ]["label"]
    assert "but not their luck" in label
    assert "histories" not in label


def test_a_strategy_that_is_named_wrongly_is_told_the_remedy():
    Path("imports.py").write_text("import not_on_the_path")
    for policy, remedy in [
        ("imports.py", "as in imports.py:MyPolicy"),
        ("imports.py:Mine", "put its folder on PYTHONPATH"),
        (AtTarget(), "not an instance"),
    ]:
        with pytest.raises(InputError, match=remedy):
            evaluate(policy, task="auctionnet")
    with pytest.raises(InputError, match="needs the task auctionnet"):
        benchmark([AtTarget], only=["symmetric"])


def test_a_dask_cluster_scores_a_strategy_as_we_do(tmp_path):
    from distributed import LocalCluster

    policy = from_strategy(AtTarget, opportunities=10_000)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster,
        open_executor(cluster.scheduler_address, None) as executor,
    ):
        result = benchmark([policy], tasks="auctionnet", quick=True, executor=executor)
    expected = evaluate("fixed", task="auctionnet", split="test", episodes=48)["score"]
    assert result["tasks"]["auctionnet"]["policies"]["AtTarget"]["score"] == expected


@pytest.mark.parametrize("algorithm", ["mappo", "ppo"])
def test_a_run_trains_resumes_and_plays_any_seat(tmp_path, algorithm):
    settings = {"copies": 4, "validation_episodes": 4, "checkpoints": 1, "batch_size": 96}
    run = train(task="auctionnet", out=tmp_path, algorithm=algorithm, steps=192, **settings)
    train(out=run, resume=True, steps=384)
    stored = json.loads((run / "run.json").read_text())
    assert (stored["steps_done"], stored["settings"]["max_shade"]) == (384, 2)
    scores = [point["score"] for point in json.loads((run / "curve.json").read_text())["points"]]
    assert evaluate(run, task="auctionnet", episodes=4)["score"] in scores
    assert play_auctionnet(run, days=1)["cost"].sum() > 0
    with pytest.raises(InputError):
        evaluate(run, task="unseen", episodes=2)


def test_the_trajectory_file_holds_the_same_days_as_minaris(tmp_path):
    import minari

    settings = {"task": "auctionnet", "policy": "mix", "episodes": 7, "noise": 0.3, "out": tmp_path}
    dataset = minari.MinariDataset(Path(record(**settings)["path"]) / "data")
    summary = record(**settings, format="auctionnet")
    (file,) = Path(summary["path"]).glob("*.csv")
    header, *lines = csv.reader(file.read_text().splitlines())
    assert ", ".join(header) == (
        "deliveryPeriodIndex, advertiserNumber, advertiserCategoryIndex, budget, CPAConstraint, "
        "realAllCost, realAllConversion, timeStepIndex, state, action, reward, reward_continuous, "
        "done, next_state"
    )
    assert len(lines) == 7 * 48
    assert len(summary["observation_names"]) == len(ast.literal_eval(lines[0][8])) == 16
    assert summary["mean_return"] == pytest.approx(sum(float(line[10]) for line in lines) / 7)
    rows = [dict(zip(header, line, strict=True)) for line in lines[6 * 48 :]]
    episode = dataset[6]
    assert [rows[0][key] for key in header[:5]] == ["6", "6", "0", "2050.0", "120.0"]
    assert float(rows[0]["realAllCost"]) == pytest.approx(episode.infos["spend"][-1])
    assert sum(float(row["reward"]) for row in rows) == float(rows[0]["realAllConversion"])
    assert float(rows[0]["action"]) == pytest.approx(120 * (episode.actions[0, 0] + 1))
    assert rows[0]["next_state"] == rows[1]["state"]
    assert (rows[47]["done"], rows[47]["next_state"]) == ("1", "")

    replayed = dataset.recover_environment(observe="auctionnet")
    state, _ = replayed.reset(seed=0, options={"episode": 6})
    for row, action in zip(rows, episode.actions, strict=True):
        np.testing.assert_allclose(ast.literal_eval(row["state"]), state, rtol=1e-5, atol=1e-9)
        state, *_ = replayed.step(action)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"task": "talk", "format": "auctionnet"}, "for the task auctionnet alone"),
        ({"task": "auctionnet", "policy": AtTarget}, "one shade for each tick"),
    ],
)
def test_what_cannot_be_recorded(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        record(out=tmp_path, **settings)


DENSE = """
name = "auctionnet"
mean_pvalue = 0.005
targets = 8
task = { name = "dense", episodes = 3, seats = "rotating", others = "paced" }
"""


def at_value(observations, info):
    return 0 * info["value"]


def test_a_task_of_ones_own_is_the_same_from_python_a_file_and_its_recording(tmp_path):
    market = auctionnet.market(mean_pvalue=0.005, targets=8)
    task = Task("dense", market, episodes=3, seats="rotating", others="paced")
    (tmp_path / "dense.toml").write_text(DENSE)
    made = record(
        task=task, policy=at_value, episodes=3, split="test", format="arrays", out=tmp_path
    )
    recorded = Path(made["path"]) / "scenario.toml"
    assert load_scenario(recorded).mean_pvalue == 0.005
    days = [
        play_auctionnet(
            ["fixed" if seat == day else "paced" for seat in range(48)],
            days=3,
            seed=2306,
            split="test",
            mean_pvalue=0.005,
            targets=8,
        ).filter(day=day, seat=day)["score"][0]
        for day in range(3)
    ]
    for form in (task, tmp_path / "dense.toml", recorded):
        assert evaluate(at_value, form, split="test")["score"] == pytest.approx(np.mean(days))


@pytest.mark.slow
def test_a_task_of_ones_own_has_a_table_with_curves_and_says_what_was_tuned_for_it(tmp_path):
    (task := tmp_path / "dense.toml").write_text(DENSE.replace("dense", "mine"))
    run = train(task=task, out=tmp_path / "run", steps=96, copies=2, twins=1, validation_episodes=2)
    rows = benchmark({"run": run}, tasks=task)["tasks"]["mine"]["policies"]
    assert rows["run"]["curves"][0]["points"] == LearningCurve.load(run / "curve.json").points
    assert "tuned for the task auctionnet" in rows["pid"]["label"]
    assert "tuned on training days" in rows["constant"]["label"]
