"""Scenario files to start from, made from a log. Each comes with notes on what was guessed."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from copace.envs.data.columns.bidders import check_size
from copace.envs.data.columns.known_layouts import recognise
from copace.envs.data.columns.log_columns import replay_keys
from copace.envs.data.formats import LogFormat, TableFormat
from copace.envs.data.logs.reader import Log
from copace.envs.data.parsing.times import NoDays
from copace.envs.errors import InputError, ScaleWarning
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.builtin import Document, normal, uniform
from copace.envs.scenarios.loading import from_document
from copace.envs.scenarios.trace import Trace, parse_trace

Draft = tuple[Document, list[str]]
_GUESSED_BUDGETS = "The budgets are a guess: edit rho."
_BLOCK_ROWS = 1_000
_TEST_SHARE = 0.25


def draft_market(log: Log, sources: list[Path], log_format: Document, folder: Path) -> Draft:
    """Draws from the log's frequencies."""
    check_size(len(log.bidders))
    kind = log.value_kind
    # A price is paid each round at most, so this lets the coalition afford about half of them.
    prices, counts = log.frequencies("price")
    price = float(np.average(prices, weights=counts)) if len(prices) else 0
    usual_price = price / (log.frequencies(kind)[0].max() or 1) if price else 0.5
    rho = _rounded(usual_price / 2 / max(len(log.bidders), 1))
    values = [{"kind": "logged", "bidder": bidder} for bidder in log.bidders]
    logs = {"path": _relative(sources, folder), "values": kind, "scaling": "max"}
    document = {
        "horizon": 20_000,
        "logs": logs | _said(log_format),
        "outside": {"kind": "logged"} if log.has("price") else normal(0.5),
        "members": [{"rho": rho, "values": one} for one in values or [uniform()]],
    }
    if not values:
        document["notes"] = ["The member's values are invented: the log has only prices."]
    advice = "Its rows are drawn at random. To play them in time order, add --replay."
    return document, [*_notes_of(document, folder, log), _GUESSED_BUDGETS, advice]


def draft_replay(
    log: Log, sources: list[Path], log_format: Document, given: Document, folder: Path
) -> Draft:
    """Plays the log's rows in order. `given` has keys of [trace] that overrule the guesses."""
    check_size(len(log.bidders))
    headings, form = log.files[0]["headings"], _said(log_format)
    keys = {"path": _relative(sources, folder)}
    keys |= {key: form[key] for key in TableFormat.model_fields if key in form}
    keys |= replay_keys(headings, LogFormat(**log_format))
    if "largest" in form:
        keys["bidders"] = log.bidders
    keys = {key: entry for key, entry in (keys | given).items() if entry != "none"}
    if "value" not in keys:
        raise InputError(
            "a replay needs values: name their column with --key value=COLUMN. If it holds "
            "chances, add --key value_scale=N, the worth of a click"
        )
    if not keys.keys() & {"outside", "auction"}:
        raise InputError("a replay needs prices (--price-column) or auctions (--auction-column)")
    try:
        trace = _cut(keys, given, folder, log.auctions or log.summary()["rows"])
    except InputError as error:
        raise InputError(f"{error}. Keys of a replay are set with --key NAME=VALUE") from None
    members: list[Document] = [{"name": name} for name in trace.names]
    members = members or [{} for _ in trace.values.T]
    if trace.budgets is None:
        for member, values in zip(members, trace.values.T, strict=True):
            member["rho"] = _rounded(_affordable(trace, values))
    document = {**recognise(headings).scenario, "trace": keys, "members": members}
    notes = [
        f"The replay has {len(trace.starts) - 1:,} episodes, of which the last {trace.tests:,} are "
        "for testing. It reads "
        + "; ".join(f"{key} = {entry}" for key, entry in keys.items() if key != "path")
        + ".",
        *_notes_of(document | {"trace": trace}, folder),
        *trace.notes,
    ]
    if "bid" in keys and keys["value"] == keys["bid"]:
        document["notes"] = ["The logged bids stand in for values."]
        notes += document["notes"]
    return document, [*dict.fromkeys(notes), *[_GUESSED_BUDGETS] * (trace.budgets is None)]


def _cut(keys: Document, given: Document, folder: Path, rows: int) -> Trace:
    """Adds `episodes` and `test` to `keys`: days if there are several, or else blocks of rows."""
    is_free = not ("episodes" in given or "budget" in keys)  # A budget is for the log's own period.
    trace = None
    if "episodes" in keys or not is_free:
        try:
            trace = parse_trace(keys, folder)
        except NoDays:
            if "episodes" in given:
                raise
            del keys["episodes"]
    if is_free and (trace is None or len(trace.starts) == 2):
        keys["episodes"] = max(min(_BLOCK_ROWS, rows // 4), 1)
        trace = None
    trace = trace or parse_trace(keys, folder)
    if "test" not in keys and len(trace.starts) > 2:
        keys["test"] = _TEST_SHARE
        return parse_trace(keys, folder)
    return trace


def _affordable(trace: Trace, values: Any) -> float:
    """Per round, half of a member's share of the prices, in the training episodes."""
    end = trace.starts[trace.episodes(False).stop]
    takers = np.maximum(np.count_nonzero(trace.values[:end], axis=1), 1)
    shares = trace.outside[:end, 0] * (values[:end] > 0) / takers
    return float(shares.mean() or values[:end].mean() or 1) / 2


def _notes_of(document: Document, folder: Path, log: Log | None = None) -> tuple[str, ...]:
    """Loading it also makes sure that no scenario is written that would not load."""
    with warnings.catch_warnings(action="ignore", category=ScaleWarning):
        scenario = from_document(document, folder, log)
    return (*scenario.notes, *filter(None, [scale_advice(scenario, pacer_plays=False)]))


def _said(log_format: Document) -> Document:
    return LogFormat(**log_format).model_dump(mode="json", exclude_unset=True)


def _relative(sources: list[Path], folder: Path) -> Any:
    return [Path(os.path.relpath(one.resolve(), folder.resolve())).as_posix() for one in sources]


def _rounded(amount: float) -> float:
    return float(f"{amount:.2g}")
