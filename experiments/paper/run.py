"""Running the experiments, and writing the figures, the data and the report."""

import base64
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from copace.envs import limits
from copace.envs.data.formats import LogFormat
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import built_in, from_document
from copace.envs.scenarios.scenario import Scenario
from copace.envs.schema import suggest
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.experiments.jobs.runner import Job, Progress, run_jobs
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
from copace.experiments.paper.parts import Rows, Section, Size

if TYPE_CHECKING:
    from copace.envs.data.logs.reader import Paths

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
    """One member a bidder, and three: with iPinYou's five advertisers, K = 5 and 15."""
    from copace.envs.data.logs.reader import read_logs, sample_log

    log, document = (
        sample_log() if logs is None else read_logs(logs, log_format),
        built_in("ipinyou"),
    )
    groups = (document["members"][0] | {"count": parts * len(log.bidders)} for parts in (1, 3))
    return tuple(from_document(document | {"members": [group]}, Path(), log) for group in groups)


def _render(stem: str, drawing: str, rows: Rows, provenance: Mapping[str, Any]) -> dict[str, str]:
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
    """Rerun the paper's experiments into the folder `out`. Returns what `--json` prints.

    `only` picks experiments, `quick` shrinks them, and `logs` names your own iPinYou files. An
    interrupted run resumes from its finished jobs.
    """
    for name in only:
        if name not in EXPERIMENTS:
            raise InputError(f"unknown experiment {name!r}; {suggest(name, EXPERIMENTS)}")
    chosen = {name: module for name, module in EXPERIMENTS.items() if name in only or not only}
    if (logs is not None and "real-data" not in chosen) or (log_format and logs is None):
        raise InputError("only the real-data experiment reads logs, and only those named by --logs")
    folder, seed = Path(out), limits.check_seed(seed)
    prepare_folder(folder)
    size = Size(
        seed, quick, _real_markets(logs, LogFormat(**log_format)) if "real-data" in chosen else ()
    )

    plans = {name: module.plan(size) for name, module in chosen.items()}
    jobs = [job for plan in plans.values() for job in plan.values()]
    results = iter(run_jobs(jobs, executor, folder, progress))
    sections: list[Section] = [
        chosen[name].analyse({key: next(results) for key in plan}, size)
        for name, plan in plans.items()
    ]

    notes = list(size.real_markets[0].notes) if size.real_markets else []
    if quick:
        notes.append(
            "This is a quick run, with few budget levels and repetitions: "
            "its verdicts are only a first look."
        )
    provenance = stamp("reproduction", REPRODUCTION_FORMAT) | {
        "seed": seed,
        "quick": quick,
        "experiments": list(chosen),
        "notes": notes,
    }
    result: dict[str, Any] = provenance | {
        "claims": [claim.to_plain() for section in sections for claim in section.claims],
        "findings": [finding for section in sections for finding in section.findings],
    }
    settings = {
        name: {key: job.settings() for key, job in plan.items()} for name, plan in plans.items()
    }
    files = _exhibit_files(sections, provenance, executor) | {
        "reproduction.json": to_json(result | {"settings": settings}),
        "claims.csv": to_csv(result["claims"], result),
        "claims.md": _claims_markdown(result).encode(),
    }
    write_files(folder, files | {"report.html": _report(sections, result, files).encode()})
    return result


def _exhibit_files(
    sections: Sequence[Section], provenance: dict[str, Any], executor: Executor | None
) -> dict[str, bytes]:
    exhibits = [exhibit for section in sections for exhibit in section.exhibits]
    jobs = [
        Job(
            _render,
            {"stem": one.stem, "drawing": one.drawing, "rows": one.rows, "provenance": provenance},
            storable=False,
        )
        for one in exhibits
    ]
    # matplotlib is not thread-safe, so without an executor the figures are drawn in turn.
    rendered = (
        run_jobs(jobs, executor, None) if executor else [_render(**job.arguments) for job in jobs]
    )
    files = {
        name: base64.b64decode(content) for figure in rendered for name, content in figure.items()
    }
    return files | {f"{one.stem}.csv": to_csv(one.rows, provenance) for one in exhibits}


def _claims_markdown(result: Mapping[str, Any]) -> str:
    rows = [
        [c["statement"], c["paper"], c["ours"], c["test"], "holds" if c["holds"] else "FAILS"]
        for c in result["claims"]
    ]
    origin = "copace {copace_version}, format {format_version}, seed {seed}.".format(**result)
    footer = markdown(" ".join([origin, *result["notes"]]))
    headings = ["Claim", "Paper", "Ours", "Test and tolerance", "Verdict"]
    return f"{markdown_table(headings, rows)}\n\n{footer}\n"


def _report(
    sections: Sequence[Section], result: Mapping[str, Any], files: Mapping[str, bytes]
) -> str:
    source = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    return template.render(
        sections=sections, result=result, embed=lambda name: base64.b64encode(files[name]).decode()
    )
