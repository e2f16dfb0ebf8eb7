"""Train other libraries' learners on the task `auctionnet`, and make the task's table.

    python -m benchmarks.studies.auctionnet.learners ppo
    python -m benchmarks.studies.auctionnet.learners bc iql cql --d3rlpy PYTHON
    python -m benchmarks.studies.auctionnet.learners table

PYTHON is the interpreter of an environment that has d3rlpy, which needs an older Gymnasium than we
do. Each learner gets three seeds. Policies are kept in --runs, and each finished run's figures in
docs/results/auctionnet/. A run that is finished is not repeated. The table needs all the policies,
and adds `pretrained`, which studies/learner.py trains.
"""

import argparse
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from copace.agents import from_model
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
OFFLINE = ("bc", "iql", "cql")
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


def load_policy(method: str, folder: Path) -> Any:
    if method not in OFFLINE:
        return folder
    import torch

    return from_model(torch.jit.load(folder / "policy.pt"), vector_env(task=TASK))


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
            test = evaluate(load_policy(method, folder), TASK, split="test")
        figures = {"method": method, "seed": seed, **figures, "test": test}
        write_files(RECORDS, {f"{method}-seed{seed}.json": to_json(figures)})
        print(method, seed, test["score"], figures["cpu_minutes"], flush=True)


def table(runs: Path) -> None:
    entrants: dict[str, Any] = {"pretrained": "pretrained"}
    for method, name in NAMES.items():
        if not all(is_finished(method, seed, runs) for seed in SEEDS):
            sys.exit(f"the table needs the runs of {method}: train them first")
        entrants[name] = [load_policy(method, run_folder(method, seed, runs)) for seed in SEEDS]
    result = benchmark(entrants, tasks=[TASK], out=runs / "table")
    shutil.copy(runs / "table" / f"{TASK}.curves.png", tables.FIGURES / f"curves-{TASK}.png")
    rows = [
        {
            key: row[key]
            for key in ("rank", "score", "ci95", "over_pace_rule", "over_pace_rule_ci95")
        }
        | {"policy": name, **row["metrics"]}
        | {"seeds": ", ".join(f"{s:.2f}" for s in row["seeds"]) if len(row["seeds"]) > 1 else None}
        for name, row in result["tasks"][TASK]["policies"].items()
    ]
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
