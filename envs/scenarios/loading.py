"""Scenarios from names and TOML files, and back to TOML."""

import os
import sys
import tomllib
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from copace.envs.data import forks
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.encoding import decode, detect_encoding
from copace.envs.data.io.sources import as_sources
from copace.envs.errors import InputError, ScaleWarning
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.builtin import BUILT_IN, Document
from copace.envs.scenarios.scenario import Market, Scenario, with_rho
from copace.envs.scenarios.trace import Trace, parse_trace
from copace.envs.schema import Schema, is_list, suggest

if TYPE_CHECKING:
    from copace.envs.data.logs.frequencies import Log, Paths

SCENARIO_FORMAT = 1
ScenarioLike = str | os.PathLike[str] | Market | Mapping[str, Any]
# By the name that their files have, what builds the markets of other games. Each adds itself.
OTHER_MARKETS: dict[str, Callable[[Document], Any]] = {}
_MAX_FILE_BYTES = 256 << 20


def load_scenario(
    source: ScenarioLike = "symmetric",
    *,
    horizon: int | None = None,
    rho: float | None = None,
    logs: "Paths | None" = None,
    **log_format: Any,
) -> Scenario:
    """Load a market from a built-in name, a TOML file or a dict, and change some of its settings.

    Args:
        source: A name that `copace scenarios` lists, the path of a scenario file, a dict of a
            scenario file's keys, or a `Scenario`. Paths in a file are relative to that file. A
            `[task]` table is ignored.
        horizon: The number of rounds in an episode, in place of the scenario's. A member's `rho`
            stays its budget per round, and a `budget` stays its total.
        rho: Every member's budget per round. Where that is drawn from a normal distribution, this
            sets its mean.
        logs: The tables of a scenario that is made from logs, in place of its own: a path, a polars
            or pandas frame, an array, or a list of them.
        **log_format: How to read those tables: the flags of `copace inspect` with underscores, such
            as `bid_column="offer"` or `decimal="comma"`. A replay takes those that are keys of
            `[trace]` too.

    Returns:
        The scenario. Its logs or trace have been read, so it needs no file any more.

    Raises:
        InputError: If the name is unknown, a file cannot be read, a key or a value is wrong, or
            `logs` or `log_format` is given for a scenario that would not use it.

    Warns:
        ScaleWarning: If no value reaches a price, or if the market is not a replay and its values
            are too far from 1 for the default pacing step.

    Examples:
        >>> from copace.envs import load_scenario
        >>> scenario = load_scenario("asymmetric", horizon=1000, rho=0.1)
        >>> scenario.size, scenario.horizon, scenario.members[0].rho
        (5, 1000, 0.1)
        >>> uniform = {"kind": "uniform", "low": 0, "high": 2}
        >>> members = [{"count": 3, "budget": 50, "values": uniform}]
        >>> load_scenario({"outside": uniform, "members": members}).top_value
        2.0
    """
    LogFormat(**log_format)  # Refuses an unknown keyword, whatever the source.
    if isinstance(source, Schema):  # A Scenario, or the market of another game.
        scenario: Any = source
        _refuse_log_settings(scenario.name, logs, log_format)
    else:
        scenario = _load(source, logs, log_format)
    if not isinstance(scenario, Scenario) and (horizon is not None or rho is not None):
        raise InputError("this market has its own horizon and budgets, so neither can be set")
    if horizon is not None:
        scenario = scenario.replace(horizon=horizon)
    return scenario if rho is None else with_rho(scenario, rho)


def _refuse_log_settings(name: str, logs: "Paths | None", log_format: Mapping[str, Any]) -> None:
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
    """Return the keys of a built-in scenario, as its file would have them."""
    _, document = BUILT_IN[name]
    return {"name": name, **document}


def read_toml(path: Path) -> Document:
    """Return the keys of a TOML file, in any encoding and with any line ends.

    A scenario whose encoding had to be guessed gets a note that says so.
    """
    try:
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise InputError("is too large to be a settings file")
        raw = path.read_bytes()
        if encoding := detect_encoding(raw):
            raw = raw.decode(encoding).encode()
        text = decode(b"\n".join(raw.splitlines()))
        document = tomllib.loads(text.rstrip("\x1a"))  # DOS's end-of-file mark.
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}") from None
    is_utf8 = raw.decode(errors="ignore").encode() == raw
    guess_matters = not is_utf8 and not str(document).isascii()  # It does not in a comment.
    notes = document.get("notes", [])
    if guess_matters and "members" in document and isinstance(notes, list):
        note = (
            f"{path.name} is not UTF-8 and was read as Windows-1252. If names look wrong, "
            "save it as UTF-8."
        )
        document["notes"] = [*notes, note]
    return document


def from_document(
    document: Document,
    folder: Path,
    logs: "Paths | Log | None" = None,
    log_format: Mapping[str, Any] | None = None,
) -> Scenario:
    """Build a scenario from the keys of a scenario file, and read its logs or trace.

    Args:
        document: The keys. They are not changed.
        folder: Where the document's relative paths start.
        logs: Tables, or a log that has been read already, in place of those in [logs].
        log_format: Keys to add to [logs] or [trace].
    """
    document = dict(document)
    log_format = dict(log_format or {})
    version = document.pop("format", SCENARIO_FORMAT)
    if version != SCENARIO_FORMAT:
        raise InputError(f"format: is {version!r}, but this copace reads format {SCENARIO_FORMAT}")
    if isinstance(document.get("task"), Mapping):
        del document["task"]  # It makes the file a task, and says nothing about the market.
    build_other = OTHER_MARKETS.get(str(document.get("name")))
    if build_other and "members" not in document and "logs" not in document:
        _refuse_log_settings(document["name"], logs, log_format)
        return build_other(document)
    if "logs" in document:
        document = _resolve_logs(document, folder, logs, log_format)
    elif document.get("trace") is not None and logs is None:
        document["trace"] = _load_trace(document, folder, log_format)
    else:
        _refuse_log_settings(document.get("name", "custom"), logs, log_format)
    scenario = Scenario(**document)
    # A replay is in its log's own money, and is often played with no pacer at all.
    if advice := scale_advice(scenario, pacer_plays=not scenario.trace):
        warnings.warn(advice, ScaleWarning, stacklevel=4)
    return scenario


def _resolve_logs(
    document: Document, folder: Path, logs: "Paths | Log | None", log_format: Document
) -> Document:
    if not isinstance(document["logs"], Mapping):
        raise InputError('logs: must be a table, such as [logs] with path = "bids.csv"')
    table = document["logs"] = {**document["logs"], **log_format}
    # Importing this module would load polars. If nobody has imported it, `logs` is no Log.
    frequencies = sys.modules.get("copace.envs.data.logs.frequencies")
    log = logs if frequencies and isinstance(logs, frequencies.Log) else None
    if logs is not None and log is None:
        table["path"] = as_sources(logs)
        folder = Path()
    return forks.call("copace.envs.data.logs.markets:resolve_logs", document, folder, log)


def _load_trace(document: Document, folder: Path, more_keys: Document) -> Trace:
    source = document["trace"]
    slots = document.get("slots")
    trace_sets_slots = isinstance(source, Mapping) and "slots" in source
    if is_list(slots) and len(slots) > 1 and not trace_sets_slots:
        more_keys = more_keys | {"slots": len(slots)}
    try:
        return parse_trace(source, folder, **more_keys)
    except InputError as error:
        raise InputError(f"trace: {error}") from None


def to_toml(document: Mapping[str, Any]) -> str:
    """Return the text of a scenario file with these keys."""
    return tomli_w.dumps({"format": SCENARIO_FORMAT, **document})
