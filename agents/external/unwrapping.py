"""Looking through other libraries' wrappers, to find our environment and any normalisation.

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
    "copace": "AgencyEnv SB3VecEnv SeatEnv TianshouVectorEnv TupleEnv _TurnByTurn",
    "gymnasium": "Autoreset ClipAction ClipReward DictInfoToList HumanRendering NormalizeReward "
    "OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection "
    "TransformReward",
    "jaxmarl": "LogWrapper MPELogWrapper",
    "pettingzoo": "AssertOutOfBoundsWrapper ClipOutOfBoundsWrapper OrderEnforcingWrapper "
    "aec_to_parallel_wrapper parallel_to_aec_wrapper",
    "stable_baselines3": "Monitor VecCheckNan VecMonitor VecVideoRecorder",
    "supersuit": "MarkovVectorEnv SB3VecEnvWrapper",
}
_VECTORISERS = (
    "gymnasium.SyncVectorEnv",
    "stable_baselines3.DummyVecEnv",
    "supersuit.ConcatVecEnv",
)
_VEC_NORMALIZE = "stable_baselines3.VecNormalize"
_PRIOR_COUNT = 1e-4
# The attributes in which one library or another keeps what it wraps.
_INNER_ATTRIBUTES = ("venv", "env", "aec_env", "par_env", "batch", "envs", "vec_envs", "_env")


class Normaliser(NamedTuple):
    """A wrapper's running statistics, frozen. Both arrays are (1 or members, features)."""

    mean: FloatArray
    std: FloatArray
    clip: float
    num_observations: float  # Behind the statistics.
    was_only_reset: bool  # They come from episodes' first steps alone.

    def apply(self, observations: FloatArray, members: slice) -> FloatArray:
        """Normalise observations shaped (episodes, members, features), which are of `members`."""
        rows = members if len(self.mean) > 1 else slice(None)
        scaled = (observations - self.mean[rows]) / self.std[rows]
        return np.clip(scaled, -self.clip, self.clip).astype(np.float32)


class Unwrapped(NamedTuple):
    """One of our environments, and the normalisers that were around it."""

    env: Any  # A parallel or a vector environment.
    normalisers: tuple[Normaliser, ...] = ()  # The innermost first.


def unwrap(env: Any) -> Unwrapped:
    """Return our environment from inside its wrappers.

    Raises:
        InputError: If a wrapper's effect on a model cannot be reproduced. It names the wrapper.
    """
    library = type(env).__module__.partition(".")[0]
    name = type(env).__name__
    full_name = f"{library}.{name}"
    if isinstance(env, EnvBase) and library == "copace":
        return Unwrapped(env)
    if full_name == "copace.JaxEnv":
        return Unwrapped(env.twin())
    if full_name == "stable_baselines3.SubprocVecEnv":
        return _unwrap_subprocesses(env, env.env_method)
    if full_name == "gymnasium.AsyncVectorEnv":
        return _unwrap_subprocesses(env, env.call)
    attributes = getattr(env, "__dict__", {})
    inner = next((attributes[key] for key in _INNER_ATTRIBUTES if key in attributes), None)
    if full_name in _VECTORISERS:
        return _require_alike([unwrap(sub_env) for sub_env in inner or ()], name)
    if full_name == _VEC_NORMALIZE:
        return _add_normaliser(unwrap(inner), env, env.clip_obs) if env.norm_obs else unwrap(inner)
    if full_name == "gymnasium.NormalizeObservation":
        return _add_normaliser(unwrap(inner), env, np.inf)
    if name in _HARMLESS.get(library, "").split() or _only_changes_rewards(env):
        return unwrap(inner)
    if inner is None and not isinstance(env, EnvBase):
        raise InputError(f"from_model needs one of copace's environments, not {name}")
    raise _cannot_reproduce(name)


def _add_normaliser(inner: Unwrapped, wrapper: Any, clip: float) -> Unwrapped:
    statistics = wrapper.obs_rms
    shape = (-1, len(inner.env.observation_names))
    mean = statistics.mean.reshape(shape).copy()
    # At a reset all the time is left. Both libraries start from a mean of 0, with a tiny count.
    time_left = mean[0, inner.env.observation_names.index("time_left")]
    is_at_start = time_left * statistics.count >= (statistics.count - _PRIOR_COUNT) * (1 - 1e-6)
    has_later_steps = inner.env.options.rounds_per_step < inner.env.scenario.horizon
    normaliser = Normaliser(
        mean=mean,
        std=np.sqrt(statistics.var + wrapper.epsilon).reshape(shape),
        clip=clip,
        num_observations=float(statistics.count),
        was_only_reset=bool(is_at_start and has_later_steps and not inner.normalisers),
    )
    return Unwrapped(inner.env, (*inner.normalisers, normaliser))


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


def _unwrap_subprocesses(env: Any, call_method: Any) -> Unwrapped:
    """Of the wrappers in another process, only the names can be read."""
    vectoriser = type(env).__name__
    if env.closed:
        raise InputError(f"this {vectoriser} is closed, so its environments cannot be read")
    harmless = " ".join(_HARMLESS.values()).split()
    for description in call_method("__str__"):
        for name in re.findall(r"<(\w+)(?=[<,]| instance)", description):
            if name not in harmless:
                raise _cannot_reproduce(name, f" inside {vectoriser}")
    return _require_alike([unwrap(sub_env) for sub_env in env.get_attr("batch")], vectoriser)


def _require_alike(sub_envs: list[Unwrapped], vectoriser: str) -> Unwrapped:
    """Return the first of a vectoriser's environments, if it can stand for them all."""
    first, *rest = map(_traits, sub_envs)
    for trait in first:
        if any(other[trait] != first[trait] for other in rest):
            raise InputError(
                f"the environments in {vectoriser} have different {trait}: give from_model one of "
                "them"
            )
    return sub_envs[0]


def _traits(unwrapped: Unwrapped) -> dict[str, Any]:
    env = unwrapped.env
    statistics = [
        [np.ravel(field).tolist() for field in normaliser] for normaliser in unwrapped.normalisers
    ]
    return {
        "options": env.options,
        "markets": describe(env.scenario),
        "splits": env.split,
        "seats": env.game.describe_seating(),
        "statistics in NormalizeObservation": statistics,
    }
