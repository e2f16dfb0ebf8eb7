"""Users' models as frozen functions from rows of observations to deterministic actions.

torch and Stable-Baselines3 are imported only for a model that needs them.
"""

import os
import sys
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box

from copace.agents.external.snapshot import Snapshot
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError


class Predictor:
    """Of a function. `state` is a recurrent model's memory, and None when an episode starts."""

    def __init__(self, model: Any, name: str, needs_normalising: bool = False) -> None:
        self._snapshot, self.name, self.needs_normalising = Snapshot(model), name, needs_normalising

    @property
    def model(self) -> Any:
        return self._snapshot.model

    def __call__(self, rows: FloatArray, state: Any) -> tuple[Any, Any]:
        return self.model(rows), None


class ModulePredictor(Predictor):
    def __call__(self, rows: FloatArray, state: Any) -> tuple[Any, Any]:
        import torch

        inputs, weights = torch.tensor(rows), next(self.model.parameters(), None)
        with torch.no_grad():
            actions = self.model.eval()(inputs if weights is None else inputs.to(weights))
        if not isinstance(actions, torch.Tensor):
            raise InputError(
                f"{self.name} returns a {type(actions).__name__}, not a tensor of actions: give "
                "from_model a function that takes the actions from it"
            )
        return actions.cpu().numpy(), None


class SB3Predictor(Predictor):
    def __call__(self, rows: FloatArray, state: Any) -> tuple[Any, Any]:
        return self.model.predict(rows, state, deterministic=True)


def is_sb3_model(model: Any) -> bool:
    return _is_a(model, "stable_baselines3.common.base_class", "BaseAlgorithm")


def _is_a(model: Any, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(model, getattr(sys.modules[module], name))


def predictor_of(model: Any) -> Predictor:
    name = getattr(model, "__name__", type(model).__name__)
    if isinstance(model, str | os.PathLike):
        return _load_zip(Path(model).expanduser())
    if is_sb3_model(model):
        normaliser = model.get_vec_normalize_env()
        is_normalised = normaliser.norm_obs if normaliser else _saw_normalised(vars(model))
        return SB3Predictor(model.policy, name, is_normalised)
    if _is_a(model, "stable_baselines3.common.policies", "BasePolicy"):
        return SB3Predictor(model, name)
    if _is_a(model, "torch.nn", "Module"):
        return ModulePredictor(model, name)
    if callable(model) and not isinstance(model, type):
        return Predictor(model, name)
    raise InputError(
        "from_model takes a Stable-Baselines3 model or its zip, a torch module or a function, "
        f"not {name}"
    )


def _saw_normalised(saved: dict[str, Any]) -> bool:
    """From an SB3 model's attributes. VecNormalize leaves the space, but not the numbers in it."""
    space, last = saved["observation_space"], saved.get("_last_obs")
    if not isinstance(space, Box) or last is None:
        return False
    return not space.is_bounded() or bool(((last < space.low) | (last > space.high)).any())


def _load_zip(path: Path) -> SB3Predictor:
    """Only the policy, since a zip does not say which algorithm saved it."""
    if path.suffix.lower() != ".zip":
        raise InputError(
            f"{path}: from_model loads only a file whose name ends in .zip. Loading one runs the "
            "code in it, so name only files that you trust"
        )
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        import torch
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise InputError(f"{path}: loading it needs copace's extra `train`") from None
    try:
        data, weights, _ = load_from_zip_file(path, device="cpu")
        saved = data or {}
        kind, settings = saved["policy_class"], dict(saved["policy_kwargs"])
        settings |= {"use_sde": True} if saved.get("use_sde") else {}
        if not kind.__module__.startswith("sb3_contrib.ars"):  # The one without an optimiser.
            settings["lr_schedule"] = lambda _: 0.0
        with torch.random.fork_rng(devices=[]):  # The caller's random state stays as it was.
            policy = kind(saved["observation_space"], saved["action_space"], **settings)
        policy.load_state_dict(weights["policy"])
    except Exception as error:  # Whatever a damaged pickle raises.
        raise InputError(
            f"{path}: cannot be loaded as a Stable-Baselines3 model ({error!r})"
        ) from None
    return SB3Predictor(policy, path.stem, _saw_normalised(saved))
