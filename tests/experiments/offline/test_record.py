import json
import shutil
import sys
import tracemalloc
from pathlib import Path

import minari
import numpy as np
import pytest

from copace.envs import InputError, parallel_env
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
    assert env.unwrapped.batch.others_name == "hp"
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
    members, env = (
        [dataset[at] for at in (3, 4, 5)],
        parallel_env(poor, **summary["options"], split="test"),
    )
    env.reset(seed=1, options={"episode": 1})
    for step in range(len(members[0])):
        actions = [member.actions[step] for member in members]
        assert all(map(dataset.action_space.contains, actions))
        seen, rewards, ended, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
        for agent, member in zip(env.possible_agents, members, strict=True):
            assert np.array_equal(member.observations[step + 1], seen[agent])
            assert member.rewards[step] == rewards[agent] == infos[agent]["utility"]
            assert member.terminations[step] == ended[agent]
            assert {key: one[step + 1] for key, one in member.infos.items()} == infos[agent]
    assert not env.agents
    assert any(member.infos["cost"].any() for member in members)
    assert dataset.recover_environment().action_space == dataset.action_space

    plain = arrays(poor, policy, episodes=2, seed=1, noise=0.3, split="test")
    rows, last = (plain["episodes"] == 1) & (plain["members"] == 2), members[2]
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
    record(RICH, steady(0.5), out="s", episodes=1, format=format)  # Loads and compiles.
    assert peak(8) < 1.5 * peak(2)


def test_a_data_set_of_a_trace_needs_no_other_file_and_holds_no_test_episode():
    rows = np.column_stack([np.arange(1, 13) / 16, np.zeros(12)])
    np.savetxt("t.csv", rows, delimiter=",", header="value_0,outside", comments="")
    scenario = {"trace": {"path": "t.csv", "episodes": 4, "test": 1}, "members": [{"budget": 1}]}
    dataset = minari.load_dataset(record(scenario, "truthful", out="sets")["dataset"])
    Path("t.csv").unlink()
    assert [episode.infos["value"][0] for episode in dataset] == [1 / 16, 5 / 16]
    assert dataset.recover_environment(split="test").reset(seed=0)[1]["value"] == 9 / 16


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
