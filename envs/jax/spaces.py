"""Spaces whose `sample` takes a key. JaxMARL's Q-learners accept only its own classes."""

import sys
from typing import Any

import gymnasium
import jax
import jax.numpy as jnp


class Discrete:
    """The whole numbers from 0 to `n` - 1."""

    shape = ()
    dtype = jnp.int32

    def __init__(self, n: int) -> None:
        self.n = n

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, (), 0, self.n)

    def contains(self, x: Any) -> jax.Array:
        return jnp.logical_and(x >= 0, x < self.n)


class Box:
    """Arrays from `low` to `high`."""

    dtype = jnp.float32

    def __init__(self, low: Any, high: Any, shape: tuple[int, ...]) -> None:
        self.low, self.high, self.shape = low, high, shape

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, x: Any) -> jax.Array:
        return jnp.all((x >= self.low) & (x <= self.high))


def convert(space: Any) -> Any:
    """Return a Gymnasium space as JaxMARL's if that has been imported, and else as ours."""
    classes = sys.modules.get("jaxmarl.environments.spaces", sys.modules[__name__])
    if isinstance(space, gymnasium.spaces.Discrete):
        return classes.Discrete(int(space.n))
    return classes.Box(space.low, space.high, space.shape)
