"""Who sits where, in any game.

The entrant, which is a learner or a scored policy, plays the `seats`. The `others` play the rest:
one policy for all of them, a list with one for each, or a `Pool`.
"""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np

from copace.envs import limits
from copace.envs.arrays import Episodes, FloatArray, Info, IntArray, KeyArray
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.sampling.hashing import BEFORE_PLAY, uniforms
from copace.envs.schema import is_list, is_list_or_array

if TYPE_CHECKING:
    from copace.envs.game import Game

ROTATING: Literal["rotating"] = "rotating"  # One seat, whose number follows from the episode's.
Seats = tuple[int, ...] | Literal["rotating"]
SeatsLike = Sequence[int] | Literal["rotating"]


class Pool:
    """Policies of which one is drawn for each episode, and then plays all the other seats.

    Give it as `others=`, or as the policy to `record`. The draw follows from the seed and the
    episode alone, so it is the same in any batch, and for every entrant.

    Args:
        policies: Each is a baseline's name, a run folder, "module:name", a `Policy` or a function.
        weights: Their chances, in any scale. By default, all are equal.

    Raises:
        InputError: If there is no policy, or the weights do not fit.

    Examples:
        >>> from copace.agents import Pool
        >>> from copace.envs import vector_env
        >>> others = Pool(["hp", "ip"], weights=[3, 1])
        >>> vector_env("symmetric", 8, seats=[0], others=others).reset(seed=0)[0].shape
        (8, 1, 12)
    """

    def __init__(self, policies: Sequence[Any], weights: Sequence[float] | None = None) -> None:
        if not is_list(policies) or not policies:
            raise InputError(f"a Pool needs a list of one or more policies, not {policies!r:.60}")
        if any(is_list(policy) or isinstance(policy, Pool) for policy in policies):
            raise InputError("each entry of a Pool is one policy, not a list or another Pool")
        weights = [1] * len(policies) if weights is None else weights
        if not is_list_or_array(weights) or len(weights) != len(policies):
            raise InputError(f"weights: needs one for each of the {len(policies)} policies")
        is_weight = (
            isinstance(weight, Real) and 0 <= float(weight) < math.inf for weight in weights
        )
        if not all(is_weight) or not any(weights):
            raise InputError(f"weights: must be numbers from 0 up, and not all 0, not {weights}")
        self.policies = tuple(policies)
        self.weights = tuple(map(float, weights))

    def __repr__(self) -> str:
        return f"Pool({list(self.policies)}, weights={list(self.weights)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pool) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self.weights)


def draw_from(weights: Sequence[float], seeds: KeyArray, stream: int) -> IntArray:
    """Return which policy of a pool each episode draws."""
    shares = np.cumsum(weights)
    draws = uniforms(seeds, BEFORE_PLAY, range(stream, stream + 1))[0]
    return np.searchsorted(shares, draws * shares[-1])


class StoredName(str):
    """A policy's name that was read from a file. It may name only a baseline or a shipped run."""


def check_seats(seats: Any, num_seats: int) -> tuple[int, ...]:
    """Return `seats` as a tuple, or raise InputError that names the seat at fault."""
    if not is_list_or_array(seats) or not len(seats):
        raise InputError(f"seats must be a list of seats, such as [0], not {seats!r:.60}")
    checked = tuple(limits.check_count("a seat", seat, num_seats - 1, least=0) for seat in seats)
    for seat in checked:
        if checked.count(seat) > 1:
            raise InputError(f"seats: seat {seat} is given twice")
    return checked


def check_others(others: Any, count: int, name: str = "others") -> Any:
    """Return `others`, with a list as a tuple. Raises InputError unless it has `count` entries."""
    if isinstance(others, Mapping):  # As a data set's environment stores a pool.
        return read_others(others)
    if not is_list_or_array(others):
        return others
    if len(others) != count:
        raise InputError(
            f"{name}: needs a policy for each of the {count} seats that it plays, or one for all, "
            f"not {len(others)}"
        )
    if any(is_list(policy) or isinstance(policy, Pool) for policy in others):
        raise InputError(f"{name}: each entry is one policy; a Pool stands alone, for all seats")
    return tuple(others)


def policies_in(others: Any) -> Sequence[Any]:
    """Return every policy that `others` names, in order."""
    if isinstance(others, Pool):
        return others.policies
    return others if is_list(others) else [others]


def name_of(policy: Any) -> str:
    """Return what a table calls a policy: a path, or else its function's or class's name."""
    if isinstance(policy, str | os.PathLike):
        return str(os.fspath(policy))
    source = getattr(policy, "func", policy)  # A partial has no name of its own.
    return str(getattr(source, "__name__", type(source).__name__))


def store_others(others: Any) -> Any:
    """Return `others` as JSON data. An object gets a name in <angle brackets>, and is lost."""
    names = [
        name_of(policy) if isinstance(policy, str | os.PathLike) else f"<{name_of(policy)}>"
        for policy in policies_in(others)
    ]
    if isinstance(others, Pool):
        return {"pool": names, "weights": list(others.weights)}
    return names if is_list(others) else names[0]


def read_others(stored: Any) -> Any:
    """Return the `others` that a file holds. None of its names can cause an import."""
    if isinstance(stored, str):
        return StoredName(stored)
    if is_list(stored):
        return tuple(map(read_others, stored))
    if isinstance(stored, Mapping) and {"pool"} <= stored.keys() <= {"pool", "weights"}:
        return Pool(read_others(stored["pool"]), stored.get("weights"))
    raise InputError(f"others: must be a name, a list of names or a pool, not {stored!r:.60}")


def describe_others(others: Any) -> str:
    """Return `others` in a few words, for a table."""
    names = [name_of(policy) for policy in policies_in(others)]
    if isinstance(others, Pool):
        shares = np.divide(others.weights, sum(others.weights))
        return "one of " + ", ".join(f"{a} ({b:.0%})" for a, b in zip(names, shares, strict=True))
    return ", ".join(dict.fromkeys(names) if len(names) > 8 else names) or "nobody"


def describe_seats(seats: Seats) -> str:
    """Return "member 2", "members 0 and 1" or "a rotating seat"."""
    if seats == ROTATING:
        return "a rotating seat"
    *first, last = map(str, seats)
    return f"members {', '.join(first)} and {last}" if first else f"member {last}"


class Side(NamedTuple):
    """One of the others' policies, which is reset for some seats of some episodes of a batch."""

    episodes: IntArray  # Their indices in the batch.
    seats: IntArray  # (episodes, seats)
    options: Options
    act: Callable[[FloatArray, Info, tuple[int, ...]], FloatArray]  # Actions of the given shape.
    compiled: Any = None  # What the game's engine can run in place of `act`, if anything.


class Partners(Protocol):
    """A game's `others`, as policies that are ready to play."""

    policies: list[Any]
    are_baselines: bool  # Whether all are ours, so that what they take part in may be cached.

    def sides(self, episodes: Episodes, budgets: FloatArray, taken: IntArray) -> list[Side]:
        """Reset the policies. `budgets` is (episodes, all seats); the entrant has `taken` seats."""

    def sides_for(self, setup: Any, taken: IntArray) -> list[Side]:
        """Do the same, from the `Setup` of all seats."""

    def count_seats(self, **options: Any) -> int:
        """Return the most seats that are played under these options in one episode."""

    def copy_of_others(self) -> Any:
        """Return `others` that can be played in any market, and that further play leaves alone."""

    def as_rule(self) -> tuple[str, dict[str, Any]] | None:
        """Return the name and settings of the one rule that they all follow, if there is one."""

    def all_options(self) -> Iterable[Options]:
        """Return each policy's options as they are now."""


class Resolver(Protocol):
    """`copace.baselines.entrants`, as the layers below it use it."""

    def make_partners(self, game: "Game") -> Partners: ...

    def build_policy(self, policy: Any, game: "Game") -> Any: ...


def resolver() -> Resolver:
    """Return the module in which a name becomes a policy. It is the one call up the layers."""
    return import_module("copace.baselines.entrants")
