"""A few real steps of a game, on which policies can be compared. They are of tuning episodes."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copace.agents.copies.copier import Actions, Trial, agree
from copace.agents.policy import Policy, Setup, check_actions, make_setup, own_row, own_setup
from copace.agents.random_state import global_generators, seed_generator
from copace.envs.arrays import FloatArray, Info
from copace.envs.game import Game, game_of
from copace.envs.sampling.episodes import TUNING_EPISODES, episode_keys

_STEPS = 6
Players = Mapping[int | None, Policy]  # By the one row that each gets, or None for all rows.


class _Recording(NamedTuple):
    setup: Setup
    steps: list[tuple[FloatArray, Info]]
    actions: Actions


class Probe:
    """Plays policies for a few steps. Call it in a `Trial`, since it seeds the global generators.

    Args:
        game: Gives the market and the options. Its partners take no part.
        shape: Of a batch, (episodes, rows). It is the real one, which a policy may rely on.
        members: If a policy gets one row alone, the member that each such row is.
    """

    def __init__(
        self, game: Game, shape: tuple[int, ...], members: Mapping[int, int] | None = None
    ) -> None:
        self._rules = game
        self._shape = shape
        self._members = members or {}
        is_whole = game.shows_every_row and shape[1] == game.num_seats
        seating = () if is_whole else (list(range(shape[1])), game.default_others)
        self._game = game_of(game.scenario, *seating)

    def play(self, policy: Policy) -> Actions:
        """Return a policy's actions. If it gets one row, every member follows it."""
        return self._record(policy, seed=0).actions

    def _record(self, policy: Policy, seed: int) -> _Recording:
        game = self._game
        row = next(iter(self._members), None)
        episodes = episode_keys(seed, range(TUNING_EPISODES, TUNING_EPISODES + self._shape[0]))
        options = self._rules.options_for(policy.options)
        for _ in range(2):  # A policy may set its options in its reset.
            setup = make_setup(game, options, episodes, game.budgets(episodes))
            self._reset(policy, row, setup)
            if options == (options := self._rules.options_for(policy.options)):
                break
        engine = game.make_engine(options)
        observations, info = engine.reset(episodes)
        shape = (*self._shape, *engine.encoding.shape)
        recording = _Recording(setup, [], actions := [])
        for step in range(_STEPS):
            recording.steps.append((observations, engine.info_dict(info)))
            own = _act(policy, row, step, *recording.steps[-1])
            own = check_actions(own, shape if row is None else (shape[0], 1, *shape[2:]), options)
            actions.append(own.copy())
            observations, info = engine.step(np.broadcast_to(own, shape).astype(options.dtype))
            if engine.done:
                break
        return recording

    def _reset(self, policy: Policy, row: int | None, setup: Setup) -> None:
        _seed_globals(_STEPS)
        policy.reset(setup if row is None else own_setup(setup, row, self._members[row]))

    def _replay(self, players: Players, recording: _Recording, watched: int) -> Actions:
        """Show the players the recorded steps, in turn, and return the actions of one row."""
        for row, policy in players.items():
            self._reset(policy, row, recording.setup)
        actions = []
        for step, shown in enumerate(recording.steps):
            for row, policy in players.items():
                own = np.array(_act(policy, row, step, *shown), float)
                if row in (watched, None):
                    actions.append(
                        own.reshape(*self._shape, -1)[:, watched] if row is None else own
                    )
        return actions

    def sees_only_itself(self, trial: Trial, new_players: Callable[[], Players]) -> bool:
        """Return whether the first and last members act the same when the others' rows change."""
        own, others = (self._record_first(trial, new_players, seed) for seed in (0, 1))
        rows = list(self._members or range(self._shape[1]))

        def play(recording: _Recording, row: int) -> Callable[[], Actions]:
            return partial(trial, lambda: self._replay(new_players(), recording, row))

        return all(
            agree(play(own, row), play(_with_row_of(own, others, row), row))
            for row in {rows[0], rows[-1]}
        )

    def plays_as_if_alone(self, trial: Trial, new_players: Callable[[], Players]) -> bool:
        """Return whether the first player acts the same, whether or not the others take turns."""
        recording = self._record_first(trial, new_players, seed=0)
        row = next(iter(self._members))
        return agree(
            partial(trial, lambda: self._replay({row: new_players()[row]}, recording, row)),
            partial(trial, lambda: self._replay(new_players(), recording, row)),
        )

    def _record_first(
        self, trial: Trial, new_players: Callable[[], Players], seed: int
    ) -> _Recording:
        return trial(lambda: self._record(next(iter(new_players().values())), seed))


def _seed_globals(seed: int) -> None:
    """A policy that uses them then acts the same way each time, whatever others have drawn."""
    for generator in global_generators():
        seed_generator(generator, seed)


def _act(policy: Policy, row: int | None, step: int, observations: FloatArray, info: Info) -> Any:
    _seed_globals(step)
    return policy.act(*own_row(observations, info, row))


def _with_row_of(own: _Recording, others: _Recording, row: int) -> _Recording:
    """Return one row of a recording, among the other rows of another."""

    def mix(own_part: FloatArray, others_part: FloatArray) -> FloatArray:
        mixed = others_part.copy()
        mixed[:, row] = own_part[:, row]
        return mixed

    steps = [
        (mix(seen, other_seen), {key: mix(info[key], other_info[key]) for key in info})
        for (seen, info), (other_seen, other_info) in zip(own.steps, others.steps, strict=True)
    ]
    return _Recording(
        replace(own.setup, budgets=mix(own.setup.budgets, others.setup.budgets)), steps, []
    )
