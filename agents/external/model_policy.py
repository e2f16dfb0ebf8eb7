"""Policies from models that users trained."""

import copy
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.binding import BindablePolicy, origin_of
from copace.agents.copies.copier import Actions, Trial, Undecided, doubt_note
from copace.agents.copies.probe import Probe
from copace.agents.copies.reachable import Reachable
from copace.agents.external.checks import check_model
from copace.agents.external.predictors import Predictor, SB3Predictor, is_sb3_model, make_predictor
from copace.agents.external.unwrapping import Unwrapped, unwrap
from copace.agents.inference.pretrained import as_folder, shipped_runs
from copace.agents.inference.trained_policy import load_run
from copace.agents.policy import Policy, Setup, differing_options, options_of, refuse_levels
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import ActionEncoding, as_actions, shape_advice
from copace.envs.errors import InputError, NotApplicable
from copace.envs.game import Game, game_of
from copace.envs.sampling.hashing import derive
from copace.envs.schema import is_list
from copace.envs.seating import describe_others

_PROBE_EPISODES = 2


def from_model(model: Any, env: Any, *, recurrent: bool = False) -> Policy:
    """Make a policy that plays a trained model as it would play in its environment.

    The policy plays the deterministic action. It holds copies of the weights and of any
    normalisation statistics, so further training does not change it.

    Args:
        model: A Stable-Baselines3 or sb3-contrib model, the path of its zip, a torch module, or
            a function, such as a JAX one or a Flax module; or a list of those, one for each of
            its seats. A module or function maps
            observations shaped (rows, features) to one action a row, in the environment's action
            space. A row is one member in one episode, or the whole agency. A zip is a pickle,
            which runs code as it loads: name only those that you trust. A run folder of
            `copace train`, or "pretrained" in a task, is played as it was trained.
        env: The environment that the model was trained in, with its wrappers. The options, the
            interface and any normalisation are read from it.
        recurrent: Whether a module or function has a hidden state. It is then called as
            `actions, state = model(rows, state)`, with `state=None` when episodes start, and with
            the rows in the same order at every step. Stable-Baselines3 models need no such flag.

    Returns:
        A policy for `evaluate`, `compare`, `benchmark`, `record`, `Team` or `others=`.

    Raises:
        InputError: If the model does not fit the environment, or if the effect of one of the
            environment's wrappers cannot be reproduced.

    Examples:
        >>> from copace.agents import from_model
        >>> from copace.envs import vector_env
        >>> def smoothed_pace(rows, state):
        ...     state = rows[:, 3] if state is None else 0.9 * state + 0.1 * rows[:, 3]
        ...     return 4 * state, state
        >>> envs = vector_env("symmetric", num_envs=8, rotation=True)
        >>> policy = from_model(smoothed_pace, envs, recurrent=True)
        >>> policy.label, policy.options["rotation"]
        ('smoothed_pace, shared learner', True)
    """
    unwrapped = unwrap(env)
    game = unwrapped.env.game
    if folder := as_folder(model) or next(iter(shipped_runs(model, game)), None):
        return _load_run(folder, unwrapped.env)
    models = list(model) if is_list(model) else [model]
    most_models = game.size if unwrapped.env.learner == "shared" else 1
    if len(models) not in (1, most_models):
        raise InputError(f"got {len(models)} models for an environment that takes {most_models}")
    predictors = [make_predictor(entry, recurrent) for entry in models]
    for entry, predictor in zip(models, predictors, strict=True):
        held_env = entry.get_env() if is_sb3_model(entry) else None
        check_model(predictor, unwrapped, held_env)
    return ModelPolicy(predictors, unwrapped)


def _load_run(folder: Path, env: Any) -> Policy:
    """A run holds its own options and normalisation, so `env` is only checked against it."""
    policy = load_run(folder)
    differences = differing_options(options_of(policy), env.options)
    if differences:
        warnings.warn(
            f"the run in {folder} was trained with {', '.join(differences)}, unlike this "
            "environment; it will be played as it was trained",
            stacklevel=3,
        )
    policy.__name__ = folder.name  # type: ignore[attr-defined]  # What a table calls it.
    return policy


class ModelPolicy(BindablePolicy):
    """What `from_model` returns. It sees observations only, and no info.

    Args:
        predictors: One for all members, or one for each.
        unwrapped: The environment that they were trained in.
    """

    def __init__(self, predictors: Sequence[Predictor], unwrapped: Unwrapped) -> None:
        env = unwrapped.env
        game = env.game
        others = game.partners.copy_of_others() if game.size < env.scenario.size else None
        super().__init__(origin_of(env.scenario), env.learner, game.seats, others)
        self._predictors = predictors
        self._normalisers = unwrapped.normalisers
        self._scenario = env.scenario
        self._env_options = env.options
        self._observation_names = env.observation_names
        self._encoding = ActionEncoding(env.options, env.scenario.top_value)
        self._is_agency = self.learner == "agency"
        has_model_per_member = len(predictors) > 1
        has_statistics_per_member = any(len(entry.mean) > 1 for entry in self._normalisers)
        self.needs_same_members |= has_model_per_member or has_statistics_per_member
        self.others_name = describe_others(game.others)

        self.options = env.options.settings()
        self.__name__ = predictors[0].name  # What a table calls it.
        learner = "one for each member" if has_model_per_member else f"{self.learner} learner"
        self.label = f"{self.__name__}, {learner}"
        if env.split == "test":
            self.label += ", from an environment on the test split"
        self._freeze(game)

    def _freeze(self, game: Game) -> None:
        """Take the models' snapshots, and find out whether each member sees only itself."""
        seats = self.seats or range(game.size)
        rules = game_of(game.scenario)
        shape = _PROBE_EPISODES, game.size
        is_one_each = len(self._predictors) > 1

        def play(probe: Probe, predictor: Predictor) -> Actions:
            policy = copy.copy(self)
            policy._predictors = [predictor]
            return probe.play(policy)

        for row, predictor in enumerate(self._predictors):
            predictor.freeze(
                partial(play, Probe(rules, shape, {row: seats[row]} if is_one_each else None))
            )
        doubts = [predictor.doubt for predictor in self._predictors if predictor.doubt]
        # A function or module gets all members' rows at once, and might read across them.
        is_row_wise = isinstance(self._predictors[0], SB3Predictor) and not self._is_agency
        self.is_decentralised = is_row_wise or (
            is_one_each and all(predictor.is_private for predictor in self._predictors)
        )
        if self.is_decentralised and not doubts and game.size > 1:
            try:
                self.is_decentralised = Probe(rules, shape).sees_only_itself(
                    Trial(Reachable(self)), lambda: {None: copy.deepcopy(self)}
                )
            except Undecided as reason:
                doubts = [str(reason)]
        if doubts:
            self.label += f"; {doubt_note(doubts[0])}"

    def check_market(self, game: Game) -> None:
        """Raise NotApplicable for other features or members, or for money on another scale."""
        self._check_features(game.observation_names(self._env_options))
        super().check_market(game)
        scenario = game.scenario
        top_value = self._scenario.top_value
        if self._env_options.action == "bid" and scenario.top_value != top_value:
            raise NotApplicable(
                f"this model bids in money, where values reach {top_value:g}, but in "
                f"{scenario.name!r} they reach {scenario.top_value:g}"
            )

    def _check_features(self, names: tuple[str, ...]) -> None:
        differing = sorted(set(names) ^ set(self._observation_names))
        if differing:
            raise NotApplicable(
                f"this model's features and the market's differ in {', '.join(differing)}"
            )

    def reset(self, setup: Setup) -> None:
        """Start a batch of episodes, with no hidden state and no memory of earlier ones."""
        self._check_features(setup.observation_names)
        super().reset(setup)
        member = setup.member
        if member is not None and self.seats and self.needs_same_members:
            if member not in self.seats:
                raise NotApplicable(f"this policy has no model or statistics for member {member}")
            member = self.seats.index(member)
        self._members = slice(None) if member is None else slice(member, member + 1)
        if len(self._predictors) > 1:
            self._playing = self._predictors[self._members]
        else:
            self._playing = self._predictors
        self._states: list[Any] = [None] * len(self._playing)
        for index, predictor in enumerate(self._playing):
            predictor.reset(derive(setup.seeds, index))

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        """Return the models' actions for the normalised observations."""
        for normaliser in self._normalisers:
            observations = normaliser.apply(observations, self._members)
        parts = np.split(observations, len(self._playing), axis=1)
        actions = [self._predict(index, part) for index, part in enumerate(parts)]
        return np.concatenate(actions, axis=1)

    def _predict(self, index: int, observations: FloatArray) -> FloatArray:
        num_episodes, members, _ = observations.shape
        predictor = self._playing[index]
        action_shape = self._encoding.shape
        if self._is_agency:
            shape: tuple[int, ...] = (num_episodes, members * int(np.prod(action_shape)))
        else:
            shape = (num_episodes * members, *action_shape)
        rows = observations.reshape(shape[0], -1)
        actions, self._states[index] = predictor.predict(rows, self._states[index])
        owner = f"the actions of {predictor.name}"
        actions = as_actions(actions, shape, owner, shape_advice(self._env_options))
        refuse_levels(actions, self._env_options, owner, is_model=True)
        return actions.reshape(num_episodes, members, *action_shape)
