"""What a game provides: a `Market`, an `Engine`, and a `Game` that joins them.

Environments, rollouts, trainers, recorders and tables use these three, and never ask which game
they have. `coalition/game.py` and `auctionnet/game.py` are the two games.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from gymnasium.spaces import Box

from copace.envs.arrays import Episodes, FloatArray, Info, IntArray
from copace.envs.core.actions import ActionEncoding, agent_name
from copace.envs.core.options import Options
from copace.envs.errors import InputError, TaskConflict
from copace.envs.results import Figures, ReferenceValues, Results
from copace.envs.scenarios.objectives import Objective
from copace.envs.scenarios.scenario import Market, describe, fingerprint
from copace.envs.seating import (
    ROTATING,
    Partners,
    Seats,
    describe_others,
    describe_seats,
    resolver,
    store_others,
)

if TYPE_CHECKING:
    from copace.envs.tasks.task import Task

# The kinds of row in a task's table. "ladder" is the stored name for a trivial baseline. A
# reference is given more than the task allows, and is not ranked.
Role = Literal["entrant", "scripted", "ladder", "reference"]


class Column(NamedTuple):
    """A metric that a task's table shows beside the score."""

    key: str  # in a row's "metrics"
    heading: str
    format: str  # a format specification, such as ".1%"


class Engine(Protocol):
    """Plays a batch of episodes, all in the same round, as the entrant's seats meet them.

    A step is `options.rounds_per_step` rounds under one action. `step` plays one whole. To look at
    the market inside a step, call `play(actions, until=...)` one or more times, then `report`. The
    engine plays any other seats itself. Every array that is returned is new.

    Attributes:
        options: The entrant's.
        members: How many seats the entrant plays.
        info_keys: The names of the rows of an info array.
        episodes: The episodes in play, (num_envs,).
        round: The number of rounds played, or None before the first reset.
        done: Whether the horizon has been reached.
    """

    options: Options
    encoding: ActionEncoding
    members: int
    horizon: int
    info_keys: tuple[str, ...]
    episodes: Episodes
    round: int | None = None
    done: bool = False

    @abstractmethod
    def reset(self, episodes: Episodes) -> tuple[FloatArray, FloatArray]:
        """Start these episodes, one in each environment. Returns what `report` does."""

    @abstractmethod
    def play(self, actions: FloatArray, until: int | None = None) -> None:
        """Play the rest of the current step, or only until `until` rounds are played.

        `actions` is (num_envs, members, *encoding.shape), as in the action space.
        """

    @abstractmethod
    def report(self) -> tuple[FloatArray, FloatArray]:
        """End the current step.

        Returns:
            The observations, (num_envs, members, features), and the step's info array,
            (len(info_keys), members, num_envs).
        """

    @abstractmethod
    def rewards(self, info: Info) -> FloatArray:
        """Return the rewards of the latest report: (num_envs, members), or a team's (num_envs,)."""

    @abstractmethod
    def observe(self) -> FloatArray:
        """Return the latest observations of all the market's members, for a critic."""

    @abstractmethod
    def read_checkpoint(self, index: int, multipliers: FloatArray | None) -> None:
        """Add to the curves, once the rounds of a checkpoint of `checkpoint_rounds` are played."""

    @abstractmethod
    def measure(self) -> Results:
        """Return the results so far, of all the market's members.

        Tables need `value` and `budget_used` for each member and for the team, the objective's
        metric for each member, and the team's `welfare` and `feasible`.
        """

    @abstractmethod
    def render(self, mode: str, env: int) -> Any:
        """Return one environment as text ("ansi") or as an RGB array."""

    def check_memory(self, num_envs: int) -> None:
        """Raise InputError if policies would keep too much of so many episodes at once."""
        return

    def step(self, actions: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Play one step, and return what `report` does."""
        self.play(actions)
        return self.report()

    def step_decoded(self, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Play one step, from plain continuous actions shaped (members, num_envs)."""
        return self.step(amounts.T)

    def info_dict(self, info: FloatArray) -> Info:
        """Return the latest info array as a dict of (num_envs, members) views."""
        return dict(zip(self.info_keys, info.transpose(0, 2, 1), strict=True))

    def market_options(self) -> Options:
        """Return the options of the market itself, which partners may need changed."""
        return self.options

    def require_started(self) -> int:
        """Return the number of rounds played. Raises RuntimeError before the first reset."""
        if self.round is None:
            raise RuntimeError("no episode has started: call reset() first")
        return self.round

    def require_running(self) -> int:
        """Return the number of rounds played. Raises RuntimeError unless more are to come."""
        if self.round is None or self.done:
            self.require_started()
            raise RuntimeError("the episode has ended: call reset() to start another")
        return self.round


class Game(ABC):
    """One market, with who sits where, under the rules of a task if there is one.

    `game_of` makes one. A subclass's constructor checks `seats` and `others`, and fills in their
    defaults.

    Attributes:
        name: The game's, under which the layers above keep its baselines and its page.
        options_type: Its environment options.
        market_settings: Its market's keys that its environments take as arguments.
        default_others: Who plays the other seats, if nobody is named.
        default_task: The task whose runs "pretrained" names, where no task is played.
        shows_every_row: Whether a partner gets a row for every seat, blank but for its own.
        yardstick: The baseline over which a comparison measures gains, if any.
        unit: What the amounts in a table are for.
        columns: Those that a task's table shows beside the score.
        scenario: The market. Its members are those that results cover.
        num_seats: All the seats that policies can play.
        seats: The entrant's, or None if it plays all members.
        others: As the user named them, or None if there are none.
        apart: Whether each member is played by its own copy of a policy.
        scored: Which of the market's members the objective and a team's reward count.
    """

    name: ClassVar[str]
    options_type: ClassVar[type[Options]]
    market_settings: ClassVar[tuple[str, ...]] = ()
    default_others: ClassVar[str]
    default_task: ClassVar[str | None] = None
    shows_every_row: ClassVar[bool] = False
    yardstick: ClassVar[str | None] = None
    unit: ClassVar[str] = "round"
    columns: ClassVar[Sequence[Column]] = ()

    scenario: Market
    num_seats: int
    seats: Seats | None
    others: Any
    objective: Objective
    is_first_price = False
    scored: slice | list[int] = slice(None)

    def __init__(
        self, scenario: Any, seats: Any, others: Any, apart: bool, task: "Task | None"
    ) -> None:
        self.apart = apart
        self.task = task

    # Seats.

    @property
    def size(self) -> int:
        """How many seats the entrant plays."""
        if self.seats is None:
            return self.scenario.size
        return 1 if self.seats == ROTATING else len(self.seats)

    def seats_in(self, episodes: Episodes) -> IntArray:
        """Return the entrant's seats, shaped (episodes, size)."""
        if self.seats == ROTATING:
            return episodes["place"][:, None] % self.num_seats
        return np.tile(self.seats or range(self.size), (len(episodes), 1))

    def agent_names(self) -> list[str]:
        """Return the entrant's agents, which hold their seats. A rotating seat is `bidder_0`."""
        seats = range(self.size) if self.seats in (None, ROTATING) else self.seats
        return [agent_name(seat) for seat in seats]

    def member_names(self) -> list[str]:
        """Return what a table calls each of the market's members."""
        return self.agent_names()

    @property
    def own_members(self) -> list[int]:
        """The indices of the entrant's seats among the market's members."""
        return list(range(self.size))

    @cached_property
    def partners(self) -> Partners:
        """The others, as policies. They are built, and tuned if need be, once."""
        return resolver().make_partners(self)

    def with_others(self, others: Any) -> "Game":
        """Return the same game beside other partners."""
        return game_of(self.scenario, self.seats, others, self.apart, self.task)

    # Playing.

    @abstractmethod
    def make_engine(self, options: Options) -> Engine:
        """Return an engine in which the entrant plays under these options."""

    @abstractmethod
    def budgets(self, episodes: Episodes) -> FloatArray:
        """Return the budgets of the entrant's seats, shaped (episodes, size)."""

    @abstractmethod
    def observation_names(self, options: Any) -> tuple[str, ...]:
        """Return the names of a member's features, in order."""

    @abstractmethod
    def observation_box(self, options: Any) -> Box:
        """Return a member's observation space."""

    def return_targets(self) -> FloatArray | None:
        """Return every seat's target for its return on spend, if any has one."""
        return None

    def count_bidders(self) -> int:
        """Return how many bidders an episode holds in memory."""
        return self.num_seats

    def batch_size(self, options: Mapping[str, Any]) -> int:
        """Return the most episodes that a policy with these options is asked to act in at once."""
        return 1024

    def shortened(self, horizon: int) -> Market:
        """Return the market with episodes of at most `horizon` rounds, if they can be cut."""
        return self.scenario

    def training_options(self, horizon: int) -> dict[str, Any]:
        """Return the options that training adds. Raises InputError if `horizon` is too short."""
        return {}

    # Tasks.

    @abstractmethod
    def fixed_options(self) -> Sequence[str]:
        """Return the options that the task fixes. The entrant chooses the rest."""

    def options_for(self, chosen: Mapping[str, Any]) -> Options:
        """Return all the environment options: any task's, with the entrant's choices."""
        if self.task is None:
            return self.options_type(**chosen)
        rules = self.options_type(reward="team", **self.task.options)
        fixed = self.fixed_options()
        for key in fixed:
            if key in chosen and chosen[key] != getattr(rules, key):
                free = ", ".join(name for name in type(rules).model_fields if name not in fixed)
                raise TaskConflict(
                    f"{key}={chosen[key]!r} conflicts with the task {self.task.name}, which fixes "
                    f"{key}={getattr(rules, key)!r}; an entrant chooses only {free}"
                )
        try:
            return rules.replace(**chosen)
        except InputError as error:
            raise InputError(f"in the task {self.task.name}, {error}") from None

    @abstractmethod
    def table_rows(self) -> dict[str, Role]:
        """Return the baselines of every task's table. Each row is paired with "pace-rule"."""

    def column_values(self, team: Figures) -> dict[str, float]:
        """Return a row's figure in each of `columns`."""
        return {column.key: float(team[column.key].mean()) for column in self.columns}

    @property
    def is_reseated(self) -> bool:
        """Whether the seats or the partners are not the task's own, which makes it another task."""
        if self.task is None:
            return False
        own = game_of(self.task.scenario, task=self.task)
        return (own.seats, own.others) != (self.seats, self.others)

    def describe_seating(self) -> str:
        """Return who sits where, such as "member 0, beside hp", or "" if there are no seats."""
        if self.seats is None:
            return ""
        return f"{describe_seats(self.seats)}, beside {describe_others(self.others)}"

    def digest(self) -> str:
        """Return a SHA-256 of the market and the rules, which is the same for the same problem."""
        market = fingerprint(self.scenario), self.scenario.horizon
        parts: list[Any] = [market, (self.options_for({}).settings(), self.apart)]
        if self.seats is not None:
            parts += [self.seats, store_others(self.others), self.task and self.task.scored]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()

    def identity(self) -> list[Any]:
        """Return JSON data that is equal only for equal games, where the partners are baselines."""
        return [describe(self.scenario), self.digest(), self.task and self.task.name]

    # Scoring.

    def score(self, results: Results, episodes: Episodes, remember: bool = True) -> FloatArray:
        """Return each episode's objective. `remember` is whether what it solves may be cached."""
        return results.members[self.objective.metric][:, self.scored].sum(axis=1)

    def tuning_score(self, results: Results, episodes: Episodes) -> FloatArray:
        """Return what tuning and the choice of a checkpoint maximise, in each episode."""
        return self.score(results, episodes)

    def ceilings(self, episodes: Episodes) -> FloatArray | None:
        """Return an upper bound on each episode's expected objective, if there is a valid one."""
        return None

    def reference_values(self, episodes: Episodes) -> ReferenceValues:
        """Return what theory says of these episodes, for a comparison."""
        return ReferenceValues()

    def notes(self, episodes: Episodes, pacer_plays: bool = False) -> list[str]:
        """Return what a reader of results on these episodes should know about the market.

        `pacer_plays` is whether a policy plays that takes its pacing step from the market.
        """
        return []

    def advice(self, options: Options, pacer_plays: bool = False) -> list[str]:
        """Return those of the notes that warn that results under these options would mislead."""
        return []

    def label_for(self, options: Mapping[str, Any]) -> list[str]:
        """Return what a policy's label must add about playing under these options."""
        return []

    # Tuning baselines.

    @property
    @abstractmethod
    def tuning(self) -> "Tuning":
        """How the trivial baselines are tuned."""


class Tuning(NamedTuple):
    """What a search for a baseline's settings must know of a game."""

    episodes: int  # Enough for a first look at a candidate.
    max_shade: float  # No higher shade is worth trying.
    constant_options: Mapping[str, Any]  # Under these a constant shade plays alike, and sooner.
    label: str  # Says what a policy was tuned on.
    is_stored: bool = False  # Whether the game's own baselines were tuned for it beforehand.


GAMES: dict[type, type[Game]] = {}  # By the type of its market. Each game adds itself.


def game_of(
    scenario: Market,
    seats: Any = None,
    others: Any = None,
    apart: bool = False,
    task: "Task | None" = None,
) -> Game:
    """Return the game of a market. What is not given comes from the task, if there is one."""
    if task is not None:
        seats = task.seats if seats is None else seats
        others = task.others if others is None else others
        apart = task.apart
    game_class = next(GAMES[kind] for kind in type(scenario).__mro__ if kind in GAMES)
    return game_class(scenario, seats, others, apart, task)
