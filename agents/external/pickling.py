"""Pickling users' models, for snapshots and for workers."""

import io
import sys
from typing import Any

import cloudpickle


class ModelPickler(cloudpickle.Pickler):
    """cloudpickle, which also takes TorchScript modules, such as those that d3rlpy exports."""

    @classmethod
    def dumps(cls, model: Any) -> bytes:
        """Return the pickle of a model."""
        file = io.BytesIO()
        cls(file).dump(model)
        return file.getvalue()

    def reducer_override(self, part: Any) -> Any:
        """Return how to rebuild one part of the model."""
        torch = sys.modules.get("torch")  # It is optional, and slow to import.
        if torch and isinstance(part, torch.jit.ScriptModule):
            return _load_script, (part.save_to_buffer(),)
        return super().reducer_override(part)


def _load_script(saved: bytes) -> Any:
    import torch

    return torch.jit.load(io.BytesIO(saved))
