"""A scenario's [logs] table, turned into plain empirical distributions.

The resulting scenario needs no file, so it can be stored with results or sent to a worker.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.bidders import check_bidder, check_coalition_size
from copace.envs.data.column_names import recognise
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.logs.frequencies import Log, read_logs, sample_log
from copace.envs.data.rows import clean_name
from copace.envs.errors import InputError
from copace.envs.schema import Integer, Schema, is_list

_MAX_POINTS = 4096  # Of one empirical distribution.


class LogsTable(LogFormat):
    """The keys of a scenario's [logs] table."""

    path: Any = ()
    """Files, folders or frames. With none, the built-in iPinYou frequencies stand in."""
    values: Literal["bid", "price", "value"] | None = None
    """What stands for values. By default, the log's values if it has them, or else its bids."""
    scaling: Literal["max", "minmax", "none"] = "max"
    """How money is scaled: so that values reach 1, so that they span 0 to 1, or not at all."""
    split_seed: Integer = Field(0, ge=0, le=limits.SEED)
    """The seed with which a bidder's rows are split among several members."""


class _LoggedDistribution(Schema):
    kind: Literal["logged"]
    bidder: str | Integer | None = None
    factor: Any = None  # It is checked with the distribution that this becomes.


def resolve_logs(document: dict[str, Any], folder: Path, log: Log | None = None) -> dict[str, Any]:
    """Return a scenario's document without [logs], and with its "logged" distributions filled in.

    Args:
        document: The scenario's keys.
        folder: Where relative paths start.
        log: The log, if it has been read already.
    """
    document = dict(document)
    try:
        settings = LogsTable(**document.pop("logs"))
    except InputError as error:
        raise InputError(f"logs: {error}") from None
    if log is None:
        is_sample = is_list(settings.path) and not settings.path
        if is_sample and (settings.bidders or settings.largest):
            raise InputError("--bidders and --largest choose from your own logs; name some")
        log = sample_log() if is_sample else read_logs(as_sources(settings.path, folder), settings)
    builder = _DistributionBuilder(log, settings)
    if _is_logged(document.get("outside")):
        document["outside"] = builder.build_outside(document["outside"])
    elif log.files and "outside" in document:
        builder.notes.append("The outside bid is invented: it does not come from the logs.")
    # Keys of the wrong type are passed on as they are, for Scenario to report.
    for key in ("members", "rivals"):
        if is_list(document.get(key)):
            document[key] = [new for group in document[key] for new in builder.build_members(group)]
    notes = document.get("notes", [])
    if is_list(notes):
        document["notes"] = [*notes, *dict.fromkeys(builder.notes)]
    return document


def _is_logged(distribution: Any) -> bool:
    return isinstance(distribution, Mapping) and distribution.get("kind") == "logged"


def _split_counts(counts: IntArray, num_parts: int, seed: list[int]) -> list[IntArray]:
    """Split rows, given as counts by amount, at random into parts of equal size."""
    generator = np.random.default_rng(seed)
    parts = []
    for parts_left in range(num_parts, 1, -1):
        parts.append(generator.multivariate_hypergeometric(counts, counts.sum() // parts_left))
        counts = counts - parts[-1]
    return [*parts, counts]


class _DistributionBuilder:
    """Makes empirical distributions from one log, all in the same scaled money."""

    def __init__(self, log: Log, settings: LogsTable) -> None:
        self.notes = list(log.notes)
        self._log = log
        self._settings = settings
        self._value_kind = kind = settings.values or log.value_kind
        self._require(kind)
        amounts, _ = log.frequencies(kind)
        self._offset = float(amounts.min()) if settings.scaling == "minmax" else 0.0
        self._unit = 1.0 if settings.scaling == "none" else float(amounts.max()) - self._offset
        if self._unit == 0:
            raise InputError(f"logs: every {kind} is {amounts[0]:g}, which cannot be scaled")
        if settings.scaling != "none":
            shifted = f"less {self._offset:g}, " if self._offset else ""
            subject = f"Values are logged {kind}s; money" if log.bidders else "Money"
            self.notes.append(f"{subject} is {shifted}divided by {self._unit:g}.")

    def build_outside(self, logged: Mapping[str, Any]) -> dict[str, Any]:
        self._require("price")
        note = "The outside bid is drawn from logged paying prices."
        if all(recognise(file["headings"]).is_censored for file in self._log.files):
            note += (
                " Those are censored: only won impressions have one, so the real competition is "
                "stronger than this."
            )
        self.notes.append(note)
        bidder = self._named_bidder(logged) if self._log.files else None
        return self._empirical(logged, *self._frequencies("price", bidder))

    def build_members(self, group: Any) -> list[Any]:
        """Return the entries that replace one of [[members]]: itself, unless its values are logged.

        There is one member for each bidder, or `count` members among whom the rows are split.
        """
        if not isinstance(group, Mapping) or not _is_logged(group.get("values")):
            return [group]
        if not self._log.bidders:
            raise InputError(
                "logs: members need a bidder and a bid; see --bidder-column and --bid-column"
            )
        named = self._named_bidder(group["values"])
        bidders = self._log.bidders if named is None else [named]
        check_coalition_size(len(bidders))
        count = limits.check_count(
            "the number of members", group.get("count", len(bidders)), limits.MEMBERS
        )
        per_bidder, remainder = divmod(count, len(bidders))
        if remainder:
            raise InputError(
                f"members: {count} is not a multiple of the logs' {len(bidders)} bidders"
            )
        members = []
        for bidder in bidders:
            amounts, counts = self._frequencies(self._value_kind, bidder)
            if counts.sum() < per_bidder:
                raise InputError(f"bidder {bidder!r} has too few rows to make {per_bidder} members")
            seed = [self._settings.split_seed, *hashlib.sha256(bidder.encode()).digest()]
            stem = group.get("name", bidder)
            for number, part in enumerate(_split_counts(counts, per_bidder, seed), 1):
                name = stem if per_bidder == 1 else f"{stem}/{number}"
                values = self._empirical(group["values"], amounts, part)
                members.append({**group, "count": 1, "name": name, "values": values})
        return members

    def _require(self, kind: str) -> None:
        if not self._log.has(kind):
            advice = "" if kind == "value" else f"; name their column with --{kind}-column"
            raise InputError(f"logs: {kind}s are needed{advice}")

    def _named_bidder(self, logged: Mapping[str, Any]) -> str | None:
        bidder = _LoggedDistribution(**logged).bidder
        if bidder is None:
            return None
        name = clean_name(str(bidder), self._settings.merge_case)
        check_bidder(name, self._log.bidders)
        return name

    def _frequencies(self, kind: str, bidder: str | None) -> tuple[FloatArray, IntArray]:
        amounts, counts = self._log.frequencies(kind, bidder)
        if not len(amounts):
            raise InputError(f"logs: bidder {bidder!r} has no {kind}")
        return amounts, counts

    def _empirical(
        self, logged: Mapping[str, Any], amounts: FloatArray, counts: IntArray
    ) -> dict[str, Any]:
        """Return the distribution that replaces `logged`, and keeps its factor."""
        amounts = amounts[counts > 0]
        counts = counts[counts > 0]
        if len(amounts) > _MAX_POINTS:
            bins = (np.cumsum(counts) - counts) * _MAX_POINTS // counts.sum()
            sizes = np.bincount(bins, counts)
            amounts = np.bincount(bins, amounts * counts)[sizes > 0] / sizes[sizes > 0]
            counts = sizes[sizes > 0].astype(np.int64)
            self.notes.append(
                f"Over {_MAX_POINTS:,} distinct amounts are pooled into that many groups."
            )
        scaled = np.maximum(amounts - self._offset, 0) / self._unit
        kept = {key: value for key, value in logged.items() if key != "bidder"}
        return kept | {"kind": "empirical", "values": scaled.tolist(), "counts": counts.tolist()}
