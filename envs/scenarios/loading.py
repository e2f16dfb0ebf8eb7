"""Scenarios from names and TOML files, and back to TOML."""

import os
import sys
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from copace.envs.data import forks
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.io.streams import decode, marked_encoding
from copace.envs.errors import InputError, ScaleWarning
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.builtin import BUILT_IN, Document
from copace.envs.scenarios.scenario import Scenario, with_rho
from copace.envs.scenarios.trace import Trace, parse_trace
from copace.envs.schema import suggest

if TYPE_CHECKING:
    from copace.envs.data.logs.reader import Log, Paths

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
    where it is drawn from a normal. `logs` replaces the tables of a scenario that is made from
    logs: a path, a frame, an array or a list of them. The other keywords say how to read them
    (`bid_column`, `decimal`, ...).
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
    if logs is not None or log_format:
        flag = "logs" if logs is not None else next(iter(log_format)).replace("_", "-")
        raise InputError(f"scenario {name!r} is not made from logs, so --{flag} would do nothing")


def _load(source: Any, logs: "Paths | None", log_format: Mapping[str, Any]) -> Scenario:
    if isinstance(source, Mapping):
        return from_document(dict(source), Path(), logs, log_format)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a name, a path or a Scenario, not {source!r}")
    if isinstance(source, str) and source in BUILT_IN:
        return from_document(built_in(source), Path(), logs, log_format)
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (never raises)
    if not path.suffix and not path.exists():
        if str(path) in BUILT_IN:
            return _load(str(path), logs, log_format)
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
        if encoding := marked_encoding(raw):
            raw = raw.decode(encoding).encode()
        text = decode(b"\n".join(raw.splitlines()))
        document = tomllib.loads(text.rstrip("\x1a"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    notes = document.get("notes", [])
    is_guessed = raw.decode(errors="ignore").encode() != raw and not str(document).isascii()
    if is_guessed and "members" in document and isinstance(notes, list):
        note = f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, "
        document["notes"] = [*notes, note + "save it as UTF-8."]
    return document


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
    if isinstance(document.get("task"), Mapping):
        del document["task"]  # It makes the file a task, and says nothing about the market.
    if "logs" in document:
        document = _with_logs(document, folder, logs, log_format)
    elif document.get("trace") is not None and logs is None:
        document["trace"] = _load_trace(document, folder, log_format)
    else:
        _refuse_unused(document.get("name", "custom"), logs, log_format)
    scenario = Scenario(**document)
    # A replay is in its log's own money, and is often played with no pacer at all.
    if advice := scale_advice(scenario, pacer_plays=not scenario.trace):
        warnings.warn(advice, ScaleWarning, stacklevel=4)
    return scenario


def _with_logs(
    document: Document, folder: Path, logs: "Paths | Log | None", log_format: Document
) -> Document:
    if not isinstance(document["logs"], Mapping):
        raise InputError('logs: must be a table, such as [logs] with path = "bids.csv"')
    table = document["logs"] = {**document["logs"], **log_format}
    reader = sys.modules.get("copace.envs.data.logs.reader")  # Importing it would load polars.
    is_read = reader is not None and isinstance(logs, reader.Log)
    if logs is not None and not is_read:
        table["path"], folder = as_sources(logs), Path()
    resolve = "copace.envs.data.logs.markets:resolve_logs"
    return forks.call(resolve, document, folder, logs if is_read else None)


def _load_trace(document: Document, folder: Path, table_format: Document) -> Trace:
    given, slots = document["trace"], document.get("slots")
    is_told = isinstance(given, Mapping) and "slots" in given
    if isinstance(slots, list | tuple) and len(slots) > 1 and not is_told:
        table_format = table_format | {"slots": len(slots)}
    try:
        return parse_trace(given, folder, **table_format)
    except InputError as error:
        raise InputError(f"trace: {error}") from None


def to_toml(document: Mapping[str, Any]) -> str:
    return tomli_w.dumps({"format": SCENARIO_FORMAT, **document})
