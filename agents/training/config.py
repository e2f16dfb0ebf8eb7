"""Everything that defines a training run, apart from its scenario."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from copace.envs import limits
from copace.envs.core.options import Options
from copace.envs.schema import Integer, NonNegative, Positive
from copace.envs.tasks.builtin import find_task

_MAPPO = {
    "algorithm": "mappo",
    "steps": 12_000_000,
    "copies": 128,
    "twins": 4,
    "batch_size": 4000,
    "epochs": 1,
    "learning_rate": 3e-3,
    "gae_lambda": 0.8,
    "initial_noise": 0.2,
    "entropy": 0.02,
    "memory": True,
    "checkpoints": 10,
    "validation_episodes": 64,
}
# Where the reference learner leaves those settings for a task. docs/tasks.md says why.
_EACH_ROUND = {"memory": False, "train_horizon": 200}
DEPARTURES: dict[str, dict[str, Any]] = {
    "private": _EACH_ROUND | {"gae_lambda": 0.4},
    "talk": _EACH_ROUND | {"gae_lambda": 0.0, "levels": 11, "entropy": 0.01, "steps": 36_000_000},
    "fair": {"repeat": 4, "gae_lambda": 0.9, "steps": 18_000_000, "validation_episodes": 256},
    "talk-unseen": {"gae_lambda": 0.3, "train_horizon": 800, "initial_noise": 0.3}
    | {"steps": 28_000_000, "copies": 64, "validation_episodes": 32, "checkpoints": 5},
}


class TrainSettings(Options):
    """Each field, with the environment's options, is a flag of `copace train` and a file's key."""

    seed: Integer = Field(0, ge=0, le=2**32 - 1)
    """Seeds the network, the training episodes and the test episodes."""
    task: str | None = None
    """Train for this task, under its options, and score on its test episodes."""
    algorithm: Literal["ppo", "sac", "mappo"] = "ppo"
    """mappo is our multi-agent PPO. Default: ppo; mappo with a task, levels or messages."""
    learner: Literal["shared", "agency", "seat"] = "shared"
    """shared: one network plays each member. agency: it plays all at once. seat: it plays one."""
    seat: Integer = Field(0, ge=0)
    """The member that a seat learner plays."""
    others: str = "ip-tuned"
    """The baseline that plays the other members, beside a seat learner."""

    reward: Literal["own", "team"] = "team"
    """team: the sum of utilities. Default: team, but own for a seat."""
    levels: Integer | None = Field(None, ge=2, le=limits.LEVELS)
    """Discrete actions: this many shades. Default: 0, for continuous; 11 in the task talk."""
    rotation: bool = True
    """The agency forwards only the highest bid. Default: on, but off for a seat."""
    rounds_per_step: Integer = Field(100, ge=1, le=limits.HORIZON)
    """Auctions that one action holds for. Default: 100; 10 for a seat; 1 for bids in money."""

    steps: Integer = Field(2_000_000, ge=1, le=10**12)
    """Learner decisions to train on. Default: 2,000,000; 500,000 for a seat; 300,000 for SAC."""
    train_horizon: Integer = Field(5_000, ge=1, le=limits.HORIZON)
    """Rounds in a training episode. Default: 50 steps, or 200 rounds; mappo: 200 steps."""
    copies: Integer = Field(64, ge=1, le=limits.COPIES)
    """Episodes played side by side."""
    twins: Integer = Field(4, ge=1, le=limits.COPIES)
    """Copies that meet the same auctions, judged against each other. Default: 4; 1 for SAC."""
    hidden: Integer = Field(64, ge=1, le=4096)
    """Units in each of the two hidden layers."""
    learning_rate: Positive = 1e-3
    """At the start. It falls to 0 in a straight line."""
    batch_size: Integer = Field(2048, ge=2, le=10**6)
    """Default: 2,048 for PPO, 256 for SAC."""
    epochs: Integer = Field(4, ge=1, le=1000)
    """PPO's passes over each rollout, or SAC's gradient steps after each step of the copies."""
    gamma: Positive = Field(1.0, le=1)
    """The discount. The horizon is finite, so 1 is the true objective."""
    gae_lambda: NonNegative = Field(1.0, le=1)
    """PPO's trade of variance for bias. With twins, less than 1 makes the learner short-sighted."""
    initial_noise: Positive = 0.2
    """PPO's first standard deviation of actions, on their scale of -1 to 1."""
    critic_lambda: NonNegative = Field(0.95, le=1)
    """mappo: the same trade, for the critic's targets."""
    entropy: NonNegative = 0.0
    """mappo: the first bonus for varied symbols and levels. It falls with the learning rate."""
    memory: bool = False
    """mappo: each member also sees how its own features and bids have moved of late."""
    repeat: Integer = Field(1, ge=1, le=limits.HORIZON)
    """In training, an action holds for this many steps, so that exploring it shows more."""
    cost_limit: NonNegative = 0.0
    """With a soft budget: the mean overspend to aim for, as a share of the budget."""
    cost_rate: Positive = 2.0
    """With a soft budget: how fast the Lagrange multiplier follows the overspend."""

    checkpoints: Integer = Field(20, ge=1, le=10_000)
    """How many times to validate and save."""
    validation_episodes: Integer = Field(8, ge=1, le=limits.EPISODES)
    """Played at the scenario's full horizon, apart from training and test episodes."""
    keep: Literal["best", "last"] = "best"
    """The checkpoint to keep. For selfish learners, best would select for collusion."""

    @model_validator(mode="before")
    @classmethod
    def _dependent_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("levels") == 0 or given.get("action") == "bid":
            given = given | {"levels": given.get("levels") or None}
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
        usual = "mappo" if any(map(given.get, ("task", "levels", "messages"))) else "ppo"
        if given.get("algorithm", usual) == "mappo":
            defaults |= _MAPPO
        task = find_task(given["task"]) if given.get("task") is not None else None
        if task:
            chosen = {key: given[key] for key in Options.model_fields if key in given}
            defaults |= dict(task.options_for(chosen))
            given = given | {"task": task.name}
        rounds = (defaults | given).get("rounds_per_step")
        if isinstance(rounds, int) and rounds > 0:
            defaults["train_horizon"] = min(max(50 * rounds, 200), limits.HORIZON)
        if defaults.get("algorithm") == "mappo":
            if isinstance(rounds := rounds or 100, int):
                defaults["train_horizon"] = min(200 * rounds, limits.HORIZON)
            defaults |= DEPARTURES.get(task.name, {}) if task else {}
        return defaults | given

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.learner == "agency" and self.reward != "team":
            raise ValueError("reward: the agency has one reward, which is the team's")
        if self.algorithm == "mappo":
            for key, needed in (("learner", "shared"), ("reward", "team"), ("budget", "hard")):
                if getattr(self, key) != needed:
                    raise ValueError(f'{key}: mappo needs "{needed}"')
            if self.twins < 2:
                raise ValueError("twins: mappo needs at least 2")
        else:
            for key in ("levels", "messages", "memory"):
                if getattr(self, key):
                    raise ValueError(f'{key}: needs algorithm="mappo"')
        if (
            self.task
            and self.learner != "shared"
            and (self.learner == "seat" or find_task(self.task).apart)
        ):
            raise ValueError(
                f"learner: the task {self.task} cannot be played by the {self.learner}"
            )
        if self.copies % self.twins:
            raise ValueError(f"copies ({self.copies}) must be a multiple of twins ({self.twins})")
        return self

    def settings(self) -> dict[str, Any]:
        """In a task, continuous actions are spelled out, since they may not be the default."""
        return ({"levels": 0} if self.task else {}) | super().settings()

    def options(self) -> dict[str, Any]:
        """The environment options among the settings."""
        return {name: getattr(self, name) for name in Options.model_fields}
