"""A trained network as plain arrays: it runs without torch and loads without pickle."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError

INPUT_CLIP = 10.0  # Normalised inputs are clipped to this, in training and in play.
_MAX_UNPACKED_BYTES = 1 << 30
_ROWS_AT_ONCE = 512  # Few enough for a layer's outputs to stay in the processor's cache.
# The names under which released files store these.
_RELU_KEY = "rectifies"
_MESSAGE_HEAD_KEY = "speech"


@dataclass(frozen=True)
class Network:
    """An MLP with its input normalisation, and any linear message head.

    For independent learners, the weights, the biases and the head have a first axis over the
    members, and only what `separate` gives can be called.

    Attributes:
        mean: Of the inputs, shaped (inputs,).
        std: Of the inputs, shaped (inputs,).
        weights: Of each layer, shaped (outputs, inputs).
        biases: Of each layer, shaped (outputs,).
        squash: Whether the action is the output's tanh, as in SAC. Otherwise it is clipped.
        relu: Whether the hidden layers use ReLU. Otherwise they use tanh.
        message_head: Maps the normalised inputs to the symbols' logits. It is shaped
            (symbols, inputs + 1), with the bias last.
    """

    mean: FloatArray
    std: FloatArray
    weights: tuple[FloatArray, ...]
    biases: tuple[FloatArray, ...]
    squash: bool = False
    relu: bool = False
    message_head: FloatArray | None = None

    def separate(self) -> list["Network"]:
        """Return each independent learner's network, or else this one alone."""
        if self.weights[0].ndim == 2:
            return [self]
        return [
            replace(
                self,
                weights=tuple(weight[index] for weight in self.weights),
                biases=tuple(bias[index] for bias in self.biases),
                message_head=None if self.message_head is None else self.message_head[index],
            )
            for index in range(len(self.weights[0]))
        ]

    def __call__(self, inputs: NDArray[np.floating]) -> FloatArray:
        """Return the deterministic continuous actions, from -1 to 1."""
        outputs = self.outputs(inputs)
        return np.tanh(outputs) if self.squash else np.clip(outputs, -1, 1)

    def outputs(self, inputs: NDArray[np.floating]) -> FloatArray:
        """Return the last layer's raw outputs, followed on the last axis by any message logits."""
        if inputs.ndim < 3:
            return self._outputs(inputs)
        episodes = max(_ROWS_AT_ONCE // inputs.shape[1], 1)
        parts = np.split(inputs, range(episodes, len(inputs), episodes))
        return np.concatenate([self._outputs(part) for part in parts])

    def _outputs(self, inputs: NDArray[np.floating]) -> FloatArray:
        normalised = np.clip((inputs - self.mean) / self.std, -INPUT_CLIP, INPUT_CLIP)
        hidden = normalised
        # The first axis, the episode, is not flattened away: BLAS would round one large product
        # differently for each batch size.
        for weight, bias in zip(self.weights[:-1], self.biases, strict=False):
            hidden = hidden @ weight.T
            hidden += bias
            if self.relu:  # NumPy is several times slower against a plain 0.
                np.maximum(hidden, np.zeros_like(hidden), out=hidden)
            else:
                np.tanh(hidden, out=hidden)
        outputs = hidden @ self.weights[-1].T + self.biases[-1]
        if self.message_head is None:
            return outputs
        message_logits = normalised @ self.message_head[:, :-1].T + self.message_head[:, -1]
        return np.concatenate([outputs, message_logits], axis=-1)

    def to_bytes(self) -> bytes:
        """Return the contents of an .npz file, which are the same for the same network."""
        arrays = {"mean": self.mean, "std": self.std, "squash": np.array(self.squash)}
        if self.relu:
            arrays[_RELU_KEY] = np.array(True)
        if self.message_head is not None:
            arrays[_MESSAGE_HEAD_KEY] = self.message_head
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays[f"weight_{layer}"] = weight
            arrays[f"bias_{layer}"] = bias
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # np.savez would stamp the time on it.
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                    np.save(member, array, allow_pickle=False)
        return buffer.getvalue()


def stack_networks(networks: Sequence[Network]) -> Network:
    """Return independent learners' networks as one. They have the same normalisation."""
    heads: Any = [network.message_head for network in networks]
    return replace(
        networks[0],
        weights=tuple(map(np.stack, zip(*(one.weights for one in networks), strict=True))),
        biases=tuple(map(np.stack, zip(*(one.biases for one in networks), strict=True))),
        message_head=None if heads[0] is None else np.stack(heads),
    )


def read_network(path: Path) -> Network:
    """Read a file that `Network.to_bytes` wrote, and raise InputError if it cannot be played."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > _MAX_UNPACKED_BYTES:
                raise ValueError("it unpacks to over 1 GB")
            arrays = {name: archive[name].astype(np.float32) for name in archive}
        layers = range(sum(name.startswith("weight_") for name in arrays))
        network = Network(
            mean=arrays["mean"],
            std=arrays["std"],
            weights=tuple(arrays[f"weight_{layer}"] for layer in layers),
            biases=tuple(arrays[f"bias_{layer}"] for layer in layers),
            squash=bool(arrays["squash"]),
            relu=_RELU_KEY in arrays,
            message_head=arrays.get(_MESSAGE_HEAD_KEY),
        )
        if not all(np.isfinite(one(one.mean[None])).all() for one in network.separate()):
            raise ValueError("its weights are not finite")
    except FileNotFoundError:
        raise InputError(
            f"{path.parent}: has no checkpoint yet; go on with copace train --resume"
        ) from None
    except (
        OSError,
        ValueError,
        TypeError,
        LookupError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: is damaged or is not plain arrays ({error})") from None
    return network
