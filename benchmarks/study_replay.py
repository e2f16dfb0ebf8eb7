"""The tables of docs/replay.md: python benchmarks/study_replay.py FOLDER [RUN ...]

FOLDER holds the two files of campaign 2997. Each RUN is a folder that `copace train` wrote for it.
"""

import json
import runpy
import sys
from pathlib import Path
from typing import Any

from copace.baselines.rtb.linear import linear
from copace.baselines.rtb.rlb import rlb
from copace.envs import Scenario, load_scenario
from copace.experiments import compare

import tables

EXAMPLE = runpy.run_path(str(tables.ROOT / "examples" / "replay_campaign.py"))
COMMAND = "python benchmarks/study_replay.py FOLDER"
COLUMNS = {
    "Policy": "{policy}",
    "Given": "{given}",
    "Wins": "{wins:,}",
    "Clicks": "{clicks}",
    "Cost": "{cost:,}",
    "Expected clicks": "{expected_clicks:.2f}",
}
EARLIER = "the period before the file"


def rows(market: Scenario, policies: dict[str, Any], per_click: float) -> list[dict[str, Any]]:
    summary = compare(market, policies).summary
    found = [
        {"policy": name, "given": summary["policies"][name]["label"] or EARLIER, **totals}
        for name, totals in EXAMPLE["totals"](summary, per_click).items()
    ]
    bound = summary["bound"] * summary["episodes"] * summary["horizon"] / per_click
    return [*found, {"policy": "Hindsight", "given": "every auction", "expected_clicks": bound}]


def main(folder: Path, runs: list[Path]) -> None:
    whole, before = EXAMPLE["campaign"](folder)
    published, per_click = EXAMPLE["published_rules"](whole, before), before["cost_per_click"]
    tables.store("replay-published", COMMAND, COLUMNS, rows(whole, published, per_click))

    market, _ = EXAMPLE["campaign"](folder, test=0.25)
    policies = published | {f"`{name}`": name for name in ("constant", "hp-tuned", "pace-rule")}
    policies |= {"`linear`": linear(market), "`rlb`": rlb(market)}
    *found, hindsight = rows(market, policies, per_click)
    for run in runs:  # On its own copy of the replay, whose worth of a click may be rounded.
        seed = json.loads((run / "run.json").read_bytes())["settings"]["seed"]
        own = load_scenario(run / "scenario.toml")
        found.append(rows(own, {f"Learned, seed {seed}": run}, per_click)[0])
    command = COMMAND + " RUN ..." * bool(runs)
    tables.store("replay-test", command, COLUMNS, [*found, hindsight])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), list(map(Path, sys.argv[2:])))
