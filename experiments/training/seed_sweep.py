"""The same training run over several seeds, each as an independent job."""

import base64
import shutil
import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from copace.agents.inference.trained_policy import RUN_FILE, read_run
from copace.agents.training.config import TrainSettings
from copace.envs.errors import InputError
from copace.envs.scenarios.scenario import Scenario, describe
from copace.envs.storage import prepare_folder, write_files
from copace.experiments.jobs.runner import STORE_FOLDER, Job, Progress, run_jobs
from copace.experiments.training import run_folder
from copace.experiments.training.run import train


def _train_and_pack(
    scenario: Scenario, settings: dict[str, Any], workshop: str | None = None
) -> dict[str, str]:
    """The run folder's files. A local `workshop` keeps checkpoints across interruptions."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(workshop or scratch)
        train(scenario, out=folder, resume=(folder / RUN_FILE).exists(), **settings)
        files = (
            path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")
        )
        return {
            path.relative_to(folder).as_posix(): base64.b64encode(path.read_bytes()).decode()
            for path in files
        }


def train_seeds(
    scenario: Scenario,
    settings: TrainSettings,
    seeds: Sequence[int],
    out: Path,
    executor: Executor,
    *,
    local: bool,
    resume: bool,
    overwrite: bool,
    progress: Progress | None = None,
) -> dict[str, Path]:
    """Trains into `out`/seed-N, and returns those folders by name."""
    if len(set(seeds)) < len(seeds):
        raise InputError("--seeds names a seed twice")
    chosen = {out / f"seed-{seed}": settings.replace(seed=seed).settings() for seed in seeds}
    prepare_folder(out)
    jobs = {}
    for folder, wanted in chosen.items():
        if (folder / RUN_FILE).exists() and resume:
            record, stored = read_run(folder)
            if (stored.settings(), record["scenario"]) != (wanted, describe(scenario)):
                raise InputError(
                    f"{folder} was trained with other settings; use --overwrite or another --out"
                )
            continue
        if not overwrite:
            run_folder.claim(folder, overwrite=False)
        job = Job(_train_and_pack, {"scenario": scenario, "settings": wanted})
        workshop = {"workshop": str(out / STORE_FOLDER / job.key())} if local else {}
        jobs[folder] = Job(job.function, job.arguments, incidental=workshop)
    for (folder, job), files in zip(
        jobs.items(), run_jobs(list(jobs.values()), executor, out, progress), strict=True
    ):
        run_folder.claim(folder, overwrite)
        # The run file goes last: a folder that has it is whole.
        names = sorted(files, key=lambda name: name == RUN_FILE)
        write_files(folder, {name: base64.b64decode(files[name]) for name in names})
        if local:
            shutil.rmtree(job.incidental["workshop"], ignore_errors=True)
    return {folder.name: folder for folder in chosen}
