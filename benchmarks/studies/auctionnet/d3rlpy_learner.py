"""Train one of d3rlpy's learners on recorded arrays. learners.py runs this.

    python -m benchmarks.studies.auctionnet.d3rlpy_learner METHOD SEED DATA OUT

It imports nothing of copace, and writes OUT/policy.pt, the last step's policy as TorchScript.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import d3rlpy
import numpy as np
import torch

STEPS = 10_000
HIDDEN = [64, 64]
REWARD_SCALE = 0.2
CONTEXT = 10
RETURN_SCALE = 0.02


def make_config(method: str) -> Any:
    encoder = d3rlpy.models.VectorEncoderFactory(HIDDEN)
    shared = {
        "batch_size": 256,
        "observation_scaler": d3rlpy.preprocessing.StandardObservationScaler(),
    }
    if method == "bc":
        return d3rlpy.algos.BCConfig(encoder_factory=encoder, **shared)
    if method == "dt":
        shared |= {
            "batch_size": 64,
            "learning_rate": 1e-3,
            "gamma": 1.0,
            "encoder_factory": encoder,
        }
        scaler = d3rlpy.preprocessing.MultiplyRewardScaler(RETURN_SCALE)
        return d3rlpy.algos.DecisionTransformerConfig(
            context_size=CONTEXT, max_timestep=49, num_layers=2, reward_scaler=scaler, **shared
        )
    shared |= {
        "gamma": 1.0,
        "actor_encoder_factory": encoder,
        "critic_encoder_factory": encoder,
        "reward_scaler": d3rlpy.preprocessing.MultiplyRewardScaler(REWARD_SCALE),
    }
    if method == "iql":
        return d3rlpy.algos.IQLConfig(value_encoder_factory=encoder, **shared)
    return d3rlpy.algos.CQLConfig(n_action_samples=4, **shared)


class Window(torch.nn.Module):
    """A Decision Transformer on a batch of windows, where d3rlpy's export takes one window.

    A step of a window is the observation, the action, the return to go and the step's number
    from 1. Steps before the day's first are zeros.
    """

    def __init__(self, learner: Any) -> None:
        super().__init__()
        self.transformer = learner.impl.modules.transformer.eval()
        self.scale = learner.config.observation_scaler.transform

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        observations, actions, to_go = windows[..., :-3], windows[..., -3:-2], windows[..., -2:-1]
        steps = windows[..., -1].long()
        inputs = (
            self.scale(observations),
            actions,
            RETURN_SCALE * to_go,
            steps,
            (steps == 0).float(),
        )
        return self.transformer(*inputs)[:, -1]


def save_transformer(learner: Any, day: Any, path: Path) -> None:
    """Save a `Window`, after checking it against d3rlpy's own inference on one day."""
    theirs, to_go, reward = learner.as_stateful_wrapper(target_return=30), 30.0, 0.0
    windows = torch.zeros(2, CONTEXT, day.observations.shape[1] + 3)
    ours: Any = torch.jit.trace(Window(learner), torch.zeros(3, *windows.shape[1:]))
    for step, observation in enumerate(day.observations):
        windows = windows.roll(-1, 1)
        windows[:, -1] = torch.tensor([*observation, 0, to_go, step + 1])
        windows[:, -1, -3] = ours(windows).detach()[:, 0]
        np.testing.assert_allclose(
            windows[0, -1, -3], theirs.predict(observation, reward), atol=1e-4
        )
        reward = float(day.rewards[step, 0])
        to_go -= reward
    ours.save(path)


def main(method: str, seed: int, data: Path, out: Path) -> None:
    torch.set_num_threads(1)
    d3rlpy.seed(seed)
    names = ("observations", "actions", "rewards", "terminals")
    dataset = d3rlpy.dataset.MDPDataset(
        *(np.load(data / f"{name}.npy").astype(np.float32) for name in names),
        action_space=d3rlpy.ActionSpace.CONTINUOUS,
    )
    config = make_config(method)
    learner = config.create(device="cpu:0")
    started = time.process_time()
    learner.fit(
        dataset,
        n_steps=STEPS,
        n_steps_per_epoch=STEPS,
        logger_adapter=d3rlpy.logging.NoopAdapterFactory(),
        show_progress=False,
    )
    minutes = round((time.process_time() - started) / 60, 2)
    if method == "dt":
        save_transformer(learner, dataset.episodes[0], out / "policy.pt")
    else:
        learner.save_policy(str(out / "policy.pt"))
    settings = json.loads(config.serialize()) | {"steps": STEPS, "observation_scaler": "standard"}
    figures = {"d3rlpy": d3rlpy.__version__, "settings": settings, "cpu_minutes": minutes}
    (out / "training.json").write_text(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]), Path(sys.argv[4]))
