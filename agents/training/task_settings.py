"""Where our MAPPO departs from its default settings on each task. docs/training.md says why."""

from typing import Any

TASK_SETTINGS: dict[str, dict[str, Any]] = {
    "private": {"memory": False, "train_horizon": 200, "gae_lambda": 0.4},
    "talk": {
        "memory": False,
        "train_horizon": 200,
        "gae_lambda": 0.0,
        "levels": 11,
        "entropy": 0.01,
        "steps": 36_000_000,
    },
    "fair": {"repeat": 4, "gae_lambda": 0.9, "steps": 18_000_000, "validation_episodes": 256},
    "talk-unseen": {
        "abstain": True,
        "rank_input": True,
        "critic": "budget",
        "gae_lambda": 0.0,
        "critic_lambda": 0.98,
        "entropy": 0.001,
        "train_horizon": 400,
        "learning_rate": 5e-3,
        "initial_noise": 0.3,
        "steps": 50_000_000,
        "copies": 64,
        "validation_episodes": 32,
        "checkpoints": 5,
    },
    "auctionnet": {
        "gae_lambda": 0.9,
        "entropy": 0.0,
        "hidden": 96,
        "copies": 256,
        "batch_size": 2048,
        "steps": 20_000_000,
        "validation_episodes": 1920,
        "checkpoints": 5,
    },
}
