"""The random generators of a user's code: keeping them as they are, and seeding copies."""

import hashlib
import pickle
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from copace.envs.arrays import KeyArray


@contextmanager
def keep_random_state() -> Iterator[None]:
    """Put the global generators of Python, NumPy and torch back as they were."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())
        if torch := sys.modules.get("torch"):
            devices = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            stack.enter_context(torch.random.fork_rng(devices))
        yield


def is_instance(value: Any, module: str, name: str) -> bool:
    """Return whether a value is of a library's class, without importing the library."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_generator(value: Any) -> bool:
    """Return whether a value is a random generator of Python, NumPy or torch."""
    kinds = random.Random, np.random.Generator, np.random.RandomState
    return isinstance(value, kinds) or is_instance(value, "torch", "Generator")


def global_generators() -> list[Any]:
    """Return those behind `random`, `np.random` and, if it is loaded, `torch`."""
    functions: Any = random.seed, np.random.get_state
    torch = [sys.modules["torch"].default_generator] if "torch" in sys.modules else []
    return [function.__self__ for function in functions] + torch


def read_generator(generator: Any) -> bytes:
    """Return a generator's state."""
    if isinstance(generator, np.random.Generator):
        return pickle.dumps(generator.bit_generator.state)
    state: Any = (
        generator.getstate() if isinstance(generator, random.Random) else generator.get_state()
    )
    return pickle.dumps(state.numpy() if is_instance(state, "torch", "Tensor") else state)


def write_generator(generator: Any, saved: bytes) -> None:
    """Give a generator a state from `read_generator`."""
    state = pickle.loads(saved)
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        is_torch = is_instance(generator, "torch", "Generator")
        generator.set_state(sys.modules["torch"].from_numpy(state) if is_torch else state)


def seed_generator(generator: Any, seed: int) -> None:
    """Start a generator again, from a seed below 2**64."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif isinstance(generator, np.random.RandomState):
        generator.seed(divmod(seed, 2**32))
    else:
        getattr(generator, "manual_seed", generator.seed)(seed)


def reseed(generator: Any, seeds: KeyArray) -> None:
    """Seed a generator from its own draws and `seeds`, so that no two copies of it draw alike."""
    if is_instance(generator, "torch", "Generator"):
        own = generator.get_state().numpy().tobytes()
    else:
        own = (
            generator.randbytes(16) if isinstance(generator, random.Random) else generator.bytes(16)
        )
    seed_generator(generator, int.from_bytes(hashlib.sha256(own + seeds.tobytes()).digest()[:8]))
