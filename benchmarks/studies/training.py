"""The tables of docs/training.md, in about 40 minutes.

python -m benchmarks.studies.training RUNS
"""

import json
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

from copace.agents.inference.trained_policy import read_run

from benchmarks import tables

COMMAND = "python -m benchmarks.studies.training RUNS"
BOUND = "Share of the bound"
TUNED = "Share of `cp-tuned`'s welfare"
SEAT = "The seat's utility over `ip-tuned`'s"
# Arguments: the measure, and the number of seeds.
RECIPES = {
    "symmetric": (BOUND, 5),
    "--no-rotation --rounds-per-step 1 --steps 5000000 --initial-noise 0.3": (BOUND, 5),
    "--no-rotation --reward own --observe own --keep last": (BOUND, 5),
    "asymmetric": (TUNED, 5),
    "ipinyou": (TUNED, 5),
    "--algorithm sac": (BOUND, 1),
    "--learner agency": (BOUND, 1),
    "--learner seat": (SEAT, 1),
    "--budget soft": (BOUND, 1),
}
COLUMNS = {
    "Arguments": "`{arguments}`",
    "Measure": "{measure}",
    "Seeds from 0": "{listed}",
    "Median": "**{median:.1%}**",
    "Worst member's gain over `ip`, in the median run": "{worst_gain:+.4f}",
    "CPU time": "{seconds:.0f} s",
}


def _train_and_measure(arguments: str, measure: str, seeds: int, folder: Path) -> dict[str, Any]:
    listed = ",".join(map(str, range(seeds)))
    command = [
        "train",
        *arguments.split(),
        f"--seeds={listed}",
        f"--out={folder}",
        "--resume",
        "--json",
    ]
    printed = subprocess.check_output([sys.executable, "-m", "copace.experiments.cli", *command])
    policies = json.loads(printed)["policies"]

    def measure_run(run: dict[str, Any]) -> float:
        if measure == SEAT:
            return run["utility"][0] / policies["ip-tuned"]["utility"][0]
        if measure == BOUND:
            return run["share_of_bound"]
        return run["welfare"] / policies["cp-tuned"]["welfare"]

    scores = [measure_run(policies[f"seed-{seed}"]) for seed in range(seeds)]
    return {
        "arguments": arguments,
        "measure": measure,
        "listed": ", ".join(f"{100 * score:.1f}" for score in scores),
        "median": statistics.median(scores),
        "worst_gain": policies["learned"]["worst_gain"],
        "seconds": read_run(folder / "seed-0")[0]["timing"]["cpu_seconds"],
    }


if __name__ == "__main__":
    rows = [
        _train_and_measure(arguments, *recipe, Path(sys.argv[1]) / f"recipe-{index}")
        for index, (arguments, recipe) in enumerate(RECIPES.items())
    ]
    tables.store("training", COMMAND, COLUMNS, rows)
