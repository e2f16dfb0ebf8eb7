"""Train other libraries' learners on the task `auctionnet`, and make the task's table.

    python -m benchmarks.studies.auctionnet.learners ppo
    python -m benchmarks.studies.auctionnet.learners bc iql cql dt --d3rlpy PYTHON
    python -m benchmarks.studies.auctionnet.learners table

PYTHON is the interpreter of an environment that has d3rlpy, which needs an older Gymnasium than we
do. Each learner gets three seeds. Policies are kept in --runs, and each finished run's figures in
docs/results/auctionnet/. A run that is finished is not repeated. The table plays the methods whose
policies are in --runs, and `pretrained`. Other methods keep their stored rows.
"""

import argparse
import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents import Policy, from_model
from copace.envs import vector_env
from copace.envs.jit.threads import one_thread
from copace.envs.storage import to_json, write_files
from copace.experiments import benchmark, evaluate, record, train

from benchmarks import tables

TASK = "auctionnet"
SEEDS = (0, 1, 2)
RECORDS = tables.RESULTS / TASK
PPO: dict[str, Any] = {
    "algorithm": "ppo",
    "steps": 8_000_000,
    "copies": 256,
    "validation_episodes": 1920,
    "checkpoints": 5,
}
OFFLINE = ("bc", "iql", "cql", "dt")
# The return that a Decision Transformer asks for, over the conversions that its budget buys.
AMBITIONS = (0.75, 1.0, 1.5)
DATA: dict[str, Any] = {"policy": "mix", "episodes": 1008, "noise": 0.15}
NAMES = {"ppo": "SB3's PPO", **{method: f"d3rlpy's {method.upper()}" for method in OFFLINE}}


def train_ppo(seed: int, folder: Path) -> dict[str, Any]:
    resume = (folder / "run.json").exists()
    settings: dict[str, Any] = {} if resume else {"task": TASK, "seed": seed, **PPO}
    train(out=folder, resume=resume, **settings)
    run = json.loads((folder / "run.json").read_bytes())
    curve = json.loads((folder / "curve.json").read_bytes())["points"]
    minutes = round(run["timing"]["cpu_seconds"] / 60, 2)
    return {"settings": run["settings"], "cpu_minutes": minutes, "curve": curve}


def train_offline(method: str, seed: int, folder: Path, python: str) -> dict[str, Any]:
    data = folder.parents[1] / "data"
    if not any(data.glob("copace-*")):
        record(task=TASK, out=data, format="arrays", **DATA)
    script = Path(__file__).with_name("d3rlpy_learner.py")
    folder.mkdir(parents=True, exist_ok=True)
    subprocess.run(
        [python, script, method, str(seed), next(data.glob("copace-*")), folder], check=True
    )
    return json.loads((folder / "training.json").read_bytes()) | {"data": DATA}


class DecisionTransformer(Policy):
    """Plays d3rlpy_learner.py's `Window`."""

    def __init__(self, model: Any, ambition: float) -> None:
        self.model, self.ambition = model, ambition
        self.options = {"observe": "own"}

    def act(self, observations: Any, info: Any) -> Any:
        import torch

        if info["round"][0, 0] == 0:
            self.asked = self.ambition * info["remaining_budget"] / info["target"]
            self.windows = np.zeros((len(observations), 10, observations.shape[-1] + 3), np.float32)
        self.windows = np.roll(self.windows, -1, 1)
        to_go = self.asked - info["score"]
        self.windows[:, -1] = np.hstack([observations[:, 0], 0 * to_go, to_go, info["round"] + 1])
        with torch.no_grad():
            self.windows[:, -1, -3:-2] = self.model(torch.from_numpy(self.windows)).numpy()
        return self.windows[:, -1, -3:-2].copy()


def load_policy(method: str, folder: Path, ambition: float | None) -> Any:
    if method not in OFFLINE:
        return folder
    import torch

    model = torch.jit.load(folder / "policy.pt")
    if ambition is not None:
        return DecisionTransformer(model, ambition)
    return from_model(model, vector_env(task=TASK))


def choose_ambition(folder: Path) -> dict[str, Any]:
    scores = [
        evaluate(load_policy("dt", folder, ambition), TASK, episodes=960)["score"]
        for ambition in AMBITIONS
    ]
    tried = dict(zip(map(str, AMBITIONS), scores, strict=True))
    return {"ambition": AMBITIONS[int(np.argmax(scores))], "validation": tried}


def stored_policy(method: str, seed: int, runs: Path) -> Any:
    figures = json.loads((RECORDS / f"{method}-seed{seed}.json").read_bytes())
    return load_policy(method, run_folder(method, seed, runs), figures.get("ambition"))


def is_finished(method: str, seed: int, runs: Path) -> bool:
    is_recorded = (RECORDS / f"{method}-seed{seed}.json").exists()
    return is_recorded and run_folder(method, seed, runs).exists()


def run_folder(method: str, seed: int, runs: Path) -> Path:
    return runs / method / f"seed-{seed}"


def run_method(method: str, runs: Path, python: str) -> None:
    for seed in SEEDS:
        if is_finished(method, seed, runs):
            continue
        folder = run_folder(method, seed, runs)
        with one_thread():
            if method in OFFLINE:
                figures = train_offline(method, seed, folder, python)
            else:
                figures = train_ppo(seed, folder)
            if method == "dt":
                figures |= choose_ambition(folder)
            policy = load_policy(method, folder, figures.get("ambition"))
            test = evaluate(policy, TASK, split="test")
        figures = {"method": method, "seed": seed, **figures, "test": test}
        write_files(RECORDS, {f"{method}-seed{seed}.json": to_json(figures)})
        print(method, seed, test["score"], figures["cpu_minutes"], flush=True)


def table(runs: Path) -> None:
    entrants: dict[str, Any] = {"pretrained": "pretrained"}
    for method, name in NAMES.items():
        if all(is_finished(method, seed, runs) for seed in SEEDS):
            entrants[name] = [stored_policy(method, seed, runs) for seed in SEEDS]
    result = benchmark(entrants, tasks=[TASK], out=runs / "table")
    if NAMES["ppo"] in entrants:
        shutil.copy(runs / "table" / f"{TASK}.curves.png", tables.FIGURES / f"curves-{TASK}.png")
    rows: list[dict[str, Any]] = [
        {
            key: row[key]
            for key in ("rank", "score", "ci95", "over_pace_rule", "over_pace_rule_ci95")
        }
        | {"policy": name, **row["metrics"]}
        | {"seeds": ", ".join(f"{s:.2f}" for s in row["seeds"]) if len(row["seeds"]) > 1 else None}
        for name, row in result["tasks"][TASK]["policies"].items()
    ]
    played = {row["policy"] for row in rows}
    rows += [row for row in tables.read("auctionnet-task")["rows"] if row["policy"] not in played]
    rows.sort(key=lambda row: (row["rank"] is None, -row["score"]))
    rows = [row | {"rank": row["rank"] and rank} for rank, row in enumerate(rows, 1)]
    columns = {
        "Rank": "{rank}",
        "Policy": "{policy}",
        "Score": "{score:.2f} ± {ci95:.2f}",
        "Over `pace-rule`": "{over_pace_rule:+.2f} ± {over_pace_rule_ci95:.2f}",
        "Seeds": "{seeds}",
        "Conversions": "{conversions:.1f}",
        "Budget used": "{budget_used:.0%}",
        "CPA / target": "{cpa_over_target:.2f}",
        "Target missed": "{target_missed:.0%}",
    }
    tables.store(
        "auctionnet-task", "python -m benchmarks.studies.auctionnet.learners table", columns, rows
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*NAMES, "table"])
    parser.add_argument("--runs", type=Path, default=Path("runs/auctionnet"))
    parser.add_argument("--d3rlpy", metavar="PYTHON")
    arguments = parser.parse_args()
    if set(OFFLINE) & set(arguments.parts) and not arguments.d3rlpy:
        parser.error("the offline learners need --d3rlpy")
    for part in arguments.parts:
        if part in NAMES:
            run_method(part, arguments.runs, arguments.d3rlpy)
        else:
            table(arguments.runs)
