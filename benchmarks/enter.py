"""Add an entrant to the tasks' leaderboard: python benchmarks/enter.py TASKS_JSON NAME SOURCE"""

import sys
from pathlib import Path
from typing import Any

from copace.envs.storage import read_json
from copace.envs.tasks.builtin import TASKS
from copace.experiments.benchmarking.tasks import TASKS_FORMAT
from copace.experiments.output.safe_text import markdown

import tables

COLUMNS = {
    "Task": "`{task}`",
    "Entrant": "{name}",
    "Score": "{score:.1%} ± {ci95:.1%}",
    "Seeds": "{seeds}",
    "Source": "{source}",
}


def entries(path: Path, name: str, source: str) -> list[dict[str, Any]]:
    found = []
    for task, table in read_json(path, "tasks", TASKS_FORMAT)["tasks"].items():
        row = table["policies"].get(name)
        if table["task"] != TASKS[task].full_name or not (row and row["rank"]):
            sys.exit(f"{name!r} is not ranked on the whole of {TASKS[task].full_name}")
        said = {"task": table["task"], "name": markdown(name), "source": markdown(source)}
        found.append(
            said | {"score": row["score"], "ci95": row["ci95"], "seeds": len(row["seeds"])}
        )
    return found


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    listed = tables.read("entries")["rows"] + entries(Path(sys.argv[1]), *sys.argv[2:])
    latest = {(row["task"], row["name"]): row for row in listed}.values()
    rows = sorted(latest, key=lambda row: (row["task"], -row["score"]))
    tables.store("entries", "python benchmarks/enter.py TASKS_JSON NAME SOURCE", COLUMNS, rows)
    tables.write_pages()
