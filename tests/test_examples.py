import importlib
import json
import runpy
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import torch

from copace.agents import from_model
from copace.envs import Task, load_scenario, vector_env
from copace.experiments import LearningCurve, evaluate

from benchmarks.studies.standard_baselines import long_runs
from benchmarks.studies.standard_baselines.records import FOLDER, read_record
from helpers import ROOT

HEAVY = pytest.mark.ecosystem
NOTEBOOK = ROOT / "examples" / "tutorial.ipynb"
TRAINERS = ["sb3", "supersuit", "torchrl", "rllib", "tianshou", "jax"]
EXAMPLES = [
    pytest.param("own_policy"),
    pytest.param("clone_from_minari", marks=HEAVY),
    *(pytest.param(f"with_{trainer}", marks=HEAVY) for trainer in TRAINERS),
]
# An untrained network's action is near 0, which earns 56% of the bound in `symmetric` under
# rotation. Without rotation, no constant earns 70%.
LEARNED = 0.75
SHORT_TASK = """
horizon = 20
outside = { kind = "uniform" }
members = [{ count = 2, rho = 0.1, values = { kind = "uniform" } }]
task = { name = "short", episodes = 8, apart = true, options = { observe = "own", messages = 2 } }
"""


def run(name, capsys):
    """The example's variables, and each policy's share of the bound."""
    variables = runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    summary = variables["table"].summary
    assert capsys.readouterr().out.rstrip().endswith(str(variables["table"]).rstrip())
    assert summary["split"] == "test"
    return variables, {name: row["share_of_bound"] for name, row in summary["policies"].items()}


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_ends_in_a_table_of_what_it_learned_beside_a_trivial_policy(name, capsys):
    _, shares = run(name, capsys)
    assert LEARNED < next(iter(shares.values())) < 1.02
    assert "constant" in shares
    if name == "with_rllib":
        assert not sys.modules["ray"].is_initialized()


def load(name):
    """An example as a module, without running it. BenchMARL pickles its classes by that name."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        return importlib.import_module(name)


def test_mappo_gru_ends_with_its_curve_and_its_row_in_the_table(tmp_path, capsys, monkeypatch):
    task = tmp_path / "short.toml"
    task.write_text(SHORT_TASK)
    flags = "--total-steps 960 --num-checkpoints 2 --num-envs 8 --hidden-size 8"
    monkeypatch.setattr(
        sys, "argv", ["", *flags.split(), "--task", str(task), "--out", str(tmp_path)]
    )
    monkeypatch.setattr(torch, "set_num_threads", lambda count: None)
    runpy.run_path(str(ROOT / "examples" / "mappo_gru.py"), run_name="__main__")
    points = LearningCurve.load(tmp_path / "curve.json").points
    assert [point["steps"] for point in points] == [480, 960]
    rows = json.loads((tmp_path / "tasks.json").read_bytes())["tasks"]["short"]["policies"]
    assert {"mappo-gru", "constant", "pace-rule"} <= set(rows)
    assert [curve["points"] for curve in rows["mappo-gru"]["curves"]] == [points]
    assert f"mappo-gru | {100 * rows['mappo-gru']['score']:.1f}" in capsys.readouterr().out


def test_mappo_gru_estimates_advantages_with_no_value_after_the_horizon():
    rewards = torch.tensor([[1.0], [2.0], [4.0]])
    values = torch.tensor([[3.0], [2.0], [8.0]])
    advantages = load("mappo_gru").compute_gae(rewards, values, gamma=0.5, gae_lambda=0.5)
    # The TD errors are 1 + 1 - 3, 2 + 4 - 2 and 4 - 8. Each step passes a quarter back.
    assert advantages[:, 0].tolist() == [-1 + 3 / 4, 4 - 4 / 4, -4]


def test_mappo_gru_keeps_the_statistics_of_all_batches():
    data = torch.randn(30, 2, generator=torch.Generator().manual_seed(0)).cumsum(0)
    norm = load("mappo_gru").RunningNorm(2)
    for batch in data.split([3, 20, 7]):
        norm.update(batch)
    torch.testing.assert_close(norm(data), (data - data.mean(0)) / data.std(0, correction=0))
    torch.testing.assert_close(norm.denormalise(norm(data)), data)


@pytest.mark.parametrize(("levels", "reward", "num_rewards"), [(0, "team", 1), (3, "own", 5)])
def test_mappo_gru_replays_each_chunk_as_it_was_played(levels, reward, num_rewards):
    example = load("mappo_gru")
    # Chunks of 8 do not divide 21 steps.
    args = example.Args(
        "talk", reward=reward, levels=levels, train_horizon=21, num_envs=4, minibatch_size=30
    )
    torch.manual_seed(0)
    envs = example.make_envs(args)
    actor = example.Actor(envs, args)
    torch.nn.init.normal_(actor.net.head.weight)  # So that the hidden state matters.
    critic = example.RecurrentNet(envs.single_observation_space.low.size, 8, num_rewards)
    value_norm = example.RunningNorm(num_rewards)
    batch = example.collect_episodes(envs, actor, seed=0)
    example.add_targets(batch, critic, value_norm, args)
    returns = batch["rewards"].flip(0).cumsum(0).flip(0)  # As gamma and lambda are 1.
    torch.testing.assert_close(value_norm.denormalise(batch["value_targets"]), returns)

    batch["values"], _ = critic(batch["states"])
    batch["index"] = torch.arange(21 * 4).view(21, 4)
    covered = set()
    for chunks in example.minibatches(batch, args):
        distribution, _ = actor.distribution(chunks["observations"], chunks["actor_hiddens"][0])
        torch.testing.assert_close(distribution.log_prob(chunks["actions"]), chunks["log_probs"])
        values, _ = critic(chunks["states"], chunks["critic_hiddens"][0])
        torch.testing.assert_close(values, chunks["values"])
        covered.update(chunks["index"].flatten().tolist())
    assert len(covered) == 21 * 4


@HEAVY
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("mappo_gru", {"hidden_size": 16, "gae_lambda": 0.5}),
        ("with_benchmarl", {"algorithm": "ippo", "gae_lambda": 0.5}),
        ("with_benchmarl", {"algorithm": "mappo", "gae_lambda": 0.5}),
        ("with_benchmarl", {"algorithm": "qmix", "levels": 3}),
    ],
    ids=["gru", "benchmarl-ippo", "benchmarl-mappo", "benchmarl-qmix"],
)
def test_a_standard_baseline_learns_that_only_the_top_member_should_bid(name, settings):
    task = Task("elect", load_scenario("generous", horizon=10))
    example = load(name)
    args = example.Args(task=task, total_steps=40_000, learning_rate=3e-3, **settings)
    args.minibatch_size = 320
    actors = []
    example.train(args, lambda steps, actor: actors.append(actor))
    envs = vector_env(task=task, levels=args.levels or None)
    policy = from_model(actors[-1], envs, recurrent=name == "mappo_gru")

    def elect(observations, info):
        return 2 * observations[..., envs.observation_names.index("has_top_value")] - 1

    learned, constant, elected = (
        evaluate(one, task, episodes=256)["result"] for one in (policy, "constant", elect)
    )
    assert learned > 0.9 * elected > constant


@HEAVY
def test_benchmarl_ends_with_scores_beside_the_trivial_baselines(capsys):
    load("with_benchmarl").main(total_steps=1)
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()[-5:]]
    assert names == ["ippo", "mappo", "qmix", "constant", "pace-rule"]


@HEAVY
@pytest.mark.parametrize("reward", ["team", "own"])
def test_benchmarl_gets_the_rewards_of_environments_that_play_different_auctions(reward):
    task = load("with_benchmarl").CopaceTask("unseen", reward)
    # As BenchMARL asks for them: one batch to evaluate, and one to train, with the same seed.
    batches = [task.get_env_fun(4, True, 0, "cpu")() for _ in range(2)]
    assert len({tuple(row) for batch in batches for row in batch.reset()["state"].tolist()}) == 8
    batches[0].set_seed(7)
    rollout = batches[0].rollout(1000)
    plain = vector_env(task="unseen", num_envs=4, reward=reward)
    plain.reset(seed=7)
    rewards = [plain.step(actions.numpy())[1] for actions in rollout["bidder", "action"].unbind(1)]
    assert plain.engine.done
    assert rollout["next", "terminated"][:, -1].all()
    expected = task.normaliser.scale_rewards(np.stack(rewards, axis=1))
    expected = np.broadcast_to(expected.reshape(4, 96, -1), (4, 96, 5))
    assert rollout["next", "bidder", "reward"][..., 0].numpy() == pytest.approx(expected, abs=1e-6)


@HEAVY
@pytest.mark.parametrize(("algorithm", "levels"), [("mappo", 0), ("ippo", 5), ("qmix", 5)])
def test_benchmarl_is_scored_on_the_actions_of_its_own_policy(algorithm, levels, tmp_path):
    from torchrl.envs import ExplorationType, set_exploration_type

    example = load("with_benchmarl")
    args = example.Args(algorithm, "talk", total_steps=800, levels=levels, train_horizon=10)
    experiment = example.make_experiment(args, tmp_path)
    experiment.run()
    env = experiment.task.get_env_fun(4, not levels, 0, "cpu")()
    env.set_seed(7)
    with set_exploration_type(ExplorationType.DETERMINISTIC):
        expected = experiment.policy(env.reset())["bidder", "action"].flatten(0, 1)
    observations, _ = experiment.task.make_envs(4).reset(seed=7)
    actions = example.Actor(experiment)(torch.from_numpy(observations).flatten(0, 1))
    assert len(expected.unique()) > 1
    torch.testing.assert_close(actions, expected)


@HEAVY
def test_the_notebook_runs_and_shows_its_table_and_plots(tmp_path, monkeypatch):
    import nbformat
    from nbclient import NotebookClient

    for variable in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(variable, str(tmp_path / "jupyter"))
    notebook = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=600).execute()
    shown = {
        cell.source.splitlines()[-1]: cell.outputs[-1].get("data", {})
        for cell in notebook.cells
        if cell.get("outputs")
    }
    assert "image/png" in shown["table.plot()"]
    assert 100 < len(shown["table"]["text/html"]) < 10_000


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_bytes())["cells"]
    assert {len(cell["outputs"]) for cell in cells if cell["cell_type"] == "code"} == {0}


def test_no_example_is_left_out():
    elsewhere = {"mappo_gru", "with_benchmarl", "replay_campaign", "tacit_collusion", "mappo_jax"}
    elsewhere |= {"auctionnet_lineup"}
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} - elsewhere == {
        example.values[0] for example in EXAMPLES
    }


def test_the_q_learners_learn_and_one_is_forced_up():
    example = load("tacit_collusion")
    # Against random bids at the first price, the best bid is half the value.
    quick = {"rounds": 3000, "runs": 64, "initial_q": 0.25, "discount": 0.0, "exploration": 1.0}
    _, bids = example.learn(example.Args(exploration_decay=0.002, learning_rate=0.02, **quick))
    assert bids[0].mean() == pytest.approx(0.5, abs=0.12)
    forced = bids[example.BEFORE]
    assert forced[:, 0] == pytest.approx(np.minimum(forced[:, 1] + 0.2, 0.95))
    # With no optimism and no exploration, both stay at the lowest bid.
    first = example.Args(rounds=10, runs=1, initial_q=0.0, exploration=0.0, feedback=True)
    assert example.learn(first)[0] == pytest.approx([0.05])
    assert len(example.plot(bids, "title").axes[0].lines) == 2


@pytest.mark.jax
@pytest.mark.parametrize("settings", [{"levels": 2}, {"levels": 0, "recurrent": True}])
def test_mappo_jax_learns_that_only_the_top_value_should_bid(settings):
    """With loose budgets, the higher value bidding alone gets 2 / 3 a round, and both 1 / 3."""
    example = load("mappo_jax")
    Path("task.toml").write_text(
        'horizon = 10\noutside = { kind = "constant", value = 0 }\n'
        'members = [{ count = 2, rho = 1, values = { kind = "uniform" } }]\n'
        "task = { episodes = 64, apart = true }"
    )
    settings = settings | {"horizon": 0, "learning_rate": 3e-3, "num_minibatches": 8}
    args = example.Args(
        "task.toml", total_steps=60_000, num_checkpoints=2, hidden_size=16, **settings
    )
    seeds = jax.jit(jax.vmap(example.make_train(args)))(jax.random.split(jax.random.key(0), 2))
    for seed in range(2):
        trained = jax.tree.map(lambda array, seed=seed: array[seed], seeds)
        *_, (steps, _, policy) = example.checkpoints(args, trained)
        assert 58_000 < steps <= 60_000
        assert evaluate(policy, "task.toml")["result"] > 0.55


@pytest.mark.jax
def test_mappo_jax_draws_a_level_and_a_symbol_from_their_own_heads():
    example = load("mappo_jax")
    args = example.Args(levels=2)
    logits = np.tile(np.log([0.25, 0.75, 0.5, 0.3, 0.2]), (20_000, 1))
    chances = np.outer([0.25, 0.75], [0.5, 0.3, 0.2]).ravel()  # An action is level * 3 + symbol.
    actions = example.choose(jax.random.key(0), logits, None, args)
    assert np.bincount(actions) / 20_000 == pytest.approx(chances, abs=0.01)
    log_probs, entropy = example.log_prob_and_entropy(logits[:6], None, np.arange(6), args)
    assert np.exp(log_probs) == pytest.approx(chances, rel=1e-5)
    assert entropy == pytest.approx(-chances @ np.log(chances), rel=1e-5)
    assert example.choose(None, logits[0], None, args) == 3


def test_the_long_runs_are_stored_with_the_settings_that_won_their_search():
    example = load("mappo_jax")
    searches = [run for task in long_runs.CANDIDATES for run in long_runs.search_runs(task)]
    runs = long_runs.table_runs(FOLDER)
    assert len(runs) == 3 * len(long_runs.BUDGETS)
    for run in searches + runs:
        record = read_record(FOLDER / run.path)
        assert record["settings"].items() <= vars(example.Args(**run.settings)).items(), run.path
        assert (record["test"] is not None) == run.is_tested


@pytest.mark.jax
def test_mappo_jax_ends_with_its_curve_and_its_row_in_the_table(capsys):
    example = load("mappo_jax")
    Path("task.toml").write_text(SHORT_TASK)
    example.main(
        example.Args("task.toml", out="out", total_steps=4000, num_checkpoints=2, horizon=0)
    )
    assert "| mine |" in capsys.readouterr().out
    assert [point["steps"] for point in LearningCurve.load("out/curve.json").points] == [2560, 3840]
    assert Path("out/short.curves.png").exists()
