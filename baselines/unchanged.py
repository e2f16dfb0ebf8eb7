"""Whether our policies' classes are as we wrote them. A patched one is the user's own policy."""

from typing import Any

from copace.agents.policy import Policy

_AT_IMPORT: dict[type, list[dict[str, Any]]] = {}


def _attributes(kind: type) -> list[dict[str, Any]]:
    """Return the methods and attributes of a class and of each of its bases."""
    return [
        {name: entry for name, entry in vars(base).items() if not name.startswith("__")}
        for base in kind.__mro__
    ]


def note_classes(kind: type[Policy] = Policy) -> None:
    """Remember every policy class of ours as it is now."""
    if kind.__module__.startswith("copace."):
        _AT_IMPORT[kind] = _attributes(kind)
        for subclass in kind.__subclasses__():
            note_classes(subclass)


def is_unchanged(kind: type | None = None) -> bool:
    """Return whether a class is ours and has not been patched, or by default whether all are."""
    return all(_AT_IMPORT.get(one) == _attributes(one) for one in ([kind] if kind else _AT_IMPORT))


def is_as_written(policy: Policy) -> bool:
    """Return whether a policy is of an unchanged class of ours, with no method overridden."""
    kind = type(policy)
    return is_unchanged(kind) and not any(callable(getattr(kind, name, 0)) for name in vars(policy))
