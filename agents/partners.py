"""The policies in the seats that the entrant does not play, in any game."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, singledispatch
from typing import Any

import numpy as np

from copace.agents.copies.reachable import Reachable
from copace.agents.policy import Policy, Setup, check_actions, make_setup, options_of, reset_policy
from copace.agents.wrappers.decentralised import Copied, GamePolicy, innermost
from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.core.options import Options
from copace.envs.game import Game, game_of
from copace.envs.sampling.hashing import POOL, derive
from copace.envs.schema import is_list
from copace.envs.seating import Pool, Side, draw_from, policies_in

_ENTRANT = -1


@singledispatch
def compiled_form(policy: Policy) -> Any:
    """Return what a game's engine can run in place of the policy, or None. Baselines register."""
    return None


@compiled_form.register
def _(policy: GamePolicy) -> Any:
    return compiled_form(policy.inner) if policy.options["rounds_per_step"] == 1 else None


@singledispatch
def named_rule(policy: Policy) -> tuple[str, dict[str, Any]] | None:
    """Return the name and settings under which the JAX environment has this policy, or None."""
    return None


class Partners:
    """Some `others`, as policies. One that is named for several seats plays them together.

    Args:
        game: The game that they play.
        others: One policy, a list or a `Pool`, as the user named them.
        free_seats: The seats that they can have. Beside a rotating seat, all.
        build: Makes a policy for some seats, and says whether it is one of our baselines.
    """

    def __init__(
        self,
        game: Game,
        others: Any,
        free_seats: Sequence[int],
        build: Callable[[Any, list[int]], tuple[Policy, bool]],
    ) -> None:
        named = policies_in(others) if free_seats else []
        distinct = {_identity(policy): policy for policy in named}
        self._game = game
        self._free_seats = list(free_seats)
        self._is_list = is_list(others)
        self._weights = others.weights if isinstance(others, Pool) else None
        self._indices = np.array([list(distinct).index(_identity(one)) for one in named], np.int64)
        self._copies: dict[int, Policy] = {}
        self.policies: list[Policy] = []
        self._baseline_names = []
        for index, policy in enumerate(distinct.values()):
            seats = np.array(free_seats)[self._indices == index if self._is_list else slice(None)]
            built, is_baseline = build(policy, seats.tolist())
            self.policies.append(built)
            self._baseline_names.append(policy if is_baseline else None)
        self.are_baselines = all(self._baseline_names)

    def all_options(self) -> Iterator[Options]:
        return (options_of(policy, self._game.options_type) for policy in self.policies)

    def as_rule(self) -> tuple[str, dict[str, Any]] | None:
        return named_rule(self.policies[0]) if len(self.policies) == 1 else None

    def count_seats(self, **options: Any) -> int:
        has_them = np.array([options.items() <= dict(own).items() for own in self.all_options()])
        if self._is_list:
            return int(has_them[self._indices].sum())
        return len(self._free_seats) if has_them.any() else 0

    def copy_of_others(self) -> Any:
        """Return `others` for any market. A baseline stays a name, and so is tuned for each."""
        pairs = zip(self._baseline_names, self.policies, strict=True)
        distinct = [name or copy.deepcopy(policy) for name, policy in pairs]
        named = [distinct[index] for index in self._indices]
        if self._weights:
            return Pool(named, self._weights)
        return named if self._is_list else named[0]

    def sides(self, episodes: Episodes, budgets: FloatArray, taken: IntArray) -> list[Side]:
        game = self._game
        return self.sides_for(make_setup(game, game.options_type(), episodes, budgets), taken)

    def sides_for(self, setup: Setup, taken: IntArray) -> list[Side]:
        """Reset the policies, from a `setup` of all seats. The entrant has the seats `taken`."""
        players = self._players(setup, taken)
        sides = []
        for index, policy in enumerate(self.policies):
            is_played = players == index
            counts = is_played.sum(axis=1)
            # Where a rotating entrant takes one of its seats, it has fewer, and needs a copy.
            for group, count in enumerate(np.unique(counts[counts > 0])):
                if group and index not in self._copies:
                    self._copies[index] = copy.deepcopy(policy)
                rows = np.flatnonzero(counts == count)
                seats = is_played[rows].nonzero()[1].reshape(len(rows), count)
                is_alone = count + taken.shape[1] == self._game.num_seats
                own_setup = self._setup_of(setup, rows, seats, is_alone)
                player = self._copies[index] if group else policy
                sides.append(start_side(player, self._game, own_setup, rows, seats))
        return sides

    def _players(self, setup: Setup, taken: IntArray) -> IntArray:
        """Return the index of the policy in each seat, shaped (episodes, seats)."""
        players = np.zeros(setup.budgets.shape, np.int64)
        if self._weights:
            players[:] = self._indices[draw_from(self._weights, setup.seeds, POOL), None]
        elif self._is_list:
            players[:, self._free_seats] = self._indices
        np.put_along_axis(players, taken, _ENTRANT, axis=1)
        return players

    def _setup_of(self, setup: Setup, rows: IntArray, seats: IntArray, is_alone: bool) -> Setup:
        budgets, seeds = setup.budgets[rows], setup.seeds[rows]
        shows_every_row = self._game.shows_every_row
        if not shows_every_row:
            budgets = np.take_along_axis(budgets, seats, axis=1)
        if not (shows_every_row and is_alone):  # Two policies must not share their randomness.
            seeds = derive(seeds, seats[:, 0].astype(np.uint64))
        return replace(setup, budgets=budgets, seeds=seeds, lengths=setup.lengths[rows])


def _identity(policy: Any) -> Any:
    return str(policy) if isinstance(policy, str) else id(policy)


def start_side(policy: Policy, game: Game, setup: Setup, rows: IntArray, seats: IntArray) -> Side:
    """Reset a policy for some seats of the episodes `rows`, and return it as a side."""

    def setup_for(options: Options) -> Setup:
        return replace(setup, observation_names=game.observation_names(options))

    options = reset_policy(policy, setup_for, game.options_type)
    return Side(rows, seats, options, partial(_act, policy, options), compiled_form(policy))


def _act(
    policy: Policy, options: Options, observations: FloatArray, info: Info, shape: tuple[int, ...]
) -> FloatArray:
    return check_actions(policy.act(observations, info), shape, options)


def apart_from(entrant: Policy, game: Game) -> Game:
    """Return the game, with a copy of each partner that has memory in common with the entrant.

    In self-play the entrant could otherwise read the others' rows from it.
    """
    if game.seats is None or game.partners.are_baselines:
        return game
    own = innermost(entrant)
    reachable = Reachable(own)
    game = copy.copy(game)
    partners = game.partners = copy.copy(game.partners)
    partners.policies = [
        Copied(policy, game_of(game.scenario))
        if innermost(policy) is own or Reachable(innermost(policy)).overlaps(reachable)
        else policy
        for policy in partners.policies
    ]
    return game


def seated_beside(game: Game, member: int, team: Policy) -> Game:
    """Return a game with one seat for the entrant, in which `team` plays the rest just as it is."""
    seated = game_of(game.scenario, [member], team, task=game.task)
    rest = [seat for seat in range(game.num_seats) if seat != member]
    seated.partners = Partners(seated, team, rest, lambda policy, seats: (policy, False))
    return seated
