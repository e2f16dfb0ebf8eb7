"""What a training run needs of a learner: to train in stretches, and be saved and restored."""

import io
import pickle
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from copace.agents.inference.network import Network
from copace.agents.training.config import TrainSettings
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError


@contextmanager
def borrowed_globals() -> Iterator[None]:
    """Training seeds the global generators and sets torch's threads. The caller gets them back."""
    states, threads = (random.getstate(), np.random.get_state()), torch.get_num_threads()
    torch.set_num_threads(1)  # Faster for networks this small, and the same on any core count.
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(states[0])
        np.random.set_state(states[1])


def twin_seeds(settings: TrainSettings) -> list[int]:
    """One for each copy. Twins share a seed, and so their auctions."""
    return [(settings.seed << 32) + copy // settings.twins for copy in range(settings.copies)]


class Learner:
    rollout_steps: int
    steps_done: int
    environment_seconds = 0.0
    cost_price = 0.0

    def __init__(self, settings: TrainSettings, log_folder: Path) -> None:
        self.settings = settings
        self.logger = Logger(None, [TensorBoardOutputFormat(str(log_folder))])

    def train_until(self, steps: int, on_step: Callable[[int], None]) -> None:
        """Each stretch depends only on the saved state, so a resumed run equals an unbroken one."""
        raise NotImplementedError

    def network(self) -> Network:
        raise NotImplementedError

    def state(self) -> dict[str, Any]:
        """Its tensors, for `load`."""
        raise NotImplementedError

    def load(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def loose_state(self) -> dict[str, tuple[Any, str]]:
        """Its numbers and arrays: by name, an object and its attribute."""
        raise NotImplementedError

    def stretch_seed(self, steps_done: int) -> int:
        return int(np.random.SeedSequence([self.settings.seed, steps_done]).generate_state(1)[0])

    @staticmethod
    def as_network(
        modules: Iterable[Any], mean: FloatArray, std: FloatArray, **kind: Any
    ) -> Network:
        layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
        return Network(
            mean.astype(np.float32),
            std.astype(np.float32),
            tuple(layer.weight.detach().numpy().copy() for layer in layers),
            tuple(layer.bias.detach().numpy().copy() for layer in layers),
            **kind,
        )

    def log(self, figures: dict[str, float]) -> None:
        for name, figure in figures.items():
            self.logger.record(name, figure)
        self.logger.dump(self.steps_done)

    def close(self) -> None:
        self.logger.close()

    def checkpoint(self, extra: dict[str, Any]) -> bytes:
        """Tensors and plain data only, so that it loads without running anything."""
        loose = {
            name: torch.from_numpy(np.array(getattr(*place)))
            for name, place in self.loose_state().items()
        }
        buffer = io.BytesIO()
        torch.save(self.state() | {"loose": loose, "extra": extra}, buffer)
        return buffer.getvalue()

    def restore(self, path: Path) -> dict[str, Any]:
        """Returns the checkpoint's `extra`."""
        try:
            state = torch.load(path, weights_only=True)
            self.load(state)
            for name, (owner, attribute) in self.loose_state().items():
                array = state["loose"][name].numpy()
                setattr(owner, attribute, array if array.ndim else array.item())
            return state["extra"]
        except (pickle.UnpicklingError, RuntimeError, LookupError, ValueError, EOFError, OSError):
            raise InputError(
                f"{path}: is damaged, or holds more than tensors and plain data"
            ) from None
