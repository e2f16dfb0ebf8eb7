"""The tables and figures of docs/incentives.md and of the task `strangers`, in about an hour.

    python -m benchmarks.studies.incentives RUNS [PART ...]

The parts are the functions in PARTS. Finished training runs in RUNS are used again.
"""

import runpy
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.inference.trained_policy import RUN_FILE
from copace.agents.wrappers.decentralised import innermost
from copace.baselines.entrants import build_entrant, find_seeds
from copace.envs import Task, load_scenario
from copace.envs.tasks.builtin import task_of
from copace.envs.tasks.lookup import find_game
from copace.envs.tasks.task import SEED
from copace.experiments import compare, cross_play, evaluate, exploitability, train
from copace.experiments.benchmarking.suite import MARKETS
from copace.experiments.output.plots import cross_play_figure
from copace.experiments.scoring.statistics import half_width

from benchmarks import tables

COMMAND = "python -m benchmarks.studies.incentives RUNS"
SEEDS = (0, 1, 2)
HORIZON = 2000
GAIN = "{gain:+.1%} ± {ci95:.1%}"
TALK = {"observe": "own", "messages": 4}
AUDITED = Task("audited", load_scenario(horizon=HORIZON), TALK | {"feedback": "public"}, apart=True)
Table = tuple[dict[str, str], list[dict[str, Any]]]


def trained(folder: Path, **settings: Any) -> Path:
    return train(out=folder, resume=(folder / RUN_FILE).exists(), **settings)


def figures(found: Mapping[str, Any]) -> dict[str, Any]:
    """Return a search's figures, with whether the worst-off loyal member stays above IP."""
    row = {key: found[key] for key in ("welfare", "gain", "ci95", "others_over_ip")}
    if row["others_over_ip"] is not None:
        is_clear = abs(row["others_over_ip"]) > found["others_over_ip_ci95"]
        row["above_ip"] = ("yes" if row["others_over_ip"] > 0 else "no") if is_clear else "level"
    return row


def pacers(runs: Path) -> Table:
    rows = []
    for market in MARKETS:
        row: dict[str, Any] = {"market": market}
        for rule in ("ip", "cp", "hp"):
            found = exploitability(f"{rule}-tuned", load_scenario(market, horizon=HORIZON))
            row |= {f"{rule}_{key}": entry for key, entry in figures(found).items()}
        rows.append(row)
    columns = {"Market": "`{market}`"}
    for rule in ("ip", "cp", "hp"):
        columns[f"{rule.upper()}: welfare"] = f"{{{rule}_welfare:.3f}}"
        columns[f"{rule.upper()}: gain"] = f"{{{rule}_gain:+.0%}} ± {{{rule}_ci95:.0%}}"
        if rule != "ip":
            columns[f"{rule.upper()}: above IP"] = f"{{{rule}_above_ip}}"
    return columns, rows


def decentralised(runs: Path) -> Table:
    policies = {
        "private": ["pace-rule", "threshold", "pretrained"],
        "talk": ["protocol", "audited-protocol", "pretrained"],
        "talk-unseen": ["planned-protocol", "pretrained"],
    }
    rows = []
    for task, names in policies.items():
        for name in names:
            found = exploitability(name, task=task)
            seeds = ", ".join(f"{100 * seed['gain']:+.1f}" for seed in found.get("seeds", ()))
            rows.append({"task": task, "policy": name, "seeds": seeds or None} | figures(found))
    columns = {"Task": "`{task}`", "Policy": "`{policy}`", "Welfare": "{welfare:.4f}"}
    return columns | {"Gain": GAIN, "Seeds": "{seeds}", "Above IP": "{above_ip}"}, rows


def headline(runs: Path) -> Table:
    """The README's table. The task `talk` plays `symmetric`, so it reads both tables above."""
    (market,) = (
        row for row in tables.read("incentives-pacers")["rows"] if row["market"] == "symmetric"
    )
    in_task = {
        (row["task"], row["policy"]): row for row in tables.read("incentives-decentralised")["rows"]
    }
    cheats = {
        f"{rule}-tuned": {key: market[f"{rule}_{key}"] for key in ("welfare", "gain", "ci95")}
        for rule in ("ip", "cp", "hp")
    }
    cheats |= {
        "pretrained": in_task["talk", "pretrained"],
        "pace-rule": in_task["private", "pace-rule"],
    }
    described = [
        ("IP, tuned", "Its own past"),
        ("CP, tuned", "All values"),
        ("HP, tuned", "All values"),
        ("Learned ([`talk`](docs/tasks/talk.md), 3 seeds)", "Messages"),
        ("A tuned one-line rule", "Its own past"),
    ]
    table = compare(task="talk", policies=list(cheats), episodes=64, seed=SEED, split="test")
    rows = []
    for (name, cheat), (policy, given) in zip(cheats.items(), described, strict=True):
        played = table.summary["policies"][name]
        assert np.isclose(played["welfare"], cheat["welfare"], rtol=5e-3), name
        rows.append(cheat | {"policy": policy, "given": given, "feasible": played["feasible"]})
    columns = {"Policy": "{policy}", "Sees": "{given}", "Welfare": "{welfare:.3f}"}
    return columns | {
        "Feasible": "{feasible:.0%}",
        "A cheat gains": "{gain:+.0%} ± {ci95:.0%}",
    }, rows


def responses(runs: Path) -> Table:
    """Train a best response in one seat, with public feedback, and set it beside the search's."""
    rows = []
    # Under the audit a claim costs later, which only short episodes and a high lambda can show.
    for name, horizon, gae_lambda in (("protocol", 400, 0.5), ("audited-protocol", 100, 0.97)):
        settings: dict[str, Any] = {"task": AUDITED, "seats": [0], "others": name, "reward": "own"}
        settings |= {"levels": 11, "gae_lambda": gae_lambda, "entropy": 0.01, "record_input": False}
        settings |= {"train_horizon": horizon, "steps": 6_000_000, "checkpoints": 4}
        learned = {
            f"seed-{seed}": trained(
                runs / f"against-{name}" / f"seed-{seed}", seed=seed, **settings
            )
            for seed in SEEDS
        }
        found = exploitability(name, task=AUDITED, deviations=learned)
        of_first = {row["kind"]: row for row in found["deviations"] if row["member"] == 0}
        listed = ", ".join(f"{of_first.pop(seed)['gain']:+.1%}" for seed in learned)
        searched = max(of_first.values(), key=lambda row: row["gain"])
        rows.append({"policy": name, "learned": listed} | searched)
    return {"Against": "`{policy}`", "The search": GAIN, "Each learned response": "{learned}"}, rows


def selfish(runs: Path) -> Table:
    rows = []
    market = load_scenario(horizon=HORIZON)
    for observe, feedback in (("own", "own"), ("own", "public"), ("coalition", "own")):
        settings: dict[str, Any] = {"observe": observe, "feedback": feedback, "reward": "own"}
        settings |= {"learner": "independent", "rotation": False, "rounds_per_step": 1}
        settings |= {"steps": 10_000_000, "checkpoints": 1, "validation_episodes": 8}
        folders = [runs / f"selfish-{observe}-{feedback}" / f"seed-{seed}" for seed in SEEDS]
        learned = [
            trained(run, scenario=market, seed=s, **settings) for s, run in enumerate(folders)
        ]
        table = compare(market, learned, episodes=256, seed=SEED, split="test").summary["policies"]
        listed = ", ".join(f"{row['collusion_index']:.2f}" for row in table.values())
        widest = max(row["ci95"]["collusion_index"] for row in table.values())
        rows.append({"observe": observe, "feedback": feedback, "listed": listed, "ci95": widest})
    columns = {"`observe`": "`{observe}`", "`feedback`": "`{feedback}`"}
    return columns | {"Collusion index of each seed": "{listed} (each ± {ci95:.2f})"}, rows


def q_learners(runs: Path) -> Table:
    example = runpy.run_path(str(tables.ROOT / "examples" / "tacit_collusion.py"))
    rows = []
    for auction, published in (
        ("first", "0.24 in the text, 0.2265 in Figure 1"),
        ("second", "0.95"),
    ):
        prices, bids = example["learn"](example["Args"](auction=auction))
        row = {"auction": auction, "published": published, "runs": len(prices)}
        rows.append(row | {"price": float(prices.mean()), "ci95": float(half_width(prices))})
        if auction == "first":
            figure = example["plot"](bids, "Q-learners at the first price")
            tables.store_figure("tacit-collusion", f"{COMMAND} q_learners", figure)
    columns = {"Price": "{auction}", "Published": "{published}"}
    return columns | {"Ours": "{price:.3f} ± {ci95:.3f} ({runs} runs)"}, rows


def conventions(runs: Path) -> None:
    for task, scripted in (("talk", "protocol"), ("talk-unseen", "planned-protocol")):
        document = {"task": task, "rows": cross_play(["pretrained", scripted], task).to_dicts()}
        tables.store_figure(
            f"cross-play-{task}", f"{COMMAND} conventions", cross_play_figure(document)
        )
        print(document)


def _strangers_rows(runs: Path) -> Iterator[tuple[str, list[Any]]]:
    """Yield each row's policies, as they are in the task: none is tuned for other partners."""
    game = find_game(task="strangers")
    for name in ("infer-language", "pretrained", "no-language", "constant", "pace-rule"):
        yield f"`{name}`", [innermost(build_entrant(seed, game)) for seed in find_seeds(name, game)]
    run = trained(runs / "strangers-no-records", task="strangers", record_input=False)
    yield "Our MAPPO with `--no-record-input`, seed 0", [run]


def strangers(runs: Path) -> Table:
    task = task_of(find_game(task="strangers"))
    partners = {"own": task} | {
        f"talk_{seed}": Task(
            "visit",
            task.scenario,
            task.options,
            True,
            256,
            seats=[0],
            others=f"pretrained/talk/seed-{seed}",
        )
        for seed in SEEDS
    }
    rows = []
    for name, seeds in _strangers_rows(runs):
        scores = {key: evaluate(seeds, one, split="test") for key, one in partners.items()}
        row = {key: np.array([one["score"], one["ci95"]]).tolist() for key, one in scores.items()}
        rows.append({"policy": name} | row)
    headings = ["The task's partners", *(f"`talk`'s seed {seed}" for seed in SEEDS)]
    cells = [f"{{{key}[0]:.1%}} ± {{{key}[1]:.1%}}" for key in partners]
    return {"Policy": "{policy}"} | dict(zip(headings, cells, strict=True)), rows


PARTS: list[Callable[[Path], Table | None]] = [
    pacers,
    decentralised,
    headline,
    responses,
    selfish,
    q_learners,
    conventions,
    strangers,
]

if __name__ == "__main__":
    by_name = {part.__name__: part for part in PARTS}
    if len(sys.argv) < 2 or not by_name.keys() >= set(sys.argv[2:]):
        sys.exit(f"{__doc__}\nThey are {', '.join(by_name)}.")
    for name in sys.argv[2:] or by_name:
        if table := by_name[name](Path(sys.argv[1])):
            tables.store(f"incentives-{name.replace('_', '-')}", f"{COMMAND} {name}", *table)
