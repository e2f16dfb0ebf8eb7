"""The tables of docs/logs.md.

    python -m benchmarks.studies.replay FOLDER [RUN ...]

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

from benchmarks import tables

EXAMPLE = runpy.run_path(str(tables.ROOT / "examples" / "replay_campaign.py"))
COMMAND = "python -m benchmarks.studies.replay FOLDER"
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
    """Return each policy's totals, and last the hindsight bound on expected clicks."""
    summary = compare(market, policies).summary
    policy_rows = [
        {"policy": name, "given": summary["policies"][name]["label"] or EARLIER, **totals}
        for name, totals in EXAMPLE["totals"](summary, per_click).items()
    ]
    bound = summary["bound"] * summary["episodes"] * summary["horizon"] / per_click
    return [
        *policy_rows,
        {"policy": "Hindsight", "given": "every auction", "expected_clicks": bound},
    ]


def main(folder: Path, runs: list[Path]) -> None:
    """Store the published rules on the whole file, and every policy on its test episodes."""
    whole, history = EXAMPLE["campaign"](folder)
    published = EXAMPLE["published_rules"](whole, history)
    per_click = history["cost_per_click"]
    tables.store("replay-published", COMMAND, COLUMNS, rows(whole, published, per_click))

    market, _ = EXAMPLE["campaign"](folder, test=0.25)
    policies = published | {f"`{name}`": name for name in ("constant", "hp-tuned", "pace-rule")}
    policies |= {"`linear`": linear(market), "`rlb`": rlb(market)}
    *policy_rows, hindsight = rows(market, policies, per_click)
    for run in runs:  # On its own copy of the replay, whose worth of a click may be rounded.
        seed = json.loads((run / "run.json").read_bytes())["settings"]["seed"]
        run_market = load_scenario(run / "scenario.toml")
        policy_rows.append(rows(run_market, {f"Learned, seed {seed}": run}, per_click)[0])
    command = f"{COMMAND} RUN ..." if runs else COMMAND
    tables.store("replay-test", command, COLUMNS, [*policy_rows, hindsight])


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), list(map(Path, sys.argv[2:])))
