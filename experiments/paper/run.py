"""Running the experiments, and writing the figures, the data and the report."""

import base64
import os
import re
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from importlib import resources
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import jinja2

from copace.envs import limits
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import built_in, from_document
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import suggest
from copace.envs.storage import stamp, to_json
from copace.experiments.jobs.runner import Job, Progress, run_jobs
from copace.experiments.output.folders import hold_folder, replace_files
from copace.experiments.output.safe_text import markdown, markdown_table, to_csv
from copace.experiments.paper import (
    appendix,
    asymmetric_example,
    convergence,
    example_1,
    misreport,
    real_data,
    synthetic,
    theorems,
)
from copace.experiments.paper.experiment import FigureData, RunSettings, Section

if TYPE_CHECKING:
    from copace.envs.data.logs.frequencies import Paths

REPRODUCTION_FORMAT = 1
EXPERIMENTS = {
    "real-data": real_data,
    "synthetic": synthetic,
    "appendix": appendix,
    "asymmetric-example": asymmetric_example,
    "example-1": example_1,
    "theorems": theorems,
    "misreport": misreport,
    "convergence": convergence,
}


def _real_markets(logs: "Paths | None", log_format: LogFormat) -> tuple[Scenario, ...]:
    """Return markets with one member for each bidder, and with three: K = 5 and 15 for iPinYou."""
    from copace.envs.data.logs.frequencies import read_logs, sample_log

    log = sample_log() if logs is None else read_logs(logs, log_format)
    document = built_in("ipinyou")
    groups = [
        document["members"][0] | {"count": multiple * len(log.bidders)} for multiple in (1, 3)
    ]
    return tuple(from_document(document | {"members": [group]}, Path(), log) for group in groups)


def _render(
    stem: str, drawing: str, rows: FigureData, provenance: Mapping[str, Any]
) -> dict[str, str]:
    """Return a figure's files by name, in base64, since a job's result must be JSON."""
    from copace.experiments.output.style import figure_files
    from copace.experiments.paper import drawing as drawings

    files = figure_files(getattr(drawings, drawing)(rows), stem, provenance, ("png", "pdf"))
    return {name: base64.b64encode(content).decode() for name, content in files.items()}


def reproduce(
    out: str | os.PathLike[str],
    *,
    only: Sequence[str] = (),
    quick: bool = False,
    seed: int = 0,
    logs: "Paths | None" = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    **log_format: Any,
) -> dict[str, Any]:
    """Rerun the paper's experiments, check each of its claims, and write a report.

    An interrupted run resumes from its finished jobs.

    Args:
        out: The folder for report.html, the verdicts, and each figure with its data.
        only: Some of "real-data", "synthetic", "appendix", "asymmetric-example", "example-1",
            "theorems", "misreport" and "convergence". By default, all of them.
        quick: Whether to play fewer budget levels and repetitions, for a first look.
        seed: Picks the auctions.
        logs: Your own iPinYou files, for "real-data". By default, the shipped sample's frequencies.
        executor: Any `concurrent.futures` executor, to run the jobs on. By default they run in this
            process.
        progress: Called with the number of jobs that are done and their total.
        **log_format: How to read `logs`: the keys of a scenario's `[logs]` table that describe the
            files, such as `skip_bad_rows`.

    Returns:
        What `copace reproduce --json` prints. Each entry of "claims" has a "name", a "statement",
        the "paper"'s figure, "ours", the "test", its "tolerance", and whether it "holds". Beside it
        are "findings", "notes", and the run's settings.

    Raises:
        InputError: If an experiment is unknown, the seed is invalid, or the logs cannot be read or
            would not be used.

    Examples:
        >>> from copace.experiments import reproduce
        >>> result = reproduce("paper", only=["theorems"], quick=True)
        >>> result["claims"][0]["statement"], result["claims"][0]["holds"]
        ('In the limit, every symmetric member gains under CP.', True)
    """
    for name in only:
        if name not in EXPERIMENTS:
            raise InputError(f"unknown experiment {name!r}; {suggest(name, EXPERIMENTS)}")
    chosen = {name: module for name, module in EXPERIMENTS.items() if name in only or not only}
    if (logs is not None and "real-data" not in chosen) or (log_format and logs is None):
        raise InputError("only the real-data experiment reads logs, and only those named by --logs")
    seed = limits.check_seed(seed)
    folder = Path(out)
    with hold_folder(folder):
        markets = _real_markets(logs, LogFormat(**log_format)) if "real-data" in chosen else ()
        return _reproduce(folder, chosen, RunSettings(seed, quick, markets), executor, progress)


def _reproduce(
    folder: Path,
    chosen: Mapping[str, ModuleType],
    settings: RunSettings,
    executor: Executor | None,
    progress: Progress | None,
) -> dict[str, Any]:
    plans = {name: module.plan(settings) for name, module in chosen.items()}
    jobs = [job for plan in plans.values() for job in plan.values()]
    results = iter(run_jobs(jobs, executor, folder, progress))
    sections: list[Section] = [
        chosen[name].analyse({key: next(results) for key in plan}, settings)
        for name, plan in plans.items()
    ]

    notes = list(settings.real_markets[0].notes) if settings.real_markets else []
    if settings.quick:
        notes.append(
            "This is a quick run, with few budget levels and repetitions: "
            "its verdicts are only a first look."
        )
    provenance = stamp("reproduction", REPRODUCTION_FORMAT) | {
        "seed": settings.seed,
        "quick": settings.quick,
        "experiments": list(chosen),
        "notes": notes,
    }
    result: dict[str, Any] = provenance | {
        "claims": [vars(claim) for section in sections for claim in section.claims],
        "findings": [finding for section in sections for finding in section.findings],
    }
    job_settings = {
        name: {key: job.settings() for key, job in plan.items()} for name, plan in plans.items()
    }
    files = _figure_files(sections, provenance, executor) | {
        "reproduction.json": to_json(result | {"settings": job_settings}),
        "claims.csv": to_csv(result["claims"], result),
        "claims.md": _claims_markdown(result).encode(),
    }
    files["report.html"] = _report(sections, result, files).encode()
    replace_files(folder, files, _earlier_figure_files(folder))
    return result


def _earlier_figure_files(folder: Path) -> list[str]:
    """Only the report names its figures, in their captions."""
    report = folder / "report.html"
    text = report.read_text("utf-8", "replace") if report.is_file() else ""
    stems = re.findall(r"Beside this report: ([\w-]+)\.png", text)
    return [f"{stem}.{suffix}" for stem in stems for suffix in ("png", "pdf", "csv")]


def _figure_files(
    sections: Sequence[Section], provenance: dict[str, Any], executor: Executor | None
) -> dict[str, bytes]:
    """Return every figure's pictures and data, by file name."""
    figures = [figure for section in sections for figure in section.figures]
    jobs = []
    for figure in figures:
        arguments = {"stem": figure.stem, "drawing": figure.drawing, "rows": figure.rows}
        jobs.append(Job(_render, arguments | {"provenance": provenance}, storable=False))
    if executor:
        rendered = run_jobs(jobs, executor, None)
    else:  # In turn, because matplotlib is not thread-safe.
        rendered = [_render(**job.arguments) for job in jobs]
    pictures = {name: base64.b64decode(text) for files in rendered for name, text in files.items()}
    return pictures | {f"{figure.stem}.csv": to_csv(figure.rows, provenance) for figure in figures}


def _claims_markdown(result: Mapping[str, Any]) -> str:
    rows = []
    for claim in result["claims"]:
        verdict = "holds" if claim["holds"] else "FAILS"
        rows.append([claim["statement"], claim["paper"], claim["ours"], claim["test"], verdict])
    origin = "copace {copace_version}, format {format_version}, seed {seed}.".format(**result)
    footer = markdown(" ".join([origin, *result["notes"]]))
    headings = ["Claim", "Paper", "Ours", "Test and tolerance", "Verdict"]
    return f"{markdown_table(headings, rows)}\n\n{footer}\n"


def _report(
    sections: Sequence[Section], result: Mapping[str, Any], files: Mapping[str, bytes]
) -> str:
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source).render(
        sections=sections, result=result, embed=lambda name: base64.b64encode(files[name]).decode()
    )
