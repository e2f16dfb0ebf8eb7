"""What a training run needs of a learner: to train up to a checkpoint, be saved and be restored."""

import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from copace.agents.inference.network import Network
from copace.agents.random_state import keep_random_state
from copace.agents.training.config import TrainConfig
from copace.envs import limits
from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError
from copace.envs.interfaces.vector import CoalitionVectorEnv

_MIN_ANNEALING = 0.02
_MAX_ROLLOUT_ROWS = 20_000_000


@contextmanager
def isolated_global_state() -> Iterator[None]:
    """Run torch on one thread, then restore its thread count and all global random generators."""
    num_threads = torch.get_num_threads()
    torch.set_num_threads(1)  # Faster for networks this small, and the same on any core count.
    try:
        with keep_random_state():
            yield
    finally:
        torch.set_num_threads(num_threads)


def env_seeds(config: TrainConfig) -> list[int]:
    """Return each environment's seed. A group of `twins` shares one, and so its auctions."""
    return [(config.seed << 32) + index // config.twins for index in range(config.copies)]


def annealing_factor(steps_done: int, config: TrainConfig) -> float:
    """Return the share of the initial learning rate to use, which falls linearly from 1."""
    return max(1 - steps_done / config.steps, _MIN_ANNEALING)


def steps_per_episode(envs: CoalitionVectorEnv) -> int:
    """Return the number of steps in one episode of `envs`."""
    return -(-envs.scenario.horizon // envs.options.rounds_per_step)


def export_network(
    modules: Iterable[Any], mean: FloatArray, std: FloatArray, **fields: Any
) -> Network:
    """Return a NumPy copy of the linear layers among `modules`. `fields` go to `Network`."""
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    return Network(
        mean=mean.astype(np.float32),
        std=std.astype(np.float32),
        weights=tuple(layer.weight.detach().numpy().copy() for layer in layers),
        biases=tuple(layer.bias.detach().numpy().copy() for layer in layers),
        **fields,
    )


class Learner:
    """The base of the algorithms. A step here is one decision of the network, as in `steps`.

    Attributes:
        steps_per_rollout: Training stops only at multiples of this.
        warmup_steps: Steps that are played before training, and not counted in `steps_done`.
        steps_done: The steps trained so far.
        environment_seconds: The time spent inside the environment. The caller may reset it.
        cost_price: Under a soft budget, the members' mean Lagrange multiplier.
    """

    steps_per_rollout: int
    warmup_steps = 0
    max_rollout_length = limits.HORIZON

    def __init__(self, log_folder: Path) -> None:
        self.logger = Logger(None, [TensorBoardOutputFormat(str(log_folder))])
        self.steps_done = 0
        self.environment_seconds = 0.0
        self.cost_price = 0.0

    @classmethod
    def rollout_length(cls, envs: CoalitionVectorEnv) -> int:
        """Return the steps of each environment in a rollout: a whole episode, if it fits.

        Raises:
            InputError: If the rollout would take too much memory.
        """
        length = max(min(steps_per_episode(envs), cls.max_rollout_length), 2)
        rows = envs.num_envs * envs.game.size * length
        limits.check_count("copies × members × steps an episode", rows, _MAX_ROLLOUT_ROWS)
        return length

    def train_until(self, steps: int, on_step: Callable[[int], None]) -> None:
        """Train until `steps_done` reaches `steps`, calling `on_step(steps_done)` along the way.

        The result depends only on what a checkpoint holds, so a resumed run equals an unbroken one.
        """
        raise NotImplementedError

    def network(self) -> Network:
        """Return a NumPy copy of the actor as it is now."""
        raise NotImplementedError

    def state_dict(self) -> dict[str, Any]:
        """Return the tensors of the networks and optimisers."""
        raise NotImplementedError

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        raise NotImplementedError

    def numpy_state(self) -> dict[str, tuple[Any, str]]:
        """Return where the numbers and NumPy arrays to save are: {key: (object, attribute)}."""
        raise NotImplementedError

    def log(self, scalars: Mapping[str, float], step: int | None = None) -> None:
        """Write scalars to TensorBoard, at `step` or else at `steps_done`."""
        for tag, value in scalars.items():
            self.logger.record(tag, value)
        self.logger.dump(self.steps_done if step is None else step)

    def close(self) -> None:
        """Close the TensorBoard file."""
        self.logger.close()

    def checkpoint(self, extra: dict[str, Any]) -> bytes:
        """Return a checkpoint with `extra` in it. It holds tensors and plain data, and no code."""
        arrays = {
            key: torch.from_numpy(np.array(getattr(owner, attribute)))
            for key, (owner, attribute) in self.numpy_state().items()
        }
        buffer = io.BytesIO()
        torch.save(self.state_dict() | {"loose": arrays, "extra": extra}, buffer)
        return buffer.getvalue()

    def restore(self, path: Path) -> dict[str, Any]:
        """Load a checkpoint file, and return its `extra`."""
        try:
            state = torch.load(path, weights_only=True)
            self.load_state_dict(state)
            for key, (owner, attribute) in self.numpy_state().items():
                array = state["loose"][key].numpy()
                setattr(owner, attribute, array if array.ndim else array.item())
            return state["extra"]
        except (pickle.UnpicklingError, RuntimeError, LookupError, ValueError, EOFError, OSError):
            raise InputError(
                f"{path}: is damaged, or holds more than tensors and plain data"
            ) from None


def seed_after(steps_done: int, config: TrainConfig) -> int:
    """Return the seed with which training goes on from the checkpoint at `steps_done`."""
    return int(np.random.SeedSequence([config.seed, steps_done]).generate_state(1)[0])
