"""The results of `exploitability` and of `cross_play` as tables."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from rich.console import RenderableType

from copace.experiments.output import descriptions
from copace.experiments.output.terminal import DASH, Money, table, text

Document = Mapping[str, Any]


def _gain(row: Document) -> str:
    if row["gain"] is None:
        return DASH
    interval = "" if row["ci95"] is None else f"±{100 * row['ci95']:.1f}"
    return f"{100 * row['gain']:+.1f}{interval}%"


def exploitability_tables(document: Document) -> list[RenderableType]:
    """Return a line for each policy, and for each of its seeds, with the notes."""
    rows = {}
    for name, found in document["policies"].items():
        rows[name] = found
        rows |= {f"{name} #{number}": seed for number, seed in enumerate(found.get("seeds", ()))}
    money = Money(max(row["welfare"] for row in rows.values()))
    cells = [
        [
            name,
            money(row["welfare"]),
            money(row["utility"]),
            _gain(row),
            money(row["others_utility"]),
            money(row["others_over_ip"], signed=True),
            DASH if "seeds" in row else f"{row['member']}: {row['kind']}",
        ]
        for name, row in rows.items()
    ]
    headings = ["policy", "loyal\nwelfare", "loyal\nutility", "best\ngain", "others\nthen get"]
    headings += ["worst over\nconv. IP", "member and\ndeviation"]
    market = f"Task {document['task']}" if document["task"] else document["scenario"]["name"]
    legend = (
        "One member deviates. Its gain is a share of its loyal utility, and ± is a 95% interval. "
        "Then come the other members' mean utility, and how far the worst-off is above converged "
        "IP. Money is per round. A member can leave, misreport its value, disobey by changing its "
        "bid, or do both of those. Watch it with copace view --deviation."
    )
    labelled = {
        name: row for name, row in rows.items() if row["label"] and name in document["policies"]
    }
    notes = dict.fromkeys(note for row in rows.values() for note in row["notes"])
    return [
        text(
            f"{market}: {document['horizon']:,} rounds, {document['episodes']:,} episodes", "bold"
        ),
        table("", headings, cells, last_text_columns=1),
        *map(text, [legend, *descriptions.brief_labels(labelled), *notes]),
    ]


def deviation_rows(document: Document) -> Iterator[dict[str, Any]]:
    """Yield a row for each policy, seed, member and kind of deviation."""
    for name, found in document["policies"].items():
        for row in found["deviations"]:
            figures = {key: entry for key, entry in row.items() if key != "seed"}
            settings = {"settings": json.dumps(row["settings"])}
            yield {"policy": name, "training_seed": row.get("seed", 0), **figures | settings}


def cross_play_matrix(document: Document) -> tuple[list[str], list[list[float]]]:
    """Return the policies' names, and the scores with a row for each visitor."""
    names = list(dict.fromkeys(row["visitor"] for row in document["rows"]))
    scores = {(row["visitor"], row["hosts"]): row["score"] for row in document["rows"]}
    return names, [[scores[visitor, hosts] for hosts in names] for visitor in names]


def cross_play_tables(document: Document) -> list[RenderableType]:
    """Return the matrix of scores. Its columns are numbered, so that long names fit."""
    names, scores = cross_play_matrix(document)
    rows = [
        [f"{number} {name}", *(f"{score:.3f}" for score in row)]
        for number, (name, row) in enumerate(zip(names, scores, strict=True), 1)
    ]
    widest = max(row["ci95"] or 0 for row in document["rows"])
    intervals = f" The widest 95% interval is ±{widest:.3f}." if widest else ""
    return [
        text(f"Task {document['task']}: {document['episodes']:,} test episodes", "bold"),
        table("", ["visitor, among hosts", *(str(n + 1) for n in range(len(names)))], rows),
        text(
            f"The task's score, with the visitor as member 0 and the hosts in the rest.{intervals}"
        ),
    ]
