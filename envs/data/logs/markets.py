"""A scenario's [logs] table, turned into plain empirical distributions.

What comes out needs no file any more, so it can be stored with results or sent to a worker.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from copace.envs import limits
from copace.envs.arrays import FloatArray, IntArray
from copace.envs.data.columns.bidders import check_size, require
from copace.envs.data.columns.known_layouts import recognise
from copace.envs.data.formats import LogFormat
from copace.envs.data.io.sources import as_sources
from copace.envs.data.logs.reader import Log, read_logs, sample_log
from copace.envs.data.parsing.rows import tidy_name
from copace.envs.errors import InputError
from copace.envs.schema import Integer, Schema

MOST_POINTS = 4096


class LogSource(LogFormat):
    path: Any = ()
    """Files, folders or frames. With none, the built-in iPinYou frequencies stand in."""
    values: Literal["bid", "price", "value"] | None = None
    """By default, the values of a log that has them, or else its bids."""
    scaling: Literal["max", "minmax", "none"] = "max"
    split_seed: Integer = Field(0, ge=0, le=limits.SEED)


class _Logged(Schema):
    kind: Literal["logged"]
    bidder: str | Integer | None = None
    factor: Any = None  # Checked with the distribution that this becomes.


def _deal(counts: IntArray, hands: int, seed: list[int]) -> list[IntArray]:
    """Split records at random into hands of equal size."""
    generator, dealt = np.random.default_rng(seed), []
    for left in range(hands, 1, -1):
        dealt.append(generator.multivariate_hypergeometric(counts, counts.sum() // left))
        counts = counts - dealt[-1]
    return [*dealt, counts]


class _Builder:
    def __init__(self, log: Log, source: LogSource) -> None:
        self.log, self.source, self.notes = log, source, list(log.notes)
        self.kind = source.values or log.value_kind
        self._require(self.kind)
        column = log.frequencies(self.kind)[0]
        self.floor = float(column.min()) if source.scaling == "minmax" else 0.0
        self.unit = 1.0 if source.scaling == "none" else float(column.max()) - self.floor
        if self.unit == 0:
            raise InputError(f"logs: every {self.kind} is {column[0]:g}, which cannot be scaled")
        if source.scaling != "none":
            shifted = f"less {self.floor:g}, " if self.floor else ""
            origin = f"Values are logged {self.kind}s; money" if log.bidders else "Money"
            self.notes.append(f"{origin} is {shifted}divided by {self.unit:g}.")

    def _require(self, kind: str) -> None:
        if not self.log.has(kind):
            advice = "" if kind == "value" else f"; name their column with --{kind}-column"
            raise InputError(f"logs: {kind}s are needed{advice}")

    def _empirical(
        self, given: Mapping[str, Any], amounts: FloatArray, counts: IntArray
    ) -> dict[str, Any]:
        amounts, counts = amounts[counts > 0], counts[counts > 0]
        if len(amounts) > MOST_POINTS:
            group = (np.cumsum(counts) - counts) * MOST_POINTS // counts.sum()
            totals, sizes = np.bincount(group, amounts * counts), np.bincount(group, counts)
            amounts, counts = (
                totals[sizes > 0] / sizes[sizes > 0],
                sizes[sizes > 0].astype(np.int64),
            )
            self.notes.append(
                f"Over {MOST_POINTS:,} distinct amounts are pooled into that many groups."
            )
        scaled = np.maximum(amounts - self.floor, 0) / self.unit
        kept = {key: entry for key, entry in given.items() if key != "bidder"}
        return kept | {"kind": "empirical", "values": scaled.tolist(), "counts": counts.tolist()}

    def outside(self, given: Mapping[str, Any]) -> dict[str, Any]:
        self._require("price")
        note = "The outside bid is drawn from logged paying prices."
        if all(recognise(file["headings"]).is_censored for file in self.log.files):
            note += (
                " Those are censored: only won impressions have one, so the real competition is "
                "stronger than this."
            )
        self.notes.append(note)
        bidder = self._bidder(given) if self.log.files else None
        return self._empirical(given, *self._frequencies("price", bidder))

    def _bidder(self, given: Mapping[str, Any]) -> str | None:
        if (bidder := _Logged(**given).bidder) is None:
            return None
        name = tidy_name(str(bidder), self.source.merge_case)
        require(name, self.log.bidders)
        return name

    def _frequencies(self, kind: str, bidder: str | None) -> tuple[FloatArray, IntArray]:
        amounts, counts = self.log.frequencies(kind, bidder)
        if not len(amounts):
            raise InputError(f"logs: bidder {bidder!r} has no {kind}")
        return amounts, counts

    def members(self, group: Mapping[str, Any]) -> list[dict[str, Any]]:
        """One member a bidder, or `count` members among whom the bidders' records are dealt."""
        if not self.log.bidders:
            raise InputError(
                "logs: members need a bidder and a bid; see --bidder-column and --bid-column"
            )
        named = self._bidder(group["values"])
        bidders = self.log.bidders if named is None else [named]
        check_size(len(bidders))
        count = limits.check_count(
            "the number of members", group.get("count", len(bidders)), limits.MEMBERS
        )
        if count % len(bidders):
            raise InputError(
                f"members: {count} is not a multiple of the logs' {len(bidders)} bidders"
            )
        members, hands = [], count // len(bidders)
        for bidder in bidders:
            amounts, counts = self._frequencies(self.kind, bidder)
            if counts.sum() < hands:
                raise InputError(f"bidder {bidder!r} has too few rows to make {hands} members")
            seed = [self.source.split_seed, *hashlib.sha256(bidder.encode()).digest()]
            for hand, dealt in enumerate(_deal(counts, hands, seed), 1):
                name = (
                    group.get("name", bidder)
                    if hands == 1
                    else f"{group.get('name', bidder)}/{hand}"
                )
                values = self._empirical(group["values"], amounts, dealt)
                members.append({**group, "count": 1, "name": name, "values": values})
        return members


def _is_logged(distribution: Any) -> bool:
    return isinstance(distribution, Mapping) and distribution.get("kind") == "logged"


def resolve_logs(document: dict[str, Any], folder: Path, log: Log | None = None) -> dict[str, Any]:
    """Replace [logs] and every distribution of kind "logged". `log` is one already read."""
    document = dict(document)
    try:
        source = LogSource(**document.pop("logs"))
    except InputError as error:
        raise InputError(f"logs: {error}") from None
    if log is None:
        is_sample = isinstance(source.path, list | tuple) and not source.path
        log = sample_log() if is_sample else read_logs(as_sources(source.path, folder), source)
        if is_sample and (source.bidders or source.largest):
            raise InputError("--bidders and --largest choose from your own logs; name some")
    builder = _Builder(log, source)
    if _is_logged(document.get("outside")):
        document["outside"] = builder.outside(document["outside"])
    elif log.files and "outside" in document:
        builder.notes.append("The outside bid is invented: it does not come from the logs.")
    for key in ("members", "rivals"):
        if isinstance(document.get(key), list):
            document[key] = [
                member
                for group in document[key]
                for member in (
                    builder.members(group)
                    if isinstance(group, Mapping) and _is_logged(group.get("values"))
                    else [group]
                )
            ]
    if isinstance(notes := document.get("notes", []), list):
        document["notes"] = [*notes, *dict.fromkeys(builder.notes)]
    return document
