"""What each policy was given, in words: briefly for a table's columns, or in full.

A `policy` here is a row of results, with its `options`, `apart` and `label`.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

# The words in the columns "sees" and "given", and what they mean.
_SIGHTS = {
    "all": "sees all members",
    "team": "each member sees itself and the coalition's features",
    "self": "each member sees only itself",
}
_AIDS = {
    "rotation": "the agency's rotation forwards only the highest member bid",
    "messages": "members can signal to each other",
    "feedback": "members see who won, and who said what",
    "overdraft": "the budget is soft, so it can be passed",
}
# What tuning found is a detail. So is tuning itself, unless it saw the episodes that are played.
_ROUTINE_TUNING = re.compile(r"tuned (for the market|on training markets|on the training episodes)")
_TUNED_SETTINGS = re.compile(r"^(tuned (?:for|on) [^:]*):.*")


def sight(policy: Mapping[str, Any]) -> str:
    """Return "all", "team" or "self". A centralised policy gets all rows, whatever `observe` is."""
    if policy.get("reads_own_features"):
        return "self"
    if not policy.get("apart"):
        return "all"
    return "team" if _player_options(policy)["observe"] == "coalition" else "self"


def _aids(options: Mapping[str, Any]) -> list[str]:
    is_given = {
        "rotation": options["rotation"],
        "messages": options.get("messages"),
        "feedback": options.get("feedback") == "public",
        "overdraft": options["budget"] == "soft",
    }
    return [aid for aid in _AIDS if is_given[aid]]


def _player_options(policy: Mapping[str, Any]) -> Mapping[str, Any]:
    return policy.get("seat_options", policy["options"])


def given_cells(policy: Mapping[str, Any]) -> list[str]:
    """Return a policy's cells in the columns "sees" and "given"."""
    options = _player_options(policy)
    return [sight(policy), ", ".join(_aids(options)) or "nothing"]


def given_legend(policies: Iterable[Mapping[str, Any]]) -> str:
    """Explain the words that these policies have in the columns "sees" and "given"."""
    used = {
        word for policy in policies for cell in given_cells(policy) for word in cell.split(", ")
    }
    meanings = _SIGHTS | _AIDS
    return " ".join(f'"{word}": {meaning}.' for word, meaning in meanings.items() if word in used)


def brief_labels(policies: Mapping[str, Any]) -> list[str]:
    """Return a line for each distinct label, with its policies' names. Tuning is left out."""
    names_by_label: dict[str, list[str]] = {}
    for name, policy in policies.items():
        parts = [_TUNED_SETTINGS.sub(r"\1", part) for part in policy["label"].split("; ")]
        label = "; ".join(part for part in parts if not _ROUTINE_TUNING.fullmatch(part))
        if label:
            names_by_label.setdefault(label, []).append(name)
    return [f"{', '.join(names)}: {label}." for label, names in names_by_label.items()]


def describe_play(options: Mapping[str, Any]) -> str:
    """Describe how a policy acts under these options."""
    words = ["bids money" if options["action"] == "bid" else "shades"]
    if options["rounds_per_step"] > 1:
        words[0] += f" every {options['rounds_per_step']} rounds"
    words.append("agency's rotation" if options["rotation"] else "no rotation given")
    if options.get("messages"):
        words.append(f"{options['messages']} symbols")
    if options.get("feedback") == "public":
        words.append("public feedback")
    return ", ".join([*words, f"{options['budget']} budget"])


def describe_sight(policy: Mapping[str, Any]) -> str:
    """Describe what a policy observes, from its row."""
    return _SIGHTS[sight(policy)]


def describe_options(policy: Mapping[str, Any]) -> str:
    """Describe how a policy acts and what it observes."""
    return f"{describe_play(_player_options(policy))}, {describe_sight(policy)}"


def describe_in_full(policy: Mapping[str, Any]) -> str:
    """Describe how a policy acts and what it observes, followed by its whole label."""
    how = describe_options(policy)
    return f"{how}; {policy['label']}" if policy["label"] else how
