"""Binding a trained policy to the market that it is to play, and saying how the two relate.

All that is known of the training market is its "origin": plain data, which run.json stores.
"""

import contextlib
import copy
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from copace.agents.mixed_team import MixedTeam
from copace.agents.policy import Policy, Setup
from copace.agents.wrappers.decentralised import in_seats
from copace.envs.arrays import KeyArray
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game, game_of
from copace.envs.sampling.hashing import derive
from copace.envs.scenarios.loading import load_scenario
from copace.envs.scenarios.scenario import Market, fingerprint
from copace.envs.scenarios.trace import Trace
from copace.envs.seating import describe_others, describe_seats

# A replay's training rows are remembered as the hashes of this many windows of consecutive rows.
# So they are recognised however the log is later cut into files, episodes and splits.
_NUM_WINDOWS = 64
_WINDOW_ROWS = 256  # A power of 2. Long, so that rows which merely look alike do not match.


class BindablePolicy(Policy):
    """A policy that was trained in one market, and must be checked before it plays another.

    Args:
        origin: What `origin_of` gave for the training market.
        learner: Who was trained: "shared" (each member), "agency" (all at once), "seat", or
            "independent" (each member by a network of its own).
        seats: The members that it played, if it did not play all.
        others: Who played the rest, as for `others=`. None if it is never to be played beside them.
    """

    is_row_wise = False  # Whether each member's action is known to follow from its own row alone.

    def __init__(
        self, origin: Mapping[str, Any], learner: str, seats: Any = None, others: Any = None
    ) -> None:
        self.origin = origin
        self.learner = learner
        self.seats = seats if isinstance(seats, tuple) else None
        self.others = others
        self.others_name = describe_others(others)
        self.needs_same_members = learner == "agency"
        self._market_note = ""

    def for_game(self, game: Game) -> Self:
        """Return a shallow copy to play in a game, labelled, and without its partners.

        Raises:
            NotApplicable: If the policy cannot play the market.
        """
        self.check_market(game)
        bound = copy.copy(self)
        bound._market_note = market_note(self.origin, game.scenario)
        bound.label = self.label.removesuffix(self._market_note) + bound._market_note
        bound.others = None  # As the next partner in self-play, it would keep all the earlier ones.
        return bound

    def with_partners(self, game: Game) -> Policy:
        """Return what `for_game` does, but if it trained in seats, beside the same partners."""
        bound = self.for_game(game)
        if self.seats is None or self.others is None:
            return bound
        scenario = game.scenario
        if max(self.seats) >= scenario.size:
            raise NotApplicable(
                f"this policy plays member {max(self.seats)}, "
                f"but {scenario.name!r} has only {scenario.size}"
            )
        seated: Any = game_of(scenario, self.seats, copy.deepcopy(self.others))
        seating = f"{describe_seats(self.seats)}, beside {self.others_name}"
        return MixedTeam(bound if self.is_row_wise else in_seats(bound, seated), seated, seating)

    def check_market(self, game: Game) -> None:
        """Raise NotApplicable if the market does not fit. A subclass adds its own checks."""
        members = self.origin["members"]
        is_tied = self.needs_same_members or self.learner == "independent"
        if is_tied and game.scenario.size != members:
            raise NotApplicable(
                f"this policy was trained for {members} members, "
                f"but {game.scenario.name!r} has {game.scenario.size}"
            )

    def reset(self, setup: Setup) -> None:
        """Raise NotApplicable if the members that it is asked to play do not fit."""
        members = setup.budgets.shape[1]
        trained_members = len(self.seats) if self.seats else self.origin["members"]
        if setup.member is not None:
            if self.learner == "agency" and members < trained_members:
                raise NotApplicable("an agency acts for all members at once, so it cannot play one")
        elif self.needs_same_members and members != trained_members:
            raise NotApplicable(
                f"this policy was trained for {trained_members} members, not {members}"
            )


def origin_of(scenario: Market) -> dict[str, Any]:
    """Return what must be remembered of a training market, as JSON data."""
    origin = {"name": scenario.name, "members": scenario.size, "fingerprint": fingerprint(scenario)}
    if scenario.trace:
        origin["trace_sha256"] = scenario.trace.digest
        origin["training_rows"] = _sample_training_rows(scenario.trace)
    return origin


def complete_origin(origin: Mapping[str, Any], scenario_file: Path) -> dict[str, Any]:
    """Return a stored origin, with the training rows that runs of 0.2.0 and before lack.

    They are read from the run's own copy of its replay. Without that copy, only a replay with
    the same episodes and split is recognised.
    """
    completed = dict(origin)
    if "trace_sha256" in origin and "training_rows" not in origin:
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            trace = load_scenario(scenario_file).trace
            if trace:
                completed["training_rows"] = _sample_training_rows(trace)
    return completed


def market_note(origin: Mapping[str, Any], scenario: Market) -> str:
    """Return what a label must add about the training market: nothing if it is this one."""
    if scenario.trace and _trained_on_test_rows(origin, scenario.trace):
        return ", trained on the very trace it plays"
    if fingerprint(scenario) != origin["fingerprint"]:
        return f", trained on another market ({origin['name']})"
    return ""


def _trained_on_test_rows(origin: Mapping[str, Any], trace: Trace) -> bool:
    """In a replay without test episodes, every row counts as a test row."""
    if trace.digest == origin.get("trace_sha256"):
        return not trace.tests
    if "training_rows" not in origin:
        return False
    try:
        width = int(origin["training_rows"]["window"])
        hashes = np.array([int(text, 16) for text in origin["training_rows"]["hashes"]], np.uint64)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"the run's record of its training rows is damaged ({error!r})") from None
    first_test_row = int(trace.starts[trace.episodes(True).start])
    # Every window that holds a test row.
    rows = slice(max(first_test_row - width + 1, 0), None)
    return bool(np.isin(_hash_windows(trace, rows, width), hashes).any())


def _sample_training_rows(trace: Trace) -> dict[str, Any]:
    """The windows are evenly spaced, and the last one ends with the last training row."""
    num_rows = int(trace.starts[trace.episodes(False).stop])
    width = min(_WINDOW_ROWS, 2 ** (num_rows.bit_length() - 1))
    starts = np.unique(np.linspace(0, num_rows - width, _NUM_WINDOWS).astype(int))
    hashes = [_hash_windows(trace, slice(start, start + width), width)[0] for start in starts]
    return {"window": width, "hashes": [f"{value:016x}" for value in hashes]}


def _hash_windows(trace: Trace, rows: slice, width: int) -> KeyArray:
    """One hash for each run of `width` consecutive rows. `width` is a power of 2."""
    hashes = np.zeros(len(trace.values[rows]), np.uint64)
    for table in (trace.values, trace.outside):
        for column in table[rows].T:
            hashes = derive(hashes, column.view(np.uint64))
    covered = 1
    while covered < width:
        hashes = derive(hashes[:-covered], hashes[covered:])
        covered *= 2
    return hashes
