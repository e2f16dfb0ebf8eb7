"""The table of docs/reproduction.md and its figures.

    python -m benchmarks.studies.reproduction [FOLDER]

Given the folder of a finished `copace reproduce`, it reads that instead of running one.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from copace.envs import load_scenario
from copace.experiments.output.safe_text import markdown
from copace.experiments.paper.run import EXPERIMENTS

from benchmarks import tables
from benchmarks.speed.timing import run_copace

FIGURES = ("synthetic", "real-data", "asymmetric-example", "convergence")
COLUMNS = {
    "Claim": "{statement}",
    "Paper": "{paper}",
    "Ours": "{ours}",
    "Verdict": "{verdict}",
}


def publish(folder: Path) -> None:
    """Copy the claims and the figures of a full run with the default settings into the docs."""
    result = json.loads((folder / "reproduction.json").read_bytes())
    sample = list(load_scenario("ipinyou").notes)
    default = {"quick": False, "seed": 0, "experiments": list(EXPERIMENTS), "notes": sample}
    if any(result[key] != setting for key, setting in default.items()):
        sys.exit(f"{folder} does not hold a full run with seed 0 and no --logs")
    rows = [
        {key: markdown(claim[key]) for key in ("statement", "paper", "ours", "test")}
        | {"name": claim["name"], "verdict": "holds" if claim["holds"] else "**fails**"}
        for claim in result["claims"]
    ]
    tables.store("reproduction", "python -m benchmarks.studies.reproduction", COLUMNS, rows)
    for stem in FIGURES:
        shutil.copy(folder / f"{stem}.png", tables.ROOT / "docs" / "figures")


if __name__ == "__main__":
    if sys.argv[1:]:
        publish(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            run_copace("reproduce", "--out", scratch)
            publish(Path(scratch))
