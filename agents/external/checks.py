"""Checks that a user's model is played in the environment that it was trained in."""

import inspect
import warnings
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from copace.agents.external.predictors import Predictor, SB3Predictor
from copace.agents.external.unwrapping import Normaliser, Unwrapped, unwrap
from copace.agents.policy import differing_options
from copace.envs.core.actions import ActionEncoding
from copace.envs.errors import InputError

# Between two sets of statistics, in standard deviations of a feature.
_NEGLIGIBLE_SHIFT = 0.01
_LARGEST_SHIFT = 0.25
_GIVE_STATISTICS = "give it with its wrappers, or with VecNormalize.load(file, envs)"


def check_model(predictor: Predictor, unwrapped: Unwrapped, held_env: Any) -> None:
    """Refuse a model that does not fit an environment, and warn if that is in doubt.

    Args:
        predictor: The model.
        unwrapped: The environment that it is to be played as in.
        held_env: The environment that the model still holds, or None.

    Raises:
        InputError: If the spaces differ, the normalisation is missing or is not the model's, or
            the model takes action masks.
    """
    _check_statistics(predictor, unwrapped, is_held=held_env is not None)
    if isinstance(predictor, SB3Predictor):
        _refuse_masked(predictor)
        _check_spaces(predictor, unwrapped)
    if held_env is not None:
        _compare_with_training_env(predictor.name, held_env, unwrapped)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)  # The caller of from_model.


def _check_statistics(predictor: Predictor, unwrapped: Unwrapped, is_held: bool) -> None:
    normalisers = unwrapped.normalisers
    count = max((normaliser.num_observations for normaliser in normalisers), default=0)
    is_unused = count < 1 or normalisers[0].was_only_reset
    if not isinstance(predictor, SB3Predictor) or not predictor.needs_normalising:
        if normalisers and is_unused:
            _warn(
                "this environment normalises observations, but has never been stepped. If "
                f"{predictor.name} was trained in another, {_GIVE_STATISTICS}"
            )
    elif normalisers and count < 1 and not predictor.num_timesteps:
        raise InputError("this environment's normaliser has seen nothing yet: call reset() first")
    elif count < 1 or (is_unused and predictor.num_timesteps):
        raise InputError(
            f"{predictor.name} was trained on normalised observations, but this environment has "
            f"no statistics for them: {_GIVE_STATISTICS}"
        )
    # One observation may be a row for each member, and so that many of SB3's timesteps.
    elif not is_held and 2 * count * unwrapped.env.game.size < predictor.num_timesteps:
        _warn(
            f"{predictor.name} was trained for {predictor.num_timesteps:,} steps, but this "
            f"environment's statistics come from {count:,.0f} observations. If they are not "
            f"those of its training, {_GIVE_STATISTICS}"
        )


def _refuse_masked(predictor: SB3Predictor) -> None:
    """Masks come from the user's wrapper, and without them it plays actions that it never tried."""
    if "action_masks" in inspect.signature(predictor.model.predict).parameters:
        raise InputError(
            f"{predictor.name} takes action masks, which from_model cannot reproduce. Give a "
            "function instead: lambda rows: model.policy.predict(rows, deterministic=True, "
            "action_masks=your_masks(rows))[0]"
        )


def _check_spaces(predictor: SB3Predictor, unwrapped: Unwrapped) -> None:
    env = unwrapped.env
    encoding = ActionEncoding(env.options, env.scenario.top_value)
    if unwrapped.env.learner == "agency":
        env_shape = (env.game.size * len(env.observation_names),)
        env_space = encoding.space(env.game.size)
    else:
        env_shape = (len(env.observation_names),)
        env_space = encoding.space()

    model_shape = predictor.model.observation_space.shape
    if model_shape != env_shape:
        raise InputError(
            f"{predictor.name} takes observations of shape {model_shape}, but this "
            f"environment's are {env_shape}: give the one that it was trained in"
        )
    model_space = predictor.model.action_space
    if isinstance(model_space, Box) and isinstance(env_space, Box):
        model_bounds = np.ravel([model_space.low, model_space.high])
        env_bounds = np.ravel([env_space.low, env_space.high])
        # ClipAction shows a model an unbounded space.
        fits = model_bounds.size == env_bounds.size and (
            not model_space.is_bounded() or np.allclose(model_bounds, env_bounds)
        )
    else:
        fits = model_space == env_space
    if not fits:
        raise InputError(
            f"{predictor.name} acts in {model_space}, but this environment takes {env_space}: "
            "give the one that it was trained in"
        )


def _compare_with_training_env(name: str, training_env: Any, unwrapped: Unwrapped) -> None:
    as_given = "it will be played as in the environment given"
    try:
        training = unwrap(training_env)
    except InputError as error:
        _warn(
            f"from_model cannot check the model's own environment against this one ({error}); "
            f"{as_given}"
        )
        return
    differences = differing_options(training.env.options, unwrapped.env.options)
    if len(training.normalisers) != len(unwrapped.normalisers):
        differences.append("normalisation" if training.normalisers else "no normalisation")
    else:
        shift = max(map(_shift, training.normalisers, unwrapped.normalisers), default=0)
        if shift > _LARGEST_SHIFT:
            raise InputError(
                f"{name} was trained on normalised observations, with other statistics than this "
                "environment's: give the one that it holds, model.get_env()"
            )
        if shift > _NEGLIGIBLE_SHIFT:
            differences.append("slightly different normalisation statistics")
    if differences:
        _warn(
            f"the model was trained with {', '.join(differences)}, unlike this environment; "
            f"{as_given}"
        )


def _shift(held: Normaliser, other: Normaliser) -> float:
    """How far the other statistics move an observation within a deviation of the mean, at most."""
    if (
        held.num_observations < 1
        or held.was_only_reset
        or held.mean.shape[1] != other.mean.shape[1]
    ):
        return 0.0  # A loaded model was given a new wrapper, which says nothing of its training.
    # A feature that hardly varies is near 0 under both, whatever the ratio of the deviations.
    scale = np.maximum(other.std, 0.01)
    return float(np.max((np.abs(held.mean - other.mean) + np.abs(held.std - other.std)) / scale))
