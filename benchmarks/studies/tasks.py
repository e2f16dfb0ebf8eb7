"""Score the tasks' baselines that do not learn: python -m benchmarks.studies.tasks RUNS [TASKS]

Their scores are stored beside the learners' runs, for standard_baselines/report.py. It also draws
the messages of the first shipped run on `talk`. Finished jobs are kept in RUNS/tables.
"""

import sys
from pathlib import Path
from typing import Any

from copace.agents.inference.pretrained import pretrained_runs
from copace.agents.inference.trained_policy import load_run
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.envs.storage import to_json, write_files
from copace.envs.tasks.builtin import TASKS
from copace.envs.tasks.task import SEED
from copace.experiments import benchmark, evaluate
from copace.experiments.jobs.executors import open_executor
from copace.experiments.output.plots import language_figure
from copace.experiments.training.language import read_language

from benchmarks import tables
from benchmarks.studies.standard_baselines.records import BASELINES_FILE, FOLDER

COMMAND = "python -m benchmarks.studies.tasks RUNS"
LANGUAGE_EPISODES = 8


def store_baselines(task: str, table: dict[str, Any]) -> None:
    """Store each row's test score, and the validation score of those under the task's rules."""
    policies = {}
    for name, row in table["policies"].items():
        policies[name] = {key: row[key] for key in ("role", "label", "score", "ci95")}
        if row["role"] != "reference":
            policies[name]["validation"] = evaluate(name, task)
    document = {"command": COMMAND, "ceiling": table["ceiling"], "policies": policies}
    write_files(FOLDER / task, {BASELINES_FILE: to_json(document)})


def draw_messages() -> None:
    """Save the picture of what each symbol means to the first shipped run on `talk`."""
    episodes = episode_keys(SEED, range(LANGUAGE_EPISODES), "validation")
    policy = load_run(pretrained_runs("talk")[0])
    language = read_language(policy, game_of(TASKS["talk"].scenario), episodes)
    tables.store_figure("symbols", COMMAND, language_figure(language))


def main(runs: Path, tasks: str = "all,strangers") -> None:
    """Score the baselines on these tasks, and store the scores and the picture."""
    with open_executor() as executor:
        results = benchmark(tasks=tasks, out=runs / "tables", executor=executor)["tasks"]
    for task, table in results.items():
        store_baselines(task, table)
    draw_messages()


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
