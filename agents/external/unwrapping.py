"""Looking through other libraries' wrappers, for our environment and what they do to its view.

Wrappers are known by library and exact class name, so none of those libraries is imported, and a
subclass, which may do anything, is not taken for its parent.
"""

import re
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.interfaces.base import EnvBase
from copace.envs.scenarios.scenario import describe

# They change no observation, and no action in a way that the environment would not.
_HARMLESS = {
    "copace": "AgencyEnv SB3VecEnv SeatEnv TianshouVectorEnv _TurnByTurn",
    "gymnasium": "Autoreset ClipAction ClipReward DictInfoToList HumanRendering NormalizeReward "
    "OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection "
    "TransformReward",
    "pettingzoo": "AssertOutOfBoundsWrapper ClipOutOfBoundsWrapper OrderEnforcingWrapper "
    "aec_to_parallel_wrapper parallel_to_aec_wrapper",
    "stable_baselines3": "Monitor VecCheckNan VecMonitor VecVideoRecorder",
    "supersuit": "MarkovVectorEnv SB3VecEnvWrapper",
}
_COPIES = ("gymnasium.SyncVectorEnv", "stable_baselines3.DummyVecEnv", "supersuit.ConcatVecEnv")
_VEC_NORMALIZE = "stable_baselines3.VecNormalize"
# Where one library or another keeps what it wraps.
_INSIDES = ("venv", "env", "aec_env", "par_env", "batch", "envs", "vec_envs")


class Normaliser(NamedTuple):
    """A wrapper's running statistics, frozen. Both arrays are (1 or members, features)."""

    mean: FloatArray
    deviation: FloatArray
    clip: float
    has_seen_data: bool

    def apply(self, observations: FloatArray, members: slice) -> FloatArray:
        rows = members if len(self.mean) > 1 else slice(None)
        scaled = (observations - self.mean[rows]) / self.deviation[rows]
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class Unwrapped(NamedTuple):
    form: Any  # A parallel or a vector environment.
    normalisers: tuple[Normaliser, ...] = ()  # The innermost first.


def unwrap(env: Any) -> Unwrapped:
    """Refuses, by name, a wrapper whose effect on a model cannot be reproduced."""
    library, name = type(env).__module__.partition(".")[0], type(env).__name__
    kind = f"{library}.{name}"
    if isinstance(env, EnvBase) and library == "copace":
        return Unwrapped(env)
    if kind == "stable_baselines3.SubprocVecEnv":
        return _in_other_processes(env, env.env_method)
    if kind == "gymnasium.AsyncVectorEnv":
        return _in_other_processes(env, env.call)
    inside = next((vars(env)[key] for key in _INSIDES if key in getattr(env, "__dict__", ())), None)
    if kind in _COPIES:
        return _one_of([unwrap(one) for one in inside or ()], name)
    if kind in (_VEC_NORMALIZE, "gymnasium.NormalizeObservation"):
        form, inner = unwrap(inside)
        if kind == _VEC_NORMALIZE and not env.norm_obs:
            return Unwrapped(form, inner)
        clip = env.clip_obs if kind == _VEC_NORMALIZE else np.inf
        running, shape = env.obs_rms, (-1, len(form.observation_names))
        deviation = np.sqrt(running.var + env.epsilon).reshape(shape)
        own = Normaliser(running.mean.reshape(shape).copy(), deviation, clip, running.count >= 1)
        return Unwrapped(form, (*inner, own))
    if name in _HARMLESS.get(library, "").split() or _only_changes_rewards(env):
        return unwrap(inside)
    if inside is None and not isinstance(env, EnvBase):
        raise InputError(f"from_model needs one of copace's environments, not {name}")
    raise _cannot_reproduce(name)


def _only_changes_rewards(env: Any) -> bool:
    return any(
        isinstance(env, base) and (type(env).step, type(env).reset) == (base.step, base.reset)
        for base in (gymnasium.RewardWrapper, gymnasium.vector.VectorRewardWrapper)
    )


def _cannot_reproduce(name: str, where: str = "") -> InputError:
    return InputError(
        f"from_model cannot reproduce what {name} does{where}. Give the environment inside it, "
        "and a function that does the same to observations and actions around the model"
    )


def _in_other_processes(env: Any, call: Any) -> Unwrapped:
    """Only the wrappers' names can be read from here."""
    owner = type(env).__name__
    if env.closed:
        raise InputError(f"this {owner} is closed, so its environments cannot be read")
    harmless = " ".join(_HARMLESS.values()).split()
    for description in call("__str__"):
        for name in re.findall(r"<(\w+)(?=[<,]| instance)", description):
            if name not in harmless:
                raise _cannot_reproduce(name, f" inside {owner}")
    return _one_of([unwrap(form) for form in env.get_attr("batch")], owner)


def _one_of(copies: list[Unwrapped], owner: str) -> Unwrapped:
    def traits(one: Unwrapped) -> dict[str, Any]:
        form, statistics = one.form, [[np.ravel(x).tolist() for x in n] for n in one.normalisers]
        others = getattr(form, "others_name", None) or type(getattr(form, "others", None))
        return {
            "options": form.options,
            "markets": describe(form.scenario),
            "splits": form.split,
            "seats": (getattr(form, "seat", None), others),
            "statistics in NormalizeObservation": statistics,
        }

    first, *rest = map(traits, copies)
    for trait in first:
        if any(other[trait] != first[trait] for other in rest):
            raise InputError(
                f"the copies in {owner} have different {trait}: give from_model one of them"
            )
    return copies[0]
