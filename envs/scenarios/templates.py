"""Scenario files to start from, made from a log. Each comes with notes on what was guessed."""

import os
import warnings
from pathlib import Path

import numpy as np

from copace.envs.data.bidders import check_coalition_size
from copace.envs.data.column_names import recognise
from copace.envs.data.columns import guess_trace_keys
from copace.envs.data.formats import LogFormat, TableFormat
from copace.envs.data.logs.frequencies import Log
from copace.envs.data.times import NoDays
from copace.envs.errors import InputError, ScaleWarning
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.builtin import Document, normal, uniform
from copace.envs.scenarios.loading import from_document
from copace.envs.scenarios.trace import Trace, parse_trace

_GUESSED_BUDGETS = "The budgets are a guess: edit rho."
_BLOCK_ROWS = 1_000  # In an episode, if the log has no days.
_TEST_SHARE = 0.25


def market_template(
    log: Log, paths: list[Path], log_format: LogFormat, folder: Path
) -> tuple[Document, list[str]]:
    """Return the keys of a scenario that draws from a log's frequencies, and notes on it.

    `log` was read from `paths` under `log_format`, and the scenario file will be in `folder`.
    """
    check_coalition_size(len(log.bidders))
    usual_price = 0.5  # As a share of the top value. This is the mean of the invented outside bid.
    prices, counts = log.frequencies("price")
    if prices.any():
        amounts, _ = log.frequencies(log.value_kind)
        usual_price = float(np.average(prices, weights=counts)) / (amounts.max() or 1)
    # At most one price is paid in a round, so this lets the coalition afford about half of them.
    rho = _two_digits(usual_price / 2 / max(len(log.bidders), 1))
    logged_values = [{"kind": "logged", "bidder": bidder} for bidder in log.bidders]
    logs = {"path": _relative_paths(paths, folder), "values": log.value_kind, "scaling": "max"}
    document = {
        "horizon": 20_000,
        "logs": logs | log_format.model_dump(mode="json", exclude_unset=True),
        "outside": {"kind": "logged"} if log.has("price") else normal(0.5),
        "members": [{"rho": rho, "values": values} for values in logged_values or [uniform()]],
    }
    if not logged_values:
        document["notes"] = ["The member's values are invented: the log has only prices."]
    advice = "Its rows are drawn at random. To play them in time order, add --replay."
    return document, [*_load_for_notes(document, folder, log), _GUESSED_BUDGETS, advice]


def replay_template(
    log: Log, paths: list[Path], log_format: LogFormat, folder: Path, user_keys: Document
) -> tuple[Document, list[str]]:
    """Return the keys of a scenario that plays a log's rows in order, and notes on it.

    Args:
        log: The log, as read from `paths` under `log_format`.
        paths: Its files and folders.
        log_format: The user's settings.
        folder: Where the scenario file will be.
        user_keys: Keys of [trace] that overrule the guesses. "none" drops a guess.
    """
    check_coalition_size(len(log.bidders))
    keys = {"path": _relative_paths(paths, folder)} | _trace_keys(log, log_format, user_keys)
    try:
        trace = _choose_episodes(keys, user_keys, folder, log.num_auctions or log.summary()["rows"])
    except InputError as error:
        raise InputError(f"{error}. Keys of a replay are set with --key NAME=VALUE") from None
    members: list[Document] = [{"name": name} for name in trace.names]
    members = members or [{} for _ in trace.values.T]
    if trace.budgets is None:
        for index, member in enumerate(members):
            member["rho"] = _two_digits(_guess_rho(trace, index))
    known_layout = recognise(log.files[0]["headings"])
    document = {**known_layout.scenario_keys, "trace": keys, "members": members}

    listed_keys = "; ".join(f"{key} = {value}" for key, value in keys.items() if key != "path")
    notes = [
        f"The replay has {len(trace.starts) - 1:,} episodes, of which the last {trace.tests:,} are "
        f"for testing. It reads {listed_keys}.",
        *_load_for_notes(document | {"trace": trace}, folder),
        *trace.notes,
    ]
    if keys["value"] == keys.get("bid"):
        document["notes"] = ["The logged bids stand in for values."]
        notes += document["notes"]
    if trace.budgets is None:
        notes.append(_GUESSED_BUDGETS)
    return document, list(dict.fromkeys(notes))


def _trace_keys(log: Log, log_format: LogFormat, user_keys: Document) -> Document:
    keys = log_format.model_dump(
        mode="json", exclude_unset=True, include=set(TableFormat.model_fields)
    )
    keys |= guess_trace_keys(log.files[0]["headings"], log_format)
    keys["top_value"] = "train"
    if log_format.largest:
        keys["bidders"] = log.bidders
    # For `bidder`, "none" has a meaning: all the bids are one bidder's.
    keys = {
        key: value
        for key, value in (keys | user_keys).items()
        if value != "none" or key == "bidder"
    }
    if "value" not in keys:
        raise InputError(
            "a replay needs values: name their column with --key value=COLUMN. If it holds "
            "chances, add --key value_scale=N, the worth of a click"
        )
    if "outside" not in keys and "auction" not in keys:
        raise InputError("a replay needs prices (--price-column) or auctions (--auction-column)")
    return keys


def _choose_episodes(keys: Document, user_keys: Document, folder: Path, num_rows: int) -> Trace:
    """Add `episodes` and `test` to `keys`, and return the trace that they give.

    Episodes are days if there are several, or else blocks of rows.
    """
    # A logged budget is for the log's own period, so that period must not be cut up.
    may_use_blocks = "episodes" not in user_keys and "budget" not in keys
    trace = None
    if "episodes" in keys or not may_use_blocks:
        try:
            trace = parse_trace(keys, folder)
        except NoDays:
            if "episodes" in user_keys:
                raise
            del keys["episodes"]
    if may_use_blocks and (trace is None or len(trace.starts) == 2):
        keys["episodes"] = max(min(_BLOCK_ROWS, num_rows // 4), 1)
        trace = None
    trace = trace or parse_trace(keys, folder)
    if "test" not in keys and len(trace.starts) > 2:
        keys["test"] = _TEST_SHARE
        return parse_trace(keys, folder)
    return trace


def _guess_rho(trace: Trace, member: int) -> float:
    """Return half of a member's mean share of the price, over the training rows."""
    end = trace.starts[trace.episodes(test=False).stop]
    values = trace.values[:end, member]
    members_present = np.maximum(np.count_nonzero(trace.values[:end], axis=1), 1)
    shares = trace.outside[:end, 0] * (values > 0) / members_present
    return float(shares.mean() or values.mean() or 1) / 2


def _load_for_notes(document: Document, folder: Path, log: Log | None = None) -> list[str]:
    """Return a scenario's notes. Loading it also ensures that no broken scenario is written."""
    with warnings.catch_warnings(action="ignore", category=ScaleWarning):
        scenario = from_document(document, folder, log)
    advice = scale_advice(scenario, pacer_plays=False)
    return [*scenario.notes, advice] if advice else list(scenario.notes)


def _relative_paths(paths: list[Path], folder: Path) -> list[str]:
    return [Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix() for path in paths]


def _two_digits(amount: float) -> float:
    return float(f"{amount:.2g}")
