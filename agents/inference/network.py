"""A trained network as plain arrays: it runs without torch and loads without pickle."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from copace.envs.arrays import FloatArray
from copace.envs.errors import InputError

CLIP = 10.0  # Normalised observations are clipped to this, in training and in play.
_LARGEST = 1 << 30


@dataclass(frozen=True)
class Network:
    """Normalisation, hidden layers and a linear one: the mean action, on a scale of -1 to 1."""

    mean: FloatArray  # (inputs,)
    std: FloatArray  # (inputs,)
    weights: tuple[FloatArray, ...]  # each (outputs, inputs)
    biases: tuple[FloatArray, ...]
    squash: bool = False  # SAC ends in a tanh, and PPO in a clip.
    rectifies: bool = False  # The hidden layers end in ReLU, and not in tanh.
    speech: FloatArray | None = None  # (symbols, inputs + 1): their logits, in one step, bias last

    def __call__(self, observations: NDArray[np.floating]) -> FloatArray:
        signal = self.outputs(observations)
        return np.tanh(signal) if self.squash else np.clip(signal, -1, 1)

    def outputs(self, observations: NDArray[np.floating]) -> FloatArray:
        """Of the last layer, as they are, and then any logits of symbols."""
        inputs = signal = np.clip((observations - self.mean) / self.std, -CLIP, CLIP)
        # A stack of small products, because BLAS rounds one big product differently for each
        # batch size. The first axis is the episode.
        for weight, bias in zip(self.weights[:-1], self.biases, strict=False):
            signal = signal @ weight.T + bias
            signal = np.maximum(signal, 0, out=signal) if self.rectifies else np.tanh(signal)
        signal = signal @ self.weights[-1].T + self.biases[-1]
        if self.speech is None:
            return signal
        return np.concatenate(
            [signal, inputs @ self.speech[:, :-1].T + self.speech[:, -1]], axis=-1
        )

    def to_bytes(self) -> bytes:
        arrays = {"mean": self.mean, "std": self.std, "squash": np.array(self.squash)}
        arrays |= {"rectifies": np.array(True)} if self.rectifies else {}
        arrays |= {} if self.speech is None else {"speech": self.speech}
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weight_{layer}": weight, f"bias_{layer}": bias}
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:  # np.savez would stamp the time on it.
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                    np.save(member, array, allow_pickle=False)
        return buffer.getvalue()


def read_network(path: Path) -> Network:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            if sum(member.file_size for member in archive.zip.infolist()) > _LARGEST:
                raise ValueError("it unpacks to over 1 GB")
            arrays = {name: archive[name].astype(np.float32) for name in archive}
        layers = range(sum(name.startswith("weight_") for name in arrays))
        network = Network(
            arrays["mean"],
            arrays["std"],
            tuple(arrays[f"weight_{layer}"] for layer in layers),
            tuple(arrays[f"bias_{layer}"] for layer in layers),
            bool(arrays["squash"]),
            "rectifies" in arrays,
            arrays.get("speech"),
        )
        if not np.isfinite(network(network.mean[None])).all():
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
