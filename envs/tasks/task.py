"""What a task is: a family of markets, and what each member may know and do in them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from copace.envs import limits
from copace.envs.core.options import Options, how_to_set
from copace.envs.errors import InputError, TaskConflict
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, describe

# How actions are encoded, and how the entrant is rewarded in training.
ENTRANT_OPTIONS = ("action", "levels", "max_shade", "dtype", "reward")
SEED = 2306  # Of every task's validation and test episodes.
_LONGEST_NAME = 100


@dataclass(frozen=True, init=False)
class Task:
    """A market, the rules under which every policy plays it, and its test episodes.

    Give one as `task=` to an environment, `evaluate`, `compare`, `record` or `train`, or among the
    `tasks=` of `benchmark`. The path of a scenario file with a `[task]` table serves too.

    Args:
        name: What tables call it. It must differ from the names of the built-in tasks.
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`.
            A replay needs test episodes.
        options: The environment options that the task fixes, such as `{"messages": 4}`. The rest
            are fixed at their defaults, except `action`, `levels`, `max_shade`, `dtype` and
            `reward`, which each entrant chooses.
        apart: Whether execution is decentralised: each member is played by its own copy of the
            policy, which gets only that member's observations.
        episodes: How many test episodes a table plays. A replay plays each of its own once at most.
        problem: One line that says what is to be learned.

    Raises:
        InputError: If an argument cannot be used. The message names it.

    Examples:
        >>> from copace.envs import Task, vector_env
        >>> task = Task("whisper", "symmetric", {"observe": "own", "messages": 2}, apart=True)
        >>> vector_env(task=task, num_envs=4).options.messages
        2
    """

    name: str
    scenario: Scenario = field(repr=False)
    options: Mapping[str, Any]
    apart: bool
    episodes: int
    problem: str

    def __init__(
        self,
        name: str,
        scenario: ScenarioLike,
        options: Mapping[str, Any] = {},
        apart: bool = False,
        episodes: int = 256,
        problem: str = "",
    ) -> None:
        if not isinstance(name, str) or not name.strip() or len(name) > _LONGEST_NAME:
            raise InputError(
                f"name: must be text of 1 to {_LONGEST_NAME} characters, not {name!r:.60}"
            )
        if not isinstance(apart, bool):
            raise InputError(f"apart: must be true or false, not {apart!r}")
        if not isinstance(problem, str):
            raise InputError(f"problem: must be text, not {problem!r}")
        market = load_scenario(scenario)
        vars(self).update(
            name=name,
            scenario=market,
            options=_check_options(options),
            apart=apart,
            episodes=_count_test_episodes(market, episodes),
            problem=problem,
        )

    def __hash__(self) -> int:
        return hash(self.name)

    def options_for(self, chosen: Mapping[str, Any]) -> Options:
        """Return all the environment options: the task's, with an entrant's choices.

        Args:
            chosen: The options that the entrant asks for. The reward defaults to the team's.

        Raises:
            InputError: If a choice conflicts with what the task fixes.

        Examples:
            >>> Task("mine", "symmetric", {"rotation": True}).options_for({"levels": 11}).rotation
            True
        """
        rules = Options(reward="team", **self.options)
        for key, wanted in chosen.items():
            if call := how_to_set(key):
                raise InputError(
                    f"the task {self.name} fixes its market's {key}. To train on a changed market "
                    "under the task's options, take envs = vector_env(task=...), and make "
                    f"vector_env({call.replace('(name', '(envs.scenario')}, num_envs, "
                    "**envs.options.settings())"
                )
            if key in Options.model_fields and key not in ENTRANT_OPTIONS:
                fixed = getattr(rules, key)
                if wanted != fixed:
                    raise TaskConflict(
                        f"{key}={wanted!r} conflicts with the task {self.name}, which fixes "
                        f"{key}={fixed!r}; an entrant chooses only {', '.join(ENTRANT_OPTIONS)}"
                    )
        try:
            return rules.replace(**chosen)
        except InputError as error:
            raise InputError(f"in the task {self.name}, {error}") from None


def _check_options(options: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise InputError(f"options: must be a table of environment options, not {options!r}")
    for key in options:
        if key in ENTRANT_OPTIONS:
            raise InputError(f"options: a task cannot fix {key}, which each entrant chooses")
    try:
        checked = Options(**options)
    except InputError as error:
        raise InputError(f"options: {error}") from None
    return {key: getattr(checked, key) for key in options if getattr(checked, key) is not None}


def _count_test_episodes(scenario: Scenario, episodes: int) -> int:
    count = limits.check_batch("episodes", episodes, limits.EPISODES, scenario.size)
    if not scenario.trace:
        return count
    if not scenario.trace.tests:
        raise InputError(
            "a task is scored on test episodes, and this trace has none: give it `episodes` and "
            "`test`"
        )
    return min(count, scenario.trace.tests)


def task_table(task: Task) -> dict[str, Any]:
    """Return the `[task]` table that makes a file of `task.scenario` into this task."""
    return {
        "name": task.name,
        "problem": task.problem,
        "apart": task.apart,
        "episodes": task.episodes,
        "options": dict(task.options),
    }


def describe_task(task: Task) -> dict[str, Any]:
    """Return the task and its scenario as JSON data, which is equal only for equal tasks."""
    return task_table(task) | {"scenario": describe(task.scenario)}
