"""One config class for each algorithm.

Each field is a flag of `copace train`, a keyword of `train`, and a key of a `--config` file. Its
docstring is the flag's help.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from copace.agents.inference.spec import PolicySpec
from copace.envs import limits
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.schema import Integer, NonNegative, Positive, is_list

_Steps = Annotated[Integer, Field(ge=1, le=10**12)]
_Rounds = Annotated[Integer, Field(ge=1, le=limits.HORIZON)]
_Envs = Annotated[Integer, Field(ge=1, le=limits.NUM_ENVS)]
_Episodes = Annotated[Integer, Field(ge=1, le=limits.EPISODES)]
_BatchSize = Annotated[Integer, Field(ge=2, le=10**6)]
_Epochs = Annotated[Integer, Field(ge=1, le=1000)]
_Checkpoints = Annotated[Integer, Field(ge=1, le=10_000)]
_Fraction = Annotated[NonNegative, Field(le=1)]

_SEAT_DEFAULTS = {"rotation": False, "rounds_per_step": 10}
_MIN_TRAIN_HORIZON = 200


class TrainConfig(Options):
    """The settings that every algorithm has, with the environment's options."""

    reward: Literal["own", "team"] = "team"
    """team: the sum of all members' utilities."""
    rotation: bool = True
    """The agency forwards only the highest member bid."""
    rounds_per_step: _Rounds = 100
    """How many auctions one action holds for."""
    levels: Integer | None = Field(None, ge=2, le=limits.LEVELS)
    """Discrete actions: this many evenly spaced shades, or 0 for continuous actions."""

    seed: Integer = Field(0, ge=0, le=2**32 - 1)
    """Seeds the network and the episodes. A task's test episodes do not depend on it."""
    algorithm: Literal["ppo", "sac", "mappo"]
    """ppo and sac are Stable-Baselines3's. mappo is our multi-agent PPO."""
    learner: Literal["shared", "agency", "seat", "independent"] = "shared"
    """shared: one network plays each member. agency: it plays all at once. seat: it plays one.
    independent: each member has a network of its own."""
    seats: tuple[Integer, ...] | Literal["rotating"] | None = None
    """The members that the learner plays, such as 0,1."""
    others: Any = None
    """Who plays the rest: one policy, or one for each other seat, separated by commas."""
    steps: _Steps = 2_000_000
    """The network's decisions to train on. A shared learner makes one a member in each step."""
    train_horizon: _Rounds = 5_000
    """Rounds in a training episode. The default grows with the rounds per step."""
    copies: _Envs = 64
    """The number of parallel environments (num_envs)."""
    twins: _Envs = 4
    """Common random numbers: each this many environments meet the same auctions. 1 is off."""
    hidden: Integer = Field(64, ge=1, le=4096)
    """Units in each of the two hidden layers."""
    learning_rate: Positive = 1e-3
    """The initial learning rate. It is annealed linearly, to a fiftieth."""
    batch_size: _BatchSize = 2048
    """The minibatch size."""
    epochs: _Epochs = 4
    """Passes over each rollout. In SAC, gradient steps after each step of the environments."""
    gamma: Positive = Field(1.0, le=1)
    """The discount factor. The horizon is finite, so 1 is the true objective."""
    repeat: _Rounds = 1
    """Action repeat: in training only, each action is held for this many steps."""
    checkpoints: _Checkpoints = 20
    """How many times to validate and save."""
    validation_episodes: _Episodes = 8
    """Episodes on which checkpoints are compared, at the scenario's full horizon."""
    curve_episodes: _Episodes | None = None
    """In a task: the episodes of each point of curve.json. With none, --validation-episodes
    if that is given, and else as many as `evaluate` plays."""
    keep: Literal["best", "last"] = "best"
    """The checkpoint to keep. For selfish learners, best would select for collusion."""

    default_episode_steps: ClassVar[int] = 50  # Of a training episode.
    seat_defaults: ClassVar[dict[str, Any]] = {}  # Of a learner that plays only some members.

    @model_validator(mode="before")
    @classmethod
    def _add_dependent_defaults(cls, settings: Any) -> Any:
        """Add the defaults that depend on other settings."""
        if not isinstance(settings, dict):
            return settings
        if settings.get("levels") == 0:
            settings = settings | {"levels": None}
        defaults: dict[str, Any] = {"rounds_per_step": cls.model_fields["rounds_per_step"].default}
        if settings.get("learner") == "seat" or settings.get("seats") is not None:
            defaults |= _SEAT_DEFAULTS | cls.seat_defaults
        if settings.get("action") == "bid":
            defaults["rounds_per_step"] = 1
        rounds_per_step = (defaults | settings)["rounds_per_step"]
        if isinstance(rounds_per_step, int) and rounds_per_step > 0:
            horizon = max(cls.default_episode_steps * rounds_per_step, _MIN_TRAIN_HORIZON)
            defaults["train_horizon"] = min(horizon, limits.HORIZON)
        return defaults | settings

    @model_validator(mode="after")
    def _check_learner_and_twins(self) -> Self:
        if self.learner == "agency" and self.reward != "team":
            raise ValueError("reward: the agency has one reward, which is the team's")
        if self.learner == "agency" and self.seats is not None:
            raise ValueError("learner: seats are scored decentralised, which an agency cannot be")
        if self.learner == "seat" and isinstance(self.seats, tuple) and len(self.seats) > 1:
            raise ValueError('learner: "seat" plays one member; for several seats, use "shared"')
        if self.copies % self.twins:
            raise ValueError(f"copies ({self.copies}) must be a multiple of twins ({self.twins})")
        return self

    def options(self) -> dict[str, Any]:
        """Return the environment options among the settings."""
        return self.policy_spec().options()

    def policy_spec(self) -> PolicySpec:
        """Return the settings that are needed to play the trained network."""
        return PolicySpec.from_settings(self.settings())


class SB3Config(TrainConfig):
    """The settings that Stable-Baselines3's algorithms share."""

    cost_limit: NonNegative = 0.0
    """With a soft budget: the mean overspend to aim for, as a share of the budget."""
    cost_rate: Positive = 2.0
    """With a soft budget: the learning rate of the Lagrange multiplier on overspend."""

    @model_validator(mode="after")
    def _check_actions(self) -> Self:
        # These change the game, so ignoring them would train for another one.
        for name in ("levels", "messages"):
            if getattr(self, name):
                raise ValueError(f'{name}: needs algorithm="mappo"')
        if self.learner == "independent":
            raise ValueError('learner: "independent" needs algorithm="mappo"')
        return self


class PPOConfig(SB3Config):
    """The settings of Stable-Baselines3's PPO."""

    algorithm: Literal["ppo"] = "ppo"
    gae_lambda: _Fraction = 1.0
    """The lambda of generalised advantage estimation. Less trades variance for bias."""
    initial_noise: Positive = 0.2
    """The initial standard deviation of continuous actions, on their scale of -1 to 1."""

    seat_defaults: ClassVar[dict[str, Any]] = {"reward": "own", "steps": 500_000}


class SACConfig(SB3Config):
    """The settings of Stable-Baselines3's SAC."""

    algorithm: Literal["sac"] = "sac"
    steps: _Steps = 300_000
    copies: _Envs = 16
    twins: _Envs = 1
    batch_size: _BatchSize = 256

    seat_defaults: ClassVar[dict[str, Any]] = {"reward": "own"}


class MAPPOConfig(TrainConfig):
    """The settings of our multi-agent PPO."""

    algorithm: Literal["mappo"] = "mappo"
    steps: _Steps = 12_000_000
    copies: _Envs = 128
    learning_rate: Positive = 3e-3
    batch_size: _BatchSize = 4000
    epochs: _Epochs = 1
    checkpoints: _Checkpoints = 10
    validation_episodes: _Episodes = 64
    gae_lambda: _Fraction = 0.8
    initial_noise: Positive = 0.2

    critic_lambda: _Fraction = 0.95
    """The lambda of the critic's TD(lambda) targets."""
    entropy: NonNegative = 0.02
    """The entropy coefficient of discrete choices. It is annealed with the learning rate."""
    memory: bool = True
    """The inputs also hold moving averages of the member's own features and bids."""
    ordered_symbols: bool = True
    """The symbols lie on one learned scale. Without it, each has weights of its own."""
    role_input: bool = True
    """With messages, one more input: how many members ahead in the order sent the same symbol."""
    rank_input: bool = False
    """With messages, two more inputs: how many members sent a higher symbol, and a lower one."""
    record_input: bool = True
    """With messages, memory and public feedback: inputs of how often each symbol led to a win."""
    abstain: bool = False
    """With continuous actions, the actor also chooses whether to bid at all."""
    critic: Literal["state", "budget"] = "state"
    """state: an MLP of all members' inputs. budget: a learned price on each member's budget."""

    default_episode_steps: ClassVar[int] = 200

    @model_validator(mode="before")
    @classmethod
    def _keep_the_last_of_rivals(cls, settings: Any) -> Any:
        """Among several who learn for themselves, the best checkpoint is the most collusive."""
        if isinstance(settings, dict) and settings.get("reward") == "own":
            seats = settings.get("seats")
            if seats is None or (is_list(seats) and len(seats) > 1):
                return {"keep": "last"} | settings
        return settings

    @model_validator(mode="after")
    def _check_game(self) -> Self:
        if self.learner == "agency":
            raise ValueError('learner: mappo acts for each member, so an "agency" needs ppo or sac')
        if self.budget != "hard":
            raise ValueError('budget: mappo needs "hard"')
        if self.copies < 2:
            raise ValueError("copies: mappo needs at least 2, to centre its rewards")
        if self.critic == "budget" and self.twins < 2:
            raise ValueError('critic: "budget" needs twins of at least 2; use "state"')
        return self


CONFIGS: dict[str, type[TrainConfig]] = {"ppo": PPOConfig, "sac": SACConfig, "mappo": MAPPOConfig}
# Where our MAPPO departs from its default settings on each task.
# In `private` and `talk` the market never changes, so episodes are short and need no memory. Where
# a step is one auction, a bid pays at once, so a low `gae_lambda` only drops noise.
TASK_SETTINGS: dict[str, dict[str, Any]] = {
    "private": {"memory": False, "train_horizon": 200, "gae_lambda": 0.4},
    # A Gaussian bid rarely tries abstaining, so without levels members are slow to give way.
    "talk": {
        "memory": False,
        "train_horizon": 200,
        "gae_lambda": 0.0,
        "levels": 11,
        "entropy": 0.01,
        "steps": 36_000_000,
    },
    # Only the worst-off member moves the reward, so the signal is weak and late.
    "fair": {"repeat": 4, "gae_lambda": 0.9, "steps": 18_000_000, "validation_episodes": 256},
    # Members must learn to give way, and levels are too coarse for pacing. A language takes many
    # rollouts to appear, and with 800 rounds it sometimes stays half formed. With the other
    # critic, more of the budgets stay unspent.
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
    # It is like `talk`, with one learner, and no fixed order of the symbols can be right.
    "strangers": {
        "ordered_symbols": False,
        "train_horizon": 200,
        "gae_lambda": 0.5,
        "levels": 11,
        "entropy": 0.01,
        "copies": 256,
        "steps": 16_000_000,
        "validation_episodes": 256,
    },
    # A day has 48 steps, and its score is mostly luck. It is penalised for the whole day's CPA.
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


def algorithms_using(name: str) -> list[str]:
    """Return the algorithms that have a setting."""
    return [algorithm for algorithm, config in CONFIGS.items() if name in config.model_fields]


def unused_settings(algorithm: str, settings: Mapping[str, Any]) -> list[str]:
    """Return the names in `settings` that only other algorithms have."""
    fields = CONFIGS[algorithm].model_fields
    return [name for name in settings if name not in fields and algorithms_using(name)]


def make_config(settings: Mapping[str, Any]) -> TrainConfig:
    """Return the config of `settings["algorithm"]`, leaving out other algorithms' settings."""
    algorithm = settings.get("algorithm")
    if not isinstance(algorithm, str) or algorithm not in CONFIGS:
        raise InputError(f"algorithm: must be one of {', '.join(CONFIGS)} (got {algorithm!r:.40})")
    unused = unused_settings(algorithm, settings)
    return CONFIGS[algorithm](**{name: settings[name] for name in settings if name not in unused})
