"""Users' models as frozen functions from rows of observations to deterministic actions.

torch and Stable-Baselines3 are imported only for a model that needs them.
"""

import copy
import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box

from copace.agents.copies.copier import FOR_SNAPSHOTS, Actions, Copier, Mould, thaw
from copace.agents.copies.reachable import Reachable
from copace.agents.random_state import is_instance, keep_random_state
from copace.envs.arrays import FloatArray, KeyArray
from copace.envs.errors import InputError

_USE_RECURRENT = "If it has a hidden state, use from_model(model, env, recurrent=True)"
_TensorKey = tuple[int, str]  # The number of a module within a model, and the tensor's name there.


class Predictor:
    """A function of NumPy arrays. After `freeze`, a snapshot of it, which training leaves alone.

    Args:
        model: The function.
        name: What labels and errors call it.
        recurrent: Whether it takes a hidden state too, and returns (actions, state).

    Attributes:
        is_private: Whether its copies are known to have nothing in common with the user's model.
        doubt: Why they could not be checked, or "".
    """

    def __init__(self, model: Any, name: str, recurrent: bool = False) -> None:
        self._model = model
        self._snapshot: Mould | None = None
        self.name = name
        self._recurrent = recurrent
        self._memory: set[_TensorKey] | None = None  # The buffers that play changes, if known.
        self._after_reset: dict[_TensorKey, Any] = {}
        self.is_private = False
        self.doubt = ""

    def __getstate__(self) -> dict[str, Any]:
        # Every copy comes from the snapshot: an unpickled VecNormalize cannot be pickled again.
        return vars(self) | {"_model": None if self._snapshot else self._model, "_after_reset": {}}

    @property
    def model(self) -> Any:
        if self._model is None and self._snapshot:
            self._model = thaw(self._snapshot)
        return self._model

    def freeze(self, play: Callable[["Predictor"], Actions]) -> None:
        """Take the snapshot, whose copies must act as the model does in `play`."""
        changed: list[set[_TensorKey]] = []

        def play_model(model: Any) -> Actions:
            predictor = copy.copy(self)
            predictor._model = model
            actions = play(predictor)
            if before := predictor._after_reset:
                after = _tensors(model, "named_buffers").items()
                changed.append({key for key, now in after if not _is_same(now, before.get(key))})
            return actions

        copier = Copier(self._model, play_model, FOR_SNAPSHOTS)
        self._memory = changed[0] if changed else None
        self.doubt = copier.doubt
        self.is_private = bool(copier.mould) and not copier.shared
        if copier.mould:
            self._snapshot, self._model = copier.mould, None
        if not self.is_private:
            reason = (
                f"its {', '.join(copier.shared)} stays shared" if copier.mould else copier.failure
            )
            warnings.warn(
                f"from_model cannot copy this model, as {reason}, so further training will change "
                "the policy too",
                stacklevel=4,
            )

    def reset(self, seeds: KeyArray) -> None:
        """Clear any memory that the model keeps in itself, before a batch of episodes.

        The model is copied afresh. Then its `reset()` is called, if it has one, since it may have
        been in mid-episode when the snapshot was made.
        """
        if self._snapshot:
            self._model = thaw(self._snapshot, seeds)
        for reset in _find_resets(self.model):
            if accepts(reset):
                self._call_reset(reset)
            elif not self._recurrent:
                warnings.warn(
                    f"{self.name}'s reset() needs arguments, so it is not called, and each episode "
                    f"starts from the memory that the model had in from_model. {_USE_RECURRENT}",
                    stacklevel=2,
                )

    def _call_reset(self, reset: Callable[[], object]) -> None:
        """Some draw new weights, or forget statistics. Only what play changes is memory."""
        buffers = _tensors(self.model, "named_buffers")
        memory = buffers.keys() if self._memory is None else self._memory
        learned = _tensors(self.model, "named_parameters")
        learned |= {key: buffers[key] for key in buffers.keys() - memory}
        saved = {key: tensor.detach().clone() for key, tensor in learned.items()}
        with keep_random_state(), sys.modules["torch"].no_grad() if saved else nullcontext():
            reset()
        buffers = _tensors(self.model, "named_buffers")
        for key, tensor in (_tensors(self.model, "named_parameters") | buffers).items():
            if key in saved:
                tensor.data = saved[key]
        self._after_reset = {key: tensor.detach().clone() for key, tensor in buffers.items()}

    def predict(self, rows: FloatArray, state: Any) -> tuple[Any, Any]:
        """Return the actions for observations shaped (rows, features), and the next state.

        `state` is a recurrent model's hidden state, and None when episodes start.
        """
        arguments = (rows, state) if self._recurrent else (rows,)
        try:
            output = self.model(*arguments)
        except TypeError:
            self._check_arguments()
            raise
        is_pair = isinstance(output, tuple | list) and len(output) == 2
        if self._recurrent:
            if not is_pair:
                raise InputError(
                    f"with recurrent=True, {self.name} must return (actions, state), not a "
                    f"{type(output).__name__}"
                )
            return output[0], output[1]
        # A pair may also be the actions of two rows.
        if is_pair and isinstance(output, tuple) and (len(rows) != 2 or _is_ragged(output)):
            raise InputError(
                f"{self.name} returns a tuple, not actions alone. {_USE_RECURRENT}; otherwise "
                "give a function that takes the actions from the tuple"
            )
        return output, None

    def _check_arguments(self) -> None:
        """Explain a TypeError that came from the number of arguments, and not from inside."""
        arguments = ("rows", "state") if self._recurrent else ("rows",)
        if accepts(getattr(self.model, "forward", self.model), *arguments):
            return
        advice = (
            "Leave out recurrent=True if it has no state" if self._recurrent else _USE_RECURRENT
        )
        raise InputError(f"{self.name} cannot be called with ({', '.join(arguments)}). {advice}")


class ModulePredictor(Predictor):
    """A snapshot of a torch module, which is played in eval mode and without gradients."""

    def predict(self, rows: Any, state: Any) -> tuple[Any, Any]:
        """Return the actions as an array, and the next state as the module gave it."""
        import torch

        inputs: Any = torch.tensor(rows)
        weights = next(self.model.parameters(), None)
        if weights is not None:
            inputs = inputs.to(weights)
        training = [layer for layer in self.model.modules() if layer.training]
        if training:
            self.model.eval()
        try:
            with torch.no_grad():
                actions, state = super().predict(inputs, state)
        finally:
            if not self.is_private:  # The user may be training it.
                for layer in training:
                    layer.training = True
        if not isinstance(actions, torch.Tensor):
            raise InputError(
                f"{self.name} returns a {type(actions).__name__}, not a tensor of actions: give "
                f"from_model a function that takes the actions from it. {_USE_RECURRENT}"
            )
        return actions.cpu().numpy(), state


class SB3Predictor(Predictor):
    """A snapshot of a Stable-Baselines3 policy.

    Args:
        policy: The policy, without its algorithm.
        name: What labels and errors call it.
        needs_normalising: Whether it is known to have been trained on normalised observations.
        num_timesteps: How long it is known to have been trained for.
    """

    def __init__(
        self, policy: Any, name: str, needs_normalising: bool = False, num_timesteps: int = 0
    ) -> None:
        super().__init__(policy, name)
        self.needs_normalising = needs_normalising
        self.num_timesteps = num_timesteps

    def reset(self, seeds: KeyArray) -> None:
        """Do nothing, as all of such a policy's memory is in the state that it returns."""

    def predict(self, rows: FloatArray, state: Any) -> tuple[Any, Any]:
        """Return the deterministic actions, and a recurrent policy's next state."""
        return self.model.predict(rows, state, deterministic=True)


def accepts(function: Any, *arguments: Any) -> bool:
    """Return whether a function can be called with these arguments, or may be, if unknown."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*arguments)
    except TypeError:
        return False
    return True


def _find_resets(model: Any) -> list[Any]:
    """The `reset` of a model or of a method's object, or failing that, those of its layers."""
    owner: Any = model.__self__ if inspect.ismethod(model) else model
    if callable(getattr(owner, "reset", None)):
        return [owner.reset]
    layers = owner.children() if is_instance(owner, "torch.nn", "Module") else ()
    return [reset for layer in layers for reset in _find_resets(layer)]


def _tensors(model: Any, kind: str) -> dict[_TensorKey, Any]:
    """Return the "named_parameters" or "named_buffers" of every torch module within a model."""
    parts = Reachable(model).objects.values() if "torch" in sys.modules else ()
    modules = [part for part in parts if is_instance(part, "torch.nn", "Module")]
    return {
        (number, name): tensor
        for number, module in enumerate(modules)
        for name, tensor in getattr(module, kind)(recurse=False)
    }


def _is_same(tensor: Any, other: Any) -> bool:
    return other is not None and tensor.equal(other)


def _is_ragged(pair: tuple[Any, Any]) -> bool:
    first, second = pair
    return second is None or getattr(first, "shape", ()) != getattr(second, "shape", ())


def is_sb3_model(model: Any) -> bool:
    """Return whether this is a Stable-Baselines3 algorithm, such as a `PPO`."""
    return is_instance(model, "stable_baselines3.common.base_class", "BaseAlgorithm")


def make_predictor(model: Any, recurrent: bool) -> Predictor:
    """Return the predictor for one model of any kind that `from_model` takes."""
    named = model.func if isinstance(model, functools.partial) else model
    name = getattr(named, "__name__", type(named).__name__)
    if isinstance(model, str | os.PathLike):
        return _load_zip(Path(model).expanduser())
    if is_sb3_model(model):
        normaliser = model.get_vec_normalize_env()
        is_normalised = normaliser.norm_obs if normaliser else _saw_normalised(vars(model))
        return SB3Predictor(model.policy, name, is_normalised, model.num_timesteps)
    if is_instance(model, "stable_baselines3.common.policies", "BasePolicy"):
        return SB3Predictor(model, name)
    if is_instance(model, "torch.nn", "Module"):
        return ModulePredictor(model, name, recurrent)
    if callable(model) and not isinstance(model, type):
        return Predictor(model, name, recurrent)
    raise InputError(
        "from_model takes a run folder, a Stable-Baselines3 model or its zip, a torch module or a "
        f"function, not {type(model).__name__}"
    )


def _saw_normalised(attributes: dict[str, Any]) -> bool:
    """From an SB3 model's attributes. VecNormalize keeps the space, but its outputs leave it."""
    space = attributes["observation_space"]
    last_observations = attributes.get("_last_obs")
    if not isinstance(space, Box) or last_observations is None:
        return False
    is_outside = (last_observations < space.low) | (last_observations > space.high)
    return not space.is_bounded() or bool(is_outside.any())


def _load_zip(path: Path) -> SB3Predictor:
    """Only the policy, since a zip does not say which algorithm saved it."""
    if path.suffix.lower() != ".zip":
        raise InputError(
            f"{path}: from_model loads only a run folder, or a file whose name ends in .zip. "
            "Load other weights into your module, and pass the module. Loading a zip runs the "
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
        attributes = data or {}
        policy_class = attributes["policy_class"]
        settings = dict(attributes["policy_kwargs"])
        if attributes.get("use_sde"):
            settings["use_sde"] = True
        if not policy_class.__module__.startswith("sb3_contrib.ars"):  # It has no optimiser.
            settings["lr_schedule"] = lambda _: 0.0
        spaces = (attributes["observation_space"], attributes["action_space"])
        with torch.random.fork_rng(devices=[]):  # The caller's random state stays as it was.
            policy = policy_class(*spaces, **settings)
        policy.load_state_dict(weights["policy"])
    except Exception as error:  # Whatever a damaged pickle raises.
        raise InputError(
            f"{path}: cannot be loaded as a Stable-Baselines3 model ({error!r})"
        ) from None
    num_timesteps = attributes.get("num_timesteps", 0)
    return SB3Predictor(policy, path.stem, _saw_normalised(attributes), num_timesteps)
