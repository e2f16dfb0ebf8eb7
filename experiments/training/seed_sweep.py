"""The same training run over several seeds, each as an independent job."""

import base64
import shutil
import tempfile
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from copace.agents.inference.trained_policy import RUN_FILE, read_run
from copace.envs.errors import InputError
from copace.envs.storage import write_files
from copace.experiments.jobs.runner import STORE_FOLDER, Job, Progress, run_jobs
from copace.experiments.output.folders import hold_folder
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


def find_sweep(out: Path) -> tuple[Path, list[int]] | None:
    """Return a folder that has the plan of the sweep in `out`, and the sweep's seeds, or None."""
    unfinished = out / run_folder.SWEEP_FOLDER
    if run_folder.holds_run(unfinished):
        return unfinished, read_run(unfinished)[0]["seeds"]
    finished = run_folder.seed_folders(out)
    return (finished[0], [read_run(run)[0]["seed"] for run in finished]) if finished else None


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
        out: The parent of the run folders. The caller holds it.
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
    _check_other_runs(plan, out, plans.keys(), overwrite)
    with ExitStack() as stack:
        for folder in plans:
            stack.enter_context(hold_folder(folder))
        unfinished = _clear_unfinished(plans, out, resume, overwrite)
        record = run_folder.run_file(plan, {"steps_done": 0, "seeds": list(seeds)})
        market = run_folder.scenario_files(plan.game.scenario, plan.game.task)
        write_files(out / run_folder.SWEEP_FOLDER, market | record)
        _train_each(unfinished, out, executor, local, progress)
        shutil.rmtree(out / run_folder.SWEEP_FOLDER)
    return {folder.name: folder for folder in plans}


def _clear_unfinished(
    plans: Mapping[Path, RunPlan], out: Path, resume: bool, overwrite: bool
) -> dict[Path, RunPlan]:
    """Return the plans that are still to be trained, and delete what they will replace."""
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
        elif read_run(folder)[0]["steps_done"] < seed_plan.config.steps:
            raise InputError(f"{folder} is unfinished: first go on with --resume --out {folder}")
    # All at once and first, so that an interruption cannot leave old seeds among new ones.
    if unfinished and (run_folder.holds_run(out) or run_folder.seed_folders(out)):
        for folder in (out, *unfinished):
            run_folder.delete_run(folder)
    return unfinished


def _train_each(
    plans: Mapping[Path, RunPlan],
    out: Path,
    executor: Executor,
    local: bool,
    progress: Progress | None,
) -> None:
    jobs = {}
    for folder, plan in plans.items():
        is_storable = plan.game.seats is None or plan.game.partners.are_baselines
        job = Job(_train_and_pack, {"plan": plan}, is_storable)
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
