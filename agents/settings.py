"""Everything that defines a training run, apart from its scenario."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from copace.envs import limits
from copace.envs.core.options import Options
from copace.envs.schema import NonNegative, Positive, Whole


class TrainSettings(Options):
    """Each field, with the environment's options, is a flag of `copace train` and a file's key."""

    seed: Whole = Field(0, ge=0, le=2**32 - 1)
    """Seeds the network, the training episodes and the test episodes."""
    algorithm: Literal["ppo", "sac"] = "ppo"
    """The Stable-Baselines3 algorithm."""
    learner: Literal["shared", "agency", "seat"] = "shared"
    """shared: one network plays each member. agency: it plays all at once. seat: it plays one."""
    seat: Whole = Field(0, ge=0)
    """The member that a seat learner plays."""
    others: str = "ip-tuned"
    """The baseline that plays the other members, beside a seat learner."""

    reward: Literal["own", "team"] = "team"
    """team: the sum of utilities. Default: team, but own for a seat."""
    rotation: bool = True
    """The agency forwards only the highest bid. Default: on, but off for a seat."""
    rounds_per_step: Whole = Field(100, ge=1, le=limits.HORIZON)
    """Auctions that one action holds for. Default: 100; 10 for a seat; 1 for bids in money."""

    steps: Whole = Field(2_000_000, ge=1, le=10**12)
    """Learner decisions to train on. Default: 2,000,000; 500,000 for a seat; 300,000 for SAC."""
    train_horizon: Whole = Field(5_000, ge=1, le=limits.HORIZON)
    """Rounds in a training episode. Default: 50 steps, or 200 rounds if that is more."""
    copies: Whole = Field(64, ge=1, le=limits.COPIES)
    """Episodes played side by side."""
    twins: Whole = Field(4, ge=1, le=limits.COPIES)
    """Copies that meet the same auctions, judged against each other. Default: 4; 1 for SAC."""
    hidden: Whole = Field(64, ge=1, le=4096)
    """Units in each of the two hidden layers."""
    learning_rate: Positive = 1e-3
    """At the start. It falls to 0 in a straight line."""
    batch_size: Whole = Field(2048, ge=2, le=10**6)
    """Default: 2,048 for PPO, 256 for SAC."""
    epochs: Whole = Field(4, ge=1, le=1000)
    """PPO's passes over each rollout, or SAC's gradient steps after each step of the copies."""
    gamma: Positive = Field(1.0, le=1)
    """The discount. The horizon is finite, so 1 is the true objective."""
    gae_lambda: NonNegative = Field(1.0, le=1)
    """PPO's trade of variance for bias. With twins, less than 1 makes the learner short-sighted."""
    initial_noise: Positive = 0.2
    """PPO's first standard deviation of actions, on their scale of -1 to 1."""
    cost_limit: NonNegative = 0.0
    """With a soft budget: the mean overspend to aim for, as a share of the budget."""
    cost_rate: Positive = 2.0
    """With a soft budget: how fast the Lagrange multiplier follows the overspend."""

    checkpoints: Whole = Field(20, ge=1, le=10_000)
    """How many times to validate and save."""
    validation_episodes: Whole = Field(8, ge=1, le=limits.EPISODES)
    """Played at the scenario's full horizon, apart from training and test episodes."""
    keep: Literal["best", "last"] = "best"
    """The checkpoint to keep. For selfish learners, best would select for collusion."""

    @model_validator(mode="before")
    @classmethod
    def _dependent_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        defaults: dict[str, Any] = {}
        if given.get("learner") == "seat":
            defaults |= {
                "reward": "own",
                "rotation": False,
                "rounds_per_step": 10,
                "steps": 500_000,
            }
        if given.get("action") == "bid":
            defaults["rounds_per_step"] = 1
        if given.get("algorithm") == "sac":
            defaults |= {"steps": 300_000, "batch_size": 256, "copies": 16, "twins": 1}
        rounds = (defaults | given).get("rounds_per_step")
        if isinstance(rounds, int) and rounds > 0:
            defaults["train_horizon"] = min(max(50 * rounds, 200), limits.HORIZON)
        return defaults | given

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.learner == "agency" and self.reward != "team":
            raise ValueError("reward: the agency has one reward, which is the team's")
        if self.copies % self.twins:
            raise ValueError(f"copies ({self.copies}) must be a multiple of twins ({self.twins})")
        return self

    def options(self) -> dict[str, Any]:
        """The environment options among the settings."""
        return {name: getattr(self, name) for name in Options.model_fields}
