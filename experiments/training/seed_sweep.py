"""The same training run over several seeds, each as an independent job."""

import base64
import shutil
import tempfile
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path

from copace.agents.inference.trained_policy import RUN_FILE
from copace.envs.errors import InputError
from copace.envs.storage import prepare_folder, write_files
from copace.experiments.jobs.runner import STORE_FOLDER, Job, Progress, run_jobs
from copace.experiments.training import run_folder
from copace.experiments.training.plan import RunPlan
from copace.experiments.training.run import TrainingRun


def _train_and_pack(plan: RunPlan, work_folder: str | None = None) -> dict[str, str]:
    """Return the run's files, in base64. A `work_folder` keeps checkpoints across interruptions."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(work_folder or scratch)
        TrainingRun(plan).train(folder, resume=(folder / RUN_FILE).exists())
        return {
            path.relative_to(folder).as_posix(): base64.b64encode(path.read_bytes()).decode()
            for path in folder.rglob("*")
            if path.is_file() and not path.name.startswith(".")
        }


def train_seeds(
    plan: RunPlan,
    seeds: Sequence[int],
    out: Path,
    executor: Executor,
    *,
    local: bool,
    resume: bool,
    overwrite: bool,
    progress: Progress | None = None,
) -> dict[str, Path]:
    """Train one run for each seed into `out`/seed-N, and return those folders by name.

    Args:
        plan: What to train. Its own seed is not used.
        seeds: The seeds.
        out: The parent of the run folders.
        executor: Runs the jobs.
        local: Whether the workers share our disk, and so can keep their checkpoints in `out`.
        resume: Keep the seeds that are finished.
        overwrite: Replace them.
        progress: Called with (runs done, total runs).
    """
    if len(set(seeds)) < len(seeds):
        raise InputError("--seeds names a seed twice")
    plans = {out / f"seed-{seed}": plan.with_seed(seed) for seed in seeds}
    prepare_folder(out)
    jobs = {}
    for folder, seed_plan in plans.items():
        if resume and (folder / RUN_FILE).exists():
            if not seed_plan.was_trained_in(folder):
                raise InputError(
                    f"{folder} was trained with other settings; use --overwrite or another --out"
                )
            continue
        if not overwrite:
            run_folder.claim(folder, overwrite=False)
        job = Job(_train_and_pack, {"plan": seed_plan})
        if local:
            work_folder = out / STORE_FOLDER / job.key()
            job = Job(job.function, job.arguments, incidental={"work_folder": str(work_folder)})
        jobs[folder] = job

    packed_runs = run_jobs(list(jobs.values()), executor, out, progress)
    for (folder, job), files in zip(jobs.items(), packed_runs, strict=True):
        run_folder.claim(folder, overwrite)
        # The run file goes last: a folder that has it is whole.
        names = sorted(files, key=lambda name: name == RUN_FILE)
        write_files(folder, {name: base64.b64decode(files[name]) for name in names})
        if local:
            shutil.rmtree(job.incidental["work_folder"], ignore_errors=True)
    return {folder.name: folder for folder in plans}
