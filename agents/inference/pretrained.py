"""The runs of our MAPPO that ship with the package, as the entrant `pretrained`."""

from pathlib import Path

from copace.agents.inference.trained_policy import RUN_FILE
from copace.envs.errors import NotApplicable

PRETRAINED = "pretrained"
PRETRAINED_FOLDER = Path(__file__).with_name("pretrained_runs")  # Holds TASK/seed-N.


def pretrained_runs(task_name: str) -> list[Path]:
    """Return a built-in task's shipped run folders, in the order of their seeds.

    Raises:
        NotApplicable: If no run is shipped for a task of that name.
    """
    shipped = sorted(file.parent for file in PRETRAINED_FOLDER.glob(f"*/seed-*/{RUN_FILE}"))
    runs = [run for run in shipped if run.parent.name == task_name]
    if not runs:
        raise NotApplicable(f"no pretrained runs are shipped for the task {task_name!r}")
    return runs
