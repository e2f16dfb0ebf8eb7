"""Add an entrant to the tasks' leaderboard: python -m benchmarks.enter TASKS_JSON NAME SOURCE."""

import sys
from pathlib import Path
from typing import Any

from copace.envs.storage import read_json
from copace.envs.tasks.builtin import TASKS, full_name
from copace.experiments.benchmarking.tasks import TASKS_FORMAT
from copace.experiments.output.safe_text import markdown

from benchmarks import tables

COLUMNS = {
    "Task": "`{task}`",
    "Entrant": "{name}",
    "Score": "{score:.1%} ± {ci95:.1%}",
    "Seeds": "{seeds}",
    "Source": "{source}",
}


def read_entries(path: Path, name: str, source: str) -> list[dict[str, Any]]:
    """Return the entrant's row for each task in a tasks.json, or exit if one cannot be entered."""
    entries = []
    for task, table in read_json(path, "tasks", TASKS_FORMAT)["tasks"].items():
        if task not in TASKS:
            sys.exit(f"{task!r} is not a built-in task, so it has no leaderboard")
        row = table["policies"].get(name)
        if table["task"] != full_name(TASKS[task]) or not (row and row["rank"]):
            sys.exit(f"{name!r} is not ranked on the whole of {full_name(TASKS[task])}")
        entries.append(
            {
                "task": table["task"],
                "name": markdown(name),
                "source": markdown(source),
                "score": row["score"],
                "ci95": row["ci95"],
                "seeds": len(row["seeds"]),
            }
        )
    return entries


def main(path: Path, name: str, source: str) -> None:
    """Store the entrant's rows, in place of any earlier ones, and rewrite the docs' tables."""
    entries = tables.read("entries")["rows"] + read_entries(path, name, source)
    latest = {(row["task"], row["name"]): row for row in entries}.values()
    rows = sorted(latest, key=lambda row: (row["task"], -row["score"]))
    tables.store("entries", "python -m benchmarks.enter TASKS_JSON NAME SOURCE", COLUMNS, rows)
    tables.write_pages()


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3])
