"""The same training run over several seeds, each as an independent job."""

import base64
import shutil
import tempfile
from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path

from copace.agents.inference.trained_policy import RUN_FILE
from copace.envs.errors import InputError
from copace.envs.storage import prepare_folder, write_files
from copace.experiments.jobs.runner import STORE_FOLDER, Job, Progress, run_jobs
from copace.experiments.training import run_folder
from copace.experiments.training.plan import RunPlan, read_plan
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
        overwrite: Replace them, and any single run in `out`.
        progress: Called with (runs done, total runs).
    """
    if len(set(seeds)) < len(seeds):
        raise InputError("--seeds names a seed twice")
    plans = {out / f"seed-{seed}": plan.with_seed(seed) for seed in seeds}
    TrainingRun(plan)  # Raises if the plan cannot be trained, before anything is deleted.
    prepare_folder(out)
    _check_other_runs(plan, out, plans.keys(), overwrite)
    unfinished = {}
    for folder, seed_plan in plans.items():
        run_folder.check_no_foreign_files(folder)
        if overwrite or not run_folder.holds_run(folder):
            unfinished[folder] = seed_plan
        elif not resume:
            raise InputError(
                f"{folder} already holds a run: use --resume, --overwrite or another --out"
            )
        elif not seed_plan.was_trained_in(folder):
            raise InputError(
                f"{folder} was trained with other settings; use --overwrite or another --out"
            )
    # All at once and first, so that an interruption cannot leave old seeds among new ones.
    if unfinished and (run_folder.holds_run(out) or run_folder.seed_folders(out)):
        for folder in (out, *unfinished):
            run_folder.delete_run(folder)

    jobs = {}
    is_storable = plan.game.seats is None or plan.game.partners.are_baselines
    for folder, seed_plan in unfinished.items():
        job = Job(_train_and_pack, {"plan": seed_plan}, is_storable)
        if local:
            work_folder = out / STORE_FOLDER / job.key()
            job = replace(job, incidental={"work_folder": str(work_folder)})
        jobs[folder] = job

    packed_runs = run_jobs(list(jobs.values()), executor, out, progress)
    for (folder, job), files in zip(jobs.items(), packed_runs, strict=True):
        run_folder.claim(folder, overwrite=False)
        # The run file goes last: a folder that has it is whole.
        names = sorted(files, key=lambda name: name == RUN_FILE)
        write_files(folder, {name: base64.b64decode(files[name]) for name in names})
        if local:
            shutil.rmtree(job.incidental["work_folder"], ignore_errors=True)
    return {folder.name: folder for folder in plans}


def _check_other_runs(plan: RunPlan, out: Path, named: Collection[Path], overwrite: bool) -> None:
    """A folder of seeds is scored as one entrant, so it may hold only seeds of one plan."""
    if run_folder.holds_run(out) and not overwrite:
        raise InputError(
            f"{out} holds a single run, so it cannot hold seeds too: use --overwrite to delete "
            "that run, or another --out"
        )
    others = [folder for folder in run_folder.seed_folders(out) if folder not in named]
    stale = [
        folder
        for folder in others
        if not plan.with_seed(read_plan(folder).config.seed).was_trained_in(folder)
    ]
    if stale:
        raise InputError(
            f"{out} also holds {run_folder.list_names(stale)}, trained with other settings: "
            "name them in --seeds with --overwrite, delete them, or use another --out"
        )
