"""The names of the files that a table of tasks is written to."""

import hashlib
import re

TASKS_JSON = "tasks.json"
TASKS_MARKDOWN = "tasks.md"
TASKS_LATEX = "tasks.tex"
TASKS_CSV = "tasks.csv"
DIFFERENCES_CSV = "differences.csv"
CURVES_CSV = "learning-curves.csv"
MARL_EVAL_JSON = "marl-eval.json"
UNSTAMPED_FILES = (TASKS_MARKDOWN, TASKS_LATEX, MARL_EVAL_JSON)  # Written with every tasks.json.
FIGURE_FORMATS = ("png", "pdf")


def figure_stems(task_name: str) -> tuple[str, str]:
    """Return the stems of a task's two plots: of its scores, and of its learning curves.

    A user's name for a task may hold anything, so it is made safe for a file name. A digest then
    keeps two such names distinct.
    """
    stem = re.sub(r"[^\w-]+", "-", task_name, flags=re.ASCII)
    if stem != task_name:
        digest = hashlib.sha256(task_name.encode(errors="replace")).hexdigest()[:6]
        stem = f"{stem}-{digest}".lstrip("-")
    return stem, f"{stem}.curves"


def task_file_names(task_name: str) -> list[str]:
    """Return the name of every file that a table of this task may write."""
    tables = [TASKS_JSON, TASKS_MARKDOWN, TASKS_LATEX, TASKS_CSV, DIFFERENCES_CSV]
    figures = [f"{stem}.{suffix}" for stem in figure_stems(task_name) for suffix in FIGURE_FORMATS]
    return [*tables, CURVES_CSV, MARL_EVAL_JSON, *figures]
