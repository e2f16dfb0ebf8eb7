import json
import shutil
import sys
import tracemalloc
import warnings
from pathlib import Path

import minari
import numpy as np
import pytest

from copace.agents import Pool
from copace.envs import InputError, Task, parallel_env
from copace.experiments import compare
from copace.experiments.offline import trajectories
from copace.experiments.offline.run import record

from helpers import copace, market, short

RICH = market(count=3, rho=0.2, horizon=20)


@pytest.fixture(autouse=True)
def _keep_minari_in_the_scratch_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))


def steady(action, /, **options):
    def policy(observations, info):
        return np.broadcast_to(action, (*observations.shape[:2], *np.shape(action)))

    policy.options = options
    return policy


def arrays(*arguments, **settings):
    folder = Path(record(*arguments, out="sets", format="arrays", **settings)["path"])
    return {path.stem: np.load(path) for path in folder.glob("*.npy")}


def test_the_command_writes_what_compare_scores():
    command = "record asymmetric --policy hp --episodes 3 --horizon 200 --seed 5 --out sets --json"
    summary = copace(*command.split()).json()
    dataset = minari.load_dataset(summary["dataset"])
    assert list(minari.list_local_datasets()) == ["copace-asymmetric-hp-v0"]
    assert (dataset.total_episodes, dataset.total_steps) == (15, 3000) == (15, summary["steps"])
    returns = np.reshape([episode.rewards.sum() for episode in dataset], (3, 5))
    table = compare(short("asymmetric", 200), ["hp"], episodes=3, seed=5).summary["policies"]["hp"]
    assert returns.mean(axis=0) / 200 == pytest.approx(table["utility"])
    assert summary["mean_return"] == pytest.approx(table["welfare"] * 200 / 5)

    (about,) = dataset.storage.get_episode_metadata([8])
    assert (about["seed"], about["options"], about["member"]) == (5, {"episode": 1}, 3)
    env = dataset.recover_environment(seat=3)
    assert (env.observation_space, env.action_space) == (
        dataset.observation_space,
        dataset.action_space,
    )
    assert env.unwrapped.batch.game.others == "hp"
    first, _ = env.reset(seed=int(about["seed"]), options=about["options"])
    assert np.array_equal(first, dataset[8].observations[0])
    assert env.step(dataset[8].actions[0])[4]["round"] == 1


@pytest.mark.parametrize(
    "policy",
    [
        steady(3.0, budget="soft", rounds_per_step=3, reward="team"),
        steady([0.5, 0.1], messages=2, budget="soft"),
        steady(7, levels=4, messages=2, budget="soft"),
    ],
)
def test_the_recorded_actions_replay_to_the_recorded_episode(policy):
    poor = market(count=3, rho=0.05, horizon=20)
    summary = record(poor, policy, out="sets", episodes=2, seed=1, noise=0.3, split="test")
    dataset = minari.load_dataset(summary["dataset"])
    members = [dataset[at] for at in (3, 4, 5)]
    env = parallel_env(poor, **summary["options"], split="test")
    env.reset(seed=1, options={"episode": 1})
    for step in range(len(members[0])):
        actions = [member.actions[step] for member in members]
        assert all(map(dataset.action_space.contains, actions))
        observations, rewards, ended, _, infos = env.step(
            dict(zip(env.agents, actions, strict=True))
        )
        for agent, member in zip(env.possible_agents, members, strict=True):
            assert np.array_equal(member.observations[step + 1], observations[agent])
            assert member.rewards[step] == rewards[agent] == infos[agent]["utility"]
            assert member.terminations[step] == ended[agent]
            assert {key: one[step + 1] for key, one in member.infos.items()} == infos[agent]
    assert not env.agents
    assert any(member.infos["cost"].any() for member in members)
    assert dataset.recover_environment().action_space == dataset.action_space

    plain = arrays(poor, policy, episodes=2, seed=1, noise=0.3, split="test")
    rows = (plain["episodes"] == 1) & (plain["members"] == 2)
    last = members[2]
    expected = {
        "observations": last.observations[:-1],
        "next_observations": last.observations[1:],
        "actions": last.actions,
        "rewards": last.rewards,
        "costs": last.infos["cost"][1:],
        "terminals": last.terminations,
        "timeouts": last.truncations,
    }
    np.testing.assert_equal({key: plain[key][rows] for key in expected}, expected)


def test_noise_has_the_size_asked_for():
    long = market(horizon=1000)
    in_money = arrays(long, steady(0.5, action="bid"), episodes=4, noise=0.2)["actions"]
    assert (in_money.mean(), in_money.std()) == pytest.approx((0.5, 0.1), abs=0.005)
    levels = arrays(long, steady(1, levels=4), episodes=4, noise=0.4)["actions"]
    assert np.bincount(levels) / 8000 == pytest.approx([0.1, 0.7, 0.1, 0.1], abs=0.02)
    assert (arrays(RICH, steady(0.25), episodes=1)["actions"] == 0.25).all()


def test_relative_noise_follows_the_bid_where_plain_noise_drowns_it():
    long = market(horizon=1000)
    wide = steady(2 * 0.5 / 1000 - 1, max_shade=1000, dtype="float64")  # A shade of 0.5.
    with pytest.warns(UserWarning, match="is 1,000% of this policy's mean bid.*--relative-noise"):
        arrays(long, wide, episodes=1, noise=0.01)
    with warnings.catch_warnings(action="error"):
        arrays(long, steady(0.0), episodes=1, noise=0.1)
        shades = (arrays(long, wide, episodes=4, relative_noise=0.2)["actions"] + 1) * 500
    assert (shades.mean(), shades.std()) == pytest.approx((0.5, 0.1), abs=0.005)

    talking = steady([0.25, 0.5], action="bid", messages=2)
    bids, messages = arrays(long, talking, episodes=4, relative_noise=0.2)["actions"].T
    assert (bids.std(), set(messages)) == (pytest.approx(0.05, abs=0.003), {0.5})
    with pytest.raises(InputError, match="needs continuous actions"):
        arrays(long, steady(1, levels=4), relative_noise=0.1)


@pytest.mark.parametrize("objective", ["utility", "value", "worst-gain"])
def test_normalised_scores_run_from_random_to_tuned_hp_on_the_test_split(objective):
    scenario = market(horizon=30, objective=objective)
    dataset = minari.load_dataset(record(scenario, "ip", out="sets", episodes=1, seed=3)["dataset"])
    returns = [
        record(scenario, name, out="sets", split="test", format="arrays")["mean_return"]
        for name in ("random", "hp-tuned")
    ]
    scores = minari.get_normalized_score(dataset, np.array(returns))
    assert scores == pytest.approx([0, 1], abs=1e-6)
    assert dataset.recover_environment().unwrapped.batch.split == "train"
    assert dataset.recover_environment(eval_env=True).unwrapped.batch.split == "test"


def test_two_baselines_data_sets_combine_once_their_other_members_agree():
    datasets = [
        minari.load_dataset(record(RICH, name, out="sets", episodes=1)["dataset"])
        for name in ("hp", "ip")
    ]
    with pytest.raises(ValueError, match="different values for `env_spec`"):
        minari.combine_datasets(datasets, "both-v0")
    for dataset in datasets:
        assert 'env_spec.kwargs["others"]' in dataset.storage.metadata["description"]
        dataset.env_spec.kwargs["others"] = "ip"
    assert minari.combine_datasets(datasets, "both-v0").total_episodes == 6


def test_a_task_is_recorded_under_its_options_and_decentralisation():
    task = Task(
        "mine", RICH, {"observe": "own", "rotation": True, "rounds_per_step": 4}, apart=True
    )

    def policy(observations, info):
        assert observations.shape[1:] == (1, 8)
        return observations[..., 0]

    summary = record(task=task, policy=policy, out="sets", episodes=2)
    assert (summary["task"], summary["apart"], summary["steps"]) == ("mine", True, 2 * 3 * 5)
    row = compare(task=task, policies=[policy], episodes=2).summary["policies"]["policy"]
    assert summary["mean_return"] == pytest.approx(row["welfare"] * 20 / 3)
    dataset = minari.load_dataset(summary["dataset"])
    assert dataset.recover_environment().observation_space == dataset.observation_space

    task_file = Path(summary["path"], "scenario.toml")
    again = copace("record", "--task", task_file, "--episodes", 1, "--json").json()
    assert (again["policy"], again["options"]) == ("pace-rule", summary["options"])
    with pytest.raises(InputError, match="hp cannot play under this task's rules"):
        record(task=task, policy="hp", out="sets")
    with pytest.raises(InputError, match="has its own scenario"):
        record("symmetric", task=task, out="sets")


def test_a_reference_baseline_is_put_under_the_tasks_rules():
    task = Task("mine", RICH, {"observe": "own", "messages": 2}, apart=True)
    summary = record(task=task, policy="cp", out="sets", episodes=2, format="arrays")
    assert "under the task's rules" in summary["label"]
    assert "said_0" in summary["observation_names"]
    alone = record(RICH, "ip", out="sets", episodes=2, format="arrays")
    assert summary["mean_return"] == alone["mean_return"]  # A coordinator of one member is IP.


def test_a_market_with_a_tasks_name_is_played_bare_with_a_note():
    command = ["record", "--episodes", 1, "--format", "arrays"]
    bare = copace(*command, "unseen", "--horizon", 50, "--policy", "truthful")
    assert "250 steps" in bare.out
    assert "--task unseen" in " ".join(bare.out.split())
    task = copace(*command, "--task", "unseen", "--json").json()
    assert (task["policy"], task["steps"], task["notes"]) == ("spend-plan", 5 * 96, [])


def test_an_episode_is_the_same_in_any_batch(monkeypatch):
    together = arrays(RICH, "random", episodes=3, noise=0.1)
    monkeypatch.setattr(trajectories, "_BATCH_STEPS", 1)
    np.testing.assert_equal(arrays(RICH, "random", episodes=3, noise=0.1), together)


@pytest.mark.parametrize("format", ["minari", "arrays"])
def test_memory_does_not_grow_with_the_episodes(format, monkeypatch):
    def peak(episodes):
        tracemalloc.start()
        record(market(count=5, horizon=200), steady(0.5), out="s", episodes=episodes, format=format)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(trajectories, "_BATCH_EPISODES", 2)
    peak(1)  # Loads, compiles and tunes.
    assert peak(8) < 1.5 * peak(2)


def test_a_data_set_of_a_trace_needs_no_other_file_and_holds_no_test_episode():
    rows = np.column_stack([np.arange(1, 13) / 16, np.zeros(12)])
    np.savetxt("t.csv", rows, delimiter=",", header="value_0,outside", comments="")
    scenario = {"trace": {"path": "t.csv", "episodes": 4, "test": 1}, "members": [{"budget": 1}]}
    dataset = minari.load_dataset(record(scenario, "truthful", out="sets")["dataset"])
    Path("t.csv").unlink()
    assert [episode.infos["value"][0] for episode in dataset] == [1 / 16, 5 / 16]
    assert dataset.recover_environment(split="test").reset(seed=0)[1]["value"] == 9 / 16
    assert dataset.recover_environment(eval_env=True).reset(seed=0)[1]["value"] == 9 / 16


def test_nothing_is_overwritten_and_a_failure_leaves_nothing():
    named = RICH.replace(name="../Ünï v2")
    first = record(named, "ip", out="sets", episodes=1)
    with pytest.raises(InputError, match="bidder_0 is nan"):
        record(named, steady(np.nan), out="sets", episodes=1)
    second = record(named, "ip", out="sets", episodes=2)
    assert sorted(path.name for path in Path("sets").iterdir()) == [
        "copace-n-v2-ip-v0",
        "copace-n-v2-ip-v1",
    ]
    assert [len(minari.load_dataset(one["dataset"])) for one in (first, second)] == [3, 6]
    assert json.loads(Path(first.pop("path"), "recording.json").read_text()) == first


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--noise 2", "noise must be from 0 to 1"),
        ("--noise nan", "noise must be from 0 to 1"),
        ("--episodes 0", "episodes"),
        ("--episodes 900,000,000", "900,000,000"),
        ("--relative-noise 2", "relative_noise must be from 0 to 1"),
        ("--relative-noise 0.1 --noise 0.1", "not both"),
        ("--task talk", "a task has its own market"),
        ("--policy pretrained", "no task was given"),
        ("--policy hpp", "'hpp' is not a baseline"),
    ],
)
def test_bad_input_is_named(flags, cause):
    run = copace("record", "--horizon", 10, *flags.split())
    assert (run.code, cause in run.err) == (2, True)


def test_a_data_set_too_large_for_the_disk_is_refused_at_its_start(monkeypatch):
    room = shutil.disk_usage(".")._replace(free=30 << 20)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: room)
    steps = []
    with pytest.raises(InputError, match="and 30 MB is free; record fewer episodes"):
        record(RICH, out="sets", episodes=10_000, progress=lambda *done: steps.append(done))
    assert steps == list(Path("sets").iterdir()) == []


def test_only_the_minari_format_needs_minari(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("minari")]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(InputError, match="extra `offline`"):
        record(RICH, out="sets")
    assert len(arrays(RICH, episodes=1)["rewards"]) == 60


def test_a_pool_says_who_played_each_episode(monkeypatch):
    def low(observations, info):
        return 0 * info["value"] - 0.5

    def high(observations, info):
        return 0 * info["value"] + 0.5

    pool = Pool([low, high], weights=[3, 1])
    made = record(RICH, pool, out="sets", episodes=200, format="arrays")
    actions = np.load(Path(made["path"]) / "actions.npy").reshape(200, -1)
    assert [{-0.5: "low", 0.5: "high"}[one] for (one,) in map(set, actions)] == made["played_by"]
    assert made["played_by"].count("low") == pytest.approx(150, abs=20)
    monkeypatch.setattr(trajectories, "_BATCH_EPISODES", 2)
    assert record(RICH, pool, out="sets", episodes=9)["played_by"] == made["played_by"][:9]


def test_a_pool_is_named_with_commas_and_needs_one_set_of_options():
    flags = "--horizon=5", "--episodes=20", "--format=arrays", "--json"
    assert set(copace("record", "--policy=ip,hp", *flags).json()["played_by"]) == {"ip", "hp"}
    with pytest.raises(InputError, match=r"one set of options.* differ in levels"):
        record(RICH, Pool([steady(0.0), steady(0, levels=3)]), out="sets")
