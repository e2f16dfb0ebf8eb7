"""Scenarios from names and TOML files, and back to TOML."""

import os
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from copace.envs.data.formats import LogFormat, TableFormat
from copace.envs.data.streams import decode, marked_encoding
from copace.envs.errors import InputError, ScaleWarning
from copace.envs.scenarios.builtin import BUILT_IN, Document
from copace.envs.scenarios.scenario import Scenario, with_rho
from copace.envs.scenarios.trace import parse_trace
from copace.envs.schema import suggest

if TYPE_CHECKING:
    from copace.envs.data.logs import Log, Paths

SCENARIO_FORMAT = 1
ScenarioLike = str | os.PathLike[str] | Scenario | Mapping[str, Any]
_LARGEST_FILE = 256 << 20


def load_scenario(
    source: ScenarioLike = "symmetric",
    *,
    horizon: int | None = None,
    rho: float | None = None,
    logs: "Paths | None" = None,
    **log_format: Any,
) -> Scenario:
    """A scenario from a built-in name, a TOML file, a dict of the same keys, or a `Scenario`.

    `horizon` replaces the scenario's. `rho` replaces every member's budget per round, or its mean
    where it is drawn from a normal. `logs` replaces the files of a scenario that is made from
    logs, and the other keywords say how to read them (`bid_column`, `decimal`, ...).
    """
    LogFormat(**log_format)
    if isinstance(source, Scenario):
        _refuse_unused(source.name, logs, log_format)
        scenario = source
    else:
        scenario = _load(source, logs, log_format)
    if horizon is not None:
        scenario = scenario.replace(horizon=horizon)
    return scenario if rho is None else with_rho(scenario, rho)


def _refuse_unused(name: str, logs: "Paths | None", log_format: Mapping[str, Any]) -> None:
    if logs or log_format:
        flag = "logs" if logs else next(iter(log_format)).replace("_", "-")
        raise InputError(f"scenario {name!r} is not made from logs, so --{flag} would do nothing")


def _load(source: Any, logs: "Paths | None", log_format: Mapping[str, Any]) -> Scenario:
    if isinstance(source, Mapping):
        return from_document(dict(source), Path(), logs, log_format)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path or a Scenario, not {source!r}")
    if isinstance(source, str) and source in BUILT_IN:
        return from_document(built_in(source), Path(), logs, log_format)
    path = Path(source)
    if not path.suffix and not path.exists():
        raise InputError(f"unknown scenario {str(source)!r}; {suggest(source, BUILT_IN)}")
    document = {"name": path.stem} | read_toml(path)
    try:
        return from_document(document, path.parent, logs, log_format)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def built_in(name: str) -> Document:
    return {"name": name, **BUILT_IN[name][1]}


def read_toml(path: Path) -> Document:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError("is too large to be a settings file")
        raw = path.read_bytes()
        text = decode(raw, marked_encoding(raw))
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None


def from_document(
    document: Document,
    folder: Path,
    logs: "Paths | Log | None" = None,
    log_format: Mapping[str, Any] | None = None,
) -> Scenario:
    """Paths in the document are relative to `folder`."""
    document, log_format = dict(document), dict(log_format or {})
    version = document.pop("format", SCENARIO_FORMAT)
    if version != SCENARIO_FORMAT:
        raise InputError(f"format: is {version!r}, but this copace reads format {SCENARIO_FORMAT}")
    if "logs" in document:
        document = _with_logs(document, folder, logs, log_format)
    elif "trace" in document and not logs:
        document["trace"] = _load_trace(document["trace"], folder, log_format)
    else:
        _refuse_unused(document.get("name", "custom"), logs, log_format)  # type: ignore[arg-type]
    scenario = Scenario(**document)
    if advice := scale_advice(scenario):
        warnings.warn(advice, ScaleWarning, stacklevel=4)
    return scenario


def _with_logs(
    document: Document, folder: Path, logs: "Paths | Log | None", log_format: Document
) -> Document:
    # These load polars, which most runs never need.
    from copace.envs.data.log_markets import resolve_logs
    from copace.envs.data.logs import Log

    if not isinstance(document["logs"], Mapping):
        raise InputError('logs: must be a table, such as [logs] with path = "bids.csv"')
    table = document["logs"] = {**document["logs"], **log_format}
    if isinstance(logs, Log):
        return resolve_logs(document, folder, logs)
    if logs:
        paths = [logs] if isinstance(logs, str | os.PathLike) else logs
        table["path"], folder = [str(path) for path in paths], Path()
    return resolve_logs(document, folder)


def _load_trace(given: Any, folder: Path, table_format: Document) -> Any:
    """`trace` is a path, or a table with `path` and the keys of TableFormat."""
    table = dict(given) if isinstance(given, Mapping) else {"path": given}
    path = table.pop("path", None)
    if not isinstance(path, str | Path):
        raise InputError("trace: must be the path of a table")
    return parse_trace(folder / path, **TableFormat(**table | table_format).settings())


def scale_advice(scenario: Scenario) -> str | None:
    """The multiplier moves by step times money, so a step tuned for values near 1 fits no other."""
    top, step = scenario.top_value, scenario.pacing.step_scale
    if (
        0.1 <= top <= 10
        or step == 0
        or ("step_scale" in scenario.pacing.model_fields_set and 0.01 <= step * top <= 10)
    ):
        return None
    return (
        f"Values in {scenario.name!r} reach {top:g}, "
        f"but the pacing step {step:g} suits a scale near "
        f"{0.1 / step:g}, so ip, cp and hp will pace badly. Divide all money by {top:g}, or set "
        f"pacing.step_scale = {0.1 / top:.3g}."
    )


def to_toml(document: Mapping[str, Any]) -> str:
    return tomli_w.dumps({"format": SCENARIO_FORMAT, **document})
