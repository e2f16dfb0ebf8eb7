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


def make_config(method: str) -> Any:
    encoder = d3rlpy.models.VectorEncoderFactory(HIDDEN)
    shared = {
        "batch_size": 256,
        "observation_scaler": d3rlpy.preprocessing.StandardObservationScaler(),
    }
    if method == "bc":
        return d3rlpy.algos.BCConfig(encoder_factory=encoder, **shared)
    shared |= {
        "gamma": 1.0,
        "actor_encoder_factory": encoder,
        "critic_encoder_factory": encoder,
        "reward_scaler": d3rlpy.preprocessing.MultiplyRewardScaler(REWARD_SCALE),
    }
    if method == "iql":
        return d3rlpy.algos.IQLConfig(value_encoder_factory=encoder, **shared)
    return d3rlpy.algos.CQLConfig(n_action_samples=4, **shared)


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
    learner.save_policy(str(out / "policy.pt"))
    settings = json.loads(config.serialize()) | {"steps": STEPS, "observation_scaler": "standard"}
    figures = {"d3rlpy": d3rlpy.__version__, "settings": settings, "cpu_minutes": minutes}
    (out / "training.json").write_text(json.dumps(figures))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]), Path(sys.argv[4]))
