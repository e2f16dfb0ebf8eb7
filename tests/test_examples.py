import json
import runpy
import sys

import numpy as np
import pytest

from copace.envs import vector_env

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


@HEAVY
def test_benchmarl_trains_on_copies_that_play_different_auctions(capsys):
    variables, shares = run("with_benchmarl", capsys)
    assert list(shares) == ["MAPPO", "QMIX", "constant"]
    assert min(shares.values()) > 0.2  # So brief a run only has to bid.
    # As BenchMARL asks for them: one batch to evaluate, and one to train, with the same seed.
    batches = [variables["task"].get_env_fun(4, True, 0, "cpu")() for _ in range(2)]
    assert len({tuple(row) for one in batches for row in one.reset()["state"].tolist()}) == 8
    played, plain = batches[0], vector_env(task="unseen", num_envs=4, reward="own")
    played.set_seed(7), plain.reset(seed=7)
    rollout = played.rollout(1000)
    rewards = [plain.step(actions.numpy())[1] for actions in rollout["bidder", "action"].unbind(1)]
    assert plain.engine.done
    assert rollout["next", "bidder", "reward"][..., 0].numpy() == pytest.approx(
        np.stack(rewards, axis=1) / 50, abs=1e-6
    )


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
    elsewhere = {"with_benchmarl", "replay_campaign"}
    assert {path.stem for path in (ROOT / "examples").glob("*.py")} - elsewhere == {
        example.values[0] for example in EXAMPLES
    }
