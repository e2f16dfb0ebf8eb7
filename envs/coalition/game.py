"""The coalition game, as the layers above its engine see it."""

from collections.abc import Mapping, Sequence
from typing import Any

from gymnasium.spaces import Box

from copace.envs.arrays import Episodes, FloatArray
from copace.envs.coalition import bounds, notes
from copace.envs.coalition.engine import CoalitionEngine
from copace.envs.coalition.seats import SeatedEngine
from copace.envs.core.observations import observation_box, observation_names
from copace.envs.core.options import ENTRANT_OPTIONS, Options, how_to_set
from copace.envs.errors import InputError
from copace.envs.game import GAMES, Engine, Game, Role, Tuning
from copace.envs.results import ReferenceValues, Results
from copace.envs.sampling.conditions import draw_budgets
from copace.envs.scenarios.advice import scale_advice
from copace.envs.scenarios.scenario import (
    Scenario,
    draws_budgets,
    draws_markets,
    expand_groups,
    objective_of,
    resized,
    return_targets,
)
from copace.envs.seating import check_others, check_seats
from copace.envs.theory.objective import objective, tuning_objective

_TUNING_ROUNDS = 40_000  # For a first look at a candidate.
_MAX_SHADE_WITH_A_TARGET = 4.0


class CoalitionGame(Game):
    """Budgeted members bid against an outside bid. Results cover all, whoever plays them."""

    name = "coalition"
    options_type = Options
    default_others = "ip"
    shows_every_row = True
    yardstick = "ip"

    scenario: Scenario
    seats: tuple[int, ...] | None

    def __init__(self, scenario: Scenario, seats: Any, others: Any, apart: bool, task: Any) -> None:
        super().__init__(scenario, seats, others, apart, task)
        self.scenario = scenario
        self.num_seats = scenario.size
        self.objective = objective_of(scenario)
        self.is_first_price = scenario.auction == "first"
        self.seats = self.others = None
        if seats is not None:
            self.seats = check_seats(seats, scenario.size)
            others = self.default_others if others is None else others
            self.others = check_others(others, scenario.size - len(self.seats))
            if task and task.scored == "seats" and len(self.seats) < scenario.size:
                self.scored = list(self.seats)
        elif others is not None:
            raise InputError("others needs a seat, which says whom the entrant plays: give seats")

    def member_names(self) -> list[str]:
        return notes.member_names(self.scenario)

    @property
    def own_members(self) -> list[int]:
        return list(self.seats or range(self.size))

    def team_of(self, options: Options) -> slice | list[int] | None:
        """Return the members that the reward sums under these options, or None if it is "own"."""
        return self.scored if options.reward == "team" else None

    def make_engine(self, options: Options) -> Engine:
        if self.seats is None:
            return CoalitionEngine(self.scenario, options, self.team_of(options))
        return SeatedEngine(self, options)

    def budgets(self, episodes: Episodes) -> FloatArray:
        return draw_budgets(self.scenario, episodes)[self.own_members].T

    def observation_names(self, options: Options) -> tuple[str, ...]:
        return observation_names(self.scenario, options)

    def observation_box(self, options: Options) -> Box:
        return observation_box(self.scenario, options)

    def return_targets(self) -> FloatArray | None:
        return return_targets(self.scenario)

    def count_bidders(self) -> int:
        return len(expand_groups(self.scenario.members + self.scenario.rivals))

    def shortened(self, horizon: int) -> Scenario:
        scenario = self.scenario
        return scenario if scenario.trace else resized(scenario, min(horizon, scenario.horizon))

    def fixed_options(self) -> Sequence[str]:
        return [name for name in Options.model_fields if name not in ENTRANT_OPTIONS]

    def options_for(self, chosen: Mapping[str, Any]) -> Options:
        for key in chosen:
            if self.task and (call := how_to_set(key)):
                raise InputError(
                    f"the task {self.task.name} fixes its market's {key}. To train on a changed "
                    "market under the task's options, take envs = vector_env(task=...), and make "
                    f"vector_env({call.replace('(name', '(envs.scenario')}, num_envs, "
                    "**envs.options.settings())"
                )
        return super().options_for(chosen)

    def table_rows(self) -> dict[str, Role]:
        references = ["adaptive", "ip-tuned", "cp-tuned", "hp-tuned"]
        if self.seats is not None:  # A member who plays apart has nobody to coordinate.
            references = ["ip-tuned"]
        rows: dict[str, Role] = dict.fromkeys(references, "reference")
        return rows | {"constant": "ladder", "pace-rule": "ladder"}

    def score(self, results: Results, episodes: Episodes, remember: bool = True) -> FloatArray:
        scenario = self.scenario
        is_solved = self.objective.is_relative and remember
        ip_utility = bounds.ip_utility(scenario, episodes) if is_solved else None
        return objective(scenario, episodes, results.value, results.spend, ip_utility, self.scored)

    def tuning_score(self, results: Results, episodes: Episodes) -> FloatArray:
        return tuning_objective(self.scenario, episodes, results.value, results.spend, self.scored)

    def ceilings(self, episodes: Episodes) -> FloatArray | None:
        # The bound is on all members' result, when each of them keeps to its budget.
        partners = self.partners.all_options() if self.seats else ()
        if self.scored != slice(None) or any(options.budget == "soft" for options in partners):
            return None
        return bounds.ceilings(self.scenario, episodes)

    def reference_values(self, episodes: Episodes) -> ReferenceValues:
        values = bounds.reference_values(self.scenario, episodes)
        return values if self.scored == slice(None) else values._replace(bounds=None)

    def notes(self, episodes: Episodes, pacer_plays: bool = False) -> list[str]:
        return notes.scenario_notes(self.scenario, episodes, pacer_plays)

    def advice(self, options: Options, pacer_plays: bool = False) -> list[str]:
        return list(filter(None, [scale_advice(self.scenario, pacer_plays)]))

    @property
    def tuning(self) -> Tuning:
        scenario = self.scenario
        fewest = 16 if draws_markets(scenario) else 8 if draws_budgets(scenario) else 1
        if not scenario.trace:
            label = (
                "tuned on training markets" if draws_markets(scenario) else "tuned for the market"
            )
        elif scenario.trace.tests:
            label = "tuned on the training episodes"
        else:
            label = "tuned on the very trace it plays"
        return Tuning(
            episodes=max(min(_TUNING_ROUNDS // scenario.horizon, 64), fewest),
            max_shade=1.0 if return_targets(scenario) is None else _MAX_SHADE_WITH_A_TARGET,
            constant_options={"rounds_per_step": scenario.horizon},
            label=label,
        )


GAMES[Scenario] = CoalitionGame
