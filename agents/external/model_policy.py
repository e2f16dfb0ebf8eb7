"""Policies from models that users trained."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.agents.external.predictors import Predictor, SB3Predictor, is_sb3_model, predictor_of
from copace.agents.external.unwrapping import Unwrapped, unwrap
from copace.agents.policy import Policy, Setup
from copace.agents.wrappers.decentralised import Decentralised
from copace.agents.wrappers.mixed_team import MixedTeam, without_teammates
from copace.envs.arrays import FloatArray, Info
from copace.envs.core.actions import ActionEncoding, as_actions
from copace.envs.core.observations import observation_names
from copace.envs.errors import InputError, NotApplicable
from copace.envs.scenarios.scenario import Scenario, describe, fingerprint


def from_model(model: Any, env: Any) -> "ModelPolicy":
    """A policy that plays `model` as it would play in `env`, for `compare` and `benchmark`.

    `model` is a Stable-Baselines3 or sb3-contrib model, the path of its zip, a torch module or a
    function; or a list of those, one for each member. A module or function maps (rows, features)
    observations to actions in the environment's space. A row is one member, or the whole agency.
    A zip is a pickle, which runs code as it loads: name only those that you trust.

    `env` is what the model was trained in, with its wrappers. The options, the form and any
    normalisation are read from it, and a wrapper that cannot be reproduced is refused.

    The policy plays the deterministic action. It holds copies of the weights and statistics, so
    further training does not change it.
    """
    unwrapped = unwrap(env)
    form, models = unwrapped.form, list(model) if isinstance(model, list | tuple) else [model]
    members = form.scenario.size if getattr(form, "learner", "shared") == "shared" else 1
    if len(models) not in (1, members):
        raise InputError(f"got {len(models)} models for an environment that takes {members}")
    policy = ModelPolicy([predictor_of(one) for one in models], unwrapped)
    for one in models:
        if is_sb3_model(one) and one.get_env() not in (None, env):
            _warn_if_trained_elsewhere(one.get_env(), unwrapped)
    return policy


def _warn_if_trained_elsewhere(own_env: Any, given: Unwrapped) -> None:
    try:
        own = unwrap(own_env)
    except InputError as error:
        doubt = f"from_model cannot check the model's own environment against this one ({error})"
    else:
        differences = [
            f"{key}={value!r}"
            for key, value in own.form.options
            if key not in ("reward", "dtype") and value != getattr(given.form.options, key)
        ]
        if len(own.normalisers) != len(given.normalisers):
            differences.append("normalisation" if own.normalisers else "no normalisation")
        if not differences:
            return
        doubt = f"the model was trained with {', '.join(differences)}, unlike this environment"
    warnings.warn(f"{doubt}; it will be played as in the environment given", stacklevel=3)


class ModelPolicy(Policy):
    """What `from_model` returns. It sees observations only, and no info."""

    def __init__(self, predictors: Sequence[Predictor], unwrapped: Unwrapped) -> None:
        form, self._normalisers = unwrapped
        self._predictors, self._scenario, self._options = predictors, form.scenario, form.options
        self._features, self._learner = form.observation_names, getattr(form, "learner", "shared")
        self._encoding = ActionEncoding(form.options, form.scenario.top_value)
        self._joins_rows = self._learner == "agency"
        self._knows_members = (
            self._joins_rows
            or len(predictors) > 1
            or any(len(one.mean) > 1 for one in self._normalisers)
        )
        if self._learner == "seat":
            self._seating = form.seat, copy.deepcopy(form.others), form.others_name
        self.options, self.__name__ = form.options.settings(), predictors[0].name
        learner = f"{self._learner} learner" if len(predictors) == 1 else "one for each member"
        self.label = f"{self.__name__}, {learner}"
        if form.split == "test":
            self.label += ", from an environment on the test split"
        # A function or module gets all members' rows at once, and might read across them.
        by_row = len(predictors) > 1 or isinstance(predictors[0], SB3Predictor)
        self.is_decentralised = by_row and not self._joins_rows
        for predictor in predictors:
            self._check_against_environment(predictor)

    def _check_against_environment(self, predictor: Predictor) -> None:
        if not isinstance(predictor, SB3Predictor):
            return
        if predictor.needs_normalising and not any(one.has_seen_data for one in self._normalisers):
            raise InputError(
                f"{predictor.name} was trained on normalised observations, but this environment "
                "has no statistics for them: give it with its wrappers, or with "
                "VecNormalize.load(file, envs)"
            )
        rows = self._scenario.size if self._joins_rows else 1
        seen, features = predictor.model.observation_space.shape, (rows * len(self._features),)
        if seen != features:
            raise InputError(
                f"{predictor.name} takes observations of shape {seen}, but this environment's "
                f"are {features}: give the one that it was trained in"
            )
        own = predictor.model.action_space
        space = self._encoding.space(rows) if self._joins_rows else self._encoding.space()
        if isinstance(own, Box) and isinstance(space, Box):
            ends, taken = (np.ravel([box.low, box.high]) for box in (own, space))
            # ClipAction shows a model a space without ends.
            fits = ends.size == taken.size and (not own.is_bounded() or np.allclose(ends, taken))
        else:
            fits = own == space
        if not fits:
            raise InputError(
                f"{predictor.name} acts in {own}, but this environment takes {space}: give the "
                "one that it was trained in"
            )

    def for_market(self, scenario: Scenario, build: Callable[[Any, Scenario], Policy]) -> Policy:
        """The policy to play in `scenario`. `build` makes a seat's other members for it."""
        self._check_features(observation_names(scenario, self._options))
        own, name = self._scenario, scenario.name
        if self._knows_members and scenario.size != own.size:
            raise NotApplicable(
                f"this model was made for {own.size} members, but {name!r} has {scenario.size}"
            )
        if self._options.action == "bid" and scenario.top_value != own.top_value:
            raise NotApplicable(
                f"this model bids in money, where values reach {own.top_value:g}, but in {name!r} "
                f"they reach {scenario.top_value:g}"
            )
        policy = copy.copy(self)
        policy.label = self.label + _market_note(own, scenario)
        if self._learner != "seat":
            return policy
        seat, others, others_name = self._seating
        if seat >= scenario.size:
            raise NotApplicable(
                f"this model plays member {seat}, but {name!r} has only {scenario.size}"
            )
        # What was tuned or solved for one market is made again for another.
        is_remade = others_name and describe(scenario) != describe(own)
        rest = without_teammates(
            build(others_name if is_remade else copy.deepcopy(others), scenario)
        )
        beside = others_name or getattr(others, "__name__", type(others).__name__)
        return MixedTeam(Decentralised(policy, seat), seat, rest, str(beside))

    def _check_features(self, features: tuple[str, ...]) -> None:
        if odd := sorted(set(features) ^ set(self._features)):
            raise NotApplicable(
                f"this model's features and the market's differ in {', '.join(odd)}"
            )

    def reset(self, setup: Setup) -> None:
        self._check_features(setup.observation_names)
        members, own = setup.budgets.shape[1], self._scenario.size
        if self._joins_rows and members < own and setup.member is not None:
            raise NotApplicable("an agency acts for all members at once, so it cannot play one")
        if self._knows_members and setup.member is None and members != own:
            raise NotApplicable(f"this model was made for {own} members, not {members}")
        member = setup.member
        self._members = slice(None) if member is None else slice(member, member + 1)
        several = len(self._predictors) > 1
        self._playing = self._predictors[self._members] if several else self._predictors
        self._states: list[Any] = [None] * len(self._playing)

    def act(self, observations: FloatArray, info: Info) -> FloatArray:
        for normaliser in self._normalisers:
            observations = normaliser.apply(observations, self._members)
        parts = np.split(observations, len(self._playing), axis=1)
        return np.concatenate([self._predict(at, part) for at, part in enumerate(parts)], axis=1)

    def _predict(self, at: int, observations: FloatArray) -> FloatArray:
        episodes, members, _ = observations.shape
        predictor, action = self._playing[at], self._encoding.shape
        shape = episodes * members, *action
        if self._joins_rows:
            shape = episodes, members * int(np.prod(action))
        rows = observations.reshape(shape[0], -1)
        actions, self._states[at] = predictor(rows, self._states[at])
        actions = as_actions(actions, shape, f"the actions of {predictor.name}")
        return actions.reshape(episodes, members, *action)


def _market_note(own: Scenario, played: Scenario) -> str:
    if own.trace and played.trace and np.array_equal(own.trace.values, played.trace.values):
        trained_up_to = own.trace.starts[own.trace.episodes(False).stop]
        if played.trace.starts[played.trace.episodes(True).start] < trained_up_to:
            return ", trained on the very trace it plays"
    if fingerprint(played) != fingerprint(own):
        return f", trained on another market ({own.name})"
    return ""
