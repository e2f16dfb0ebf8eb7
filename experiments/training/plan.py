"""What a run trains: its market, any task, and its algorithm's config."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from copace.agents.inference.trained_policy import RUN_FILE, SCENARIO_FILE, read_run
from copace.agents.training.config import (
    PPOConfig,
    SB3Config,
    TrainConfig,
    algorithms_using,
    make_config,
    unused_settings,
)
from copace.agents.training.task_settings import TASK_SETTINGS
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, describe, fingerprint
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS, find_task, refuse_task_as_scenario
from copace.envs.tasks.task import Task, task_table
from copace.experiments.scoring.notes import task_name_note

DEFAULT_ALGORITHM = "ppo"
SETTINGS_THAT_CHOOSE_MAPPO = ("task", "levels", "messages")


@dataclass(frozen=True)
class RunPlan:
    """All that defines a training run."""

    scenario: Scenario
    task: Task | None
    config: TrainConfig

    def with_seed(self, seed: int) -> Self:
        """Return the same plan with another seed."""
        return replace(self, config=self.config.replace(seed=seed))

    def settings(self) -> dict[str, Any]:
        """Return the settings as JSON data, with the task's name."""
        if self.task is None:
            return self.config.settings()
        # Continuous actions are spelled out, since a task's default may be discrete.
        return {"task": self.task.name, "levels": 0} | self.config.settings()

    def identity(self) -> dict[str, Any]:
        """Return JSON data that is equal only for equal plans."""
        return {
            "scenario": describe(self.scenario),
            "task": self.task and task_table(self.task),
            "settings": self.settings(),
        }

    def was_trained_in(self, folder: Path) -> bool:
        """Return whether the run in a folder has this plan's settings, market and task."""
        stored = read_plan(folder)
        return (
            stored.settings() == self.settings()
            and _is_same_market(stored.scenario, self.scenario)
            and (self.task is None or _is_same_task(self.task, stored))
        )


def plan_new_run(scenario: ScenarioLike | None, settings: Mapping[str, Any]) -> RunPlan:
    """Return the plan for the arguments of `train`, with every default filled in."""
    refuse_task_as_scenario(scenario)
    chosen = dict(settings)
    wants_mappo = any(chosen.get(name) for name in SETTINGS_THAT_CHOOSE_MAPPO)
    chosen.setdefault("algorithm", "mappo" if wants_mappo else DEFAULT_ALGORITHM)
    named_task = chosen.pop("task", None)
    if named_task is None:
        task = None
        config = make_config(chosen)
        market = load_scenario("symmetric" if scenario is None else scenario)
        if note := task_name_note(market):  # Now, and not only in the table after training.
            warnings.warn(note, stacklevel=3)
    else:
        task = find_task(named_task)
        config = _config_for_task(task, chosen)
        market = task.scenario
        if scenario is not None and load_scenario(scenario).settings() != market.settings():
            raise InputError(f"the task {task.name} has its own scenario: give one or the other")
    _warn_of_unused_settings(config.algorithm, chosen)
    _warn_of_biased_critic(config)
    return RunPlan(market, task, config)


def _config_for_task(task: Task, chosen: dict[str, Any]) -> TrainConfig:
    """The user's settings win over our learner's for the task, and those over its options."""
    if chosen.get("levels") == 0 or chosen.get("action") == "bid":
        chosen = chosen | {"levels": chosen.get("levels") or None}  # Even if the task's has levels.
    options = {name: chosen[name] for name in Options.model_fields if name in chosen}
    defaults = task.options_for(options).model_dump(include=set(Options.model_fields))
    if chosen["algorithm"] == "mappo":
        defaults |= TASK_SETTINGS.get(task.name, {})
    if "validation_episodes" in chosen:  # Whoever asks for few wants validation to be quick.
        defaults["curve_episodes"] = chosen["validation_episodes"]
    config = make_config(defaults | chosen)
    if config.learner == "seat" or (config.learner == "agency" and task.apart):
        raise InputError(f"learner: the task {task.name} cannot be played by the {config.learner}")
    return config


def _warn_of_unused_settings(algorithm: str, settings: Mapping[str, Any]) -> None:
    for name in unused_settings(algorithm, settings):
        users = " and ".join(algorithms_using(name))
        warnings.warn(
            f"{name} is ignored, since {algorithm} does not use it; it is a setting of {users}",
            stacklevel=4,
        )


def _warn_of_biased_critic(config: TrainConfig) -> None:
    """Rewards are centred on a group's mean, which Stable-Baselines3's critics cannot see."""
    uses_whole_returns = isinstance(config, PPOConfig) and config.gae_lambda == 1
    if isinstance(config, SB3Config) and config.twins > 1 and not uses_whole_returns:
        warnings.warn(
            f"with twins (common random numbers), the targets that {config.algorithm} bootstraps "
            "from its critic are biased; set twins to 1, or use ppo with a gae_lambda of 1",
            stacklevel=4,
        )


def read_plan(folder: Path) -> RunPlan:
    """Return the plan of the run in a folder. No default that has changed since then applies."""
    record, spec = read_run(folder)
    settings = {name: value for name, value in record["settings"].items() if name != "task"}
    try:
        config = make_config(settings)
    except InputError as error:
        raise InputError(f"{folder / RUN_FILE}: is damaged ({error})") from None
    if spec.task in OTHER_TASKS:  # Its market is no scenario, and is fixed.
        return RunPlan(OTHER_TASKS[spec.task].scenario, OTHER_TASKS[spec.task], config)
    task = None
    if spec.task is not None:
        task = TASKS.get(spec.task) or find_task(folder / SCENARIO_FILE)
    return RunPlan(load_scenario(folder / SCENARIO_FILE), task, config)


def plan_resumed_run(
    folder: Path, scenario: ScenarioLike | None, settings: Mapping[str, Any]
) -> RunPlan:
    """Return the plan of the run in a folder, with any new `steps`.

    Raises:
        InputError: If there is no run, or if the scenario or another setting differs from its own.
    """
    if not (folder / RUN_FILE).exists():
        raise InputError(f"{folder} holds no run to resume; for seeds, give --seeds again")
    stored = read_plan(folder)
    changes = dict(settings)
    named_task = changes.pop("task", None)
    if named_task is not None and not _is_same_task(find_task(named_task), stored):
        raise InputError(f"{folder} was not started on that task; leave it out to go on")
    if scenario is not None and not _is_same_market(load_scenario(scenario), stored.scenario):
        raise InputError(
            f"{folder} was started on another scenario; leave it out to go on with that one"
        )
    before = stored.config
    if changes.get("algorithm", before.algorithm) != before.algorithm:
        raise _cannot_change(folder, "algorithm", before)
    after = make_config(dict(before) | changes)
    for name, value in after:
        if name != "steps" and value != getattr(before, name):
            raise _cannot_change(folder, name, before)
    _warn_of_unused_settings(before.algorithm, changes)
    return replace(stored, config=after)


def _cannot_change(folder: Path, name: str, config: TrainConfig) -> InputError:
    value = getattr(config, name)
    return InputError(f"{folder} was started with {name} = {value!r}; only steps can change")


def _is_same_market(first: Scenario, second: Scenario) -> bool:
    return fingerprint(first) == fingerprint(second) and first.horizon == second.horizon


def _is_same_task(task: Task, plan: RunPlan) -> bool:
    if plan.task is None or task_table(task) != task_table(plan.task):
        return False
    return _is_same_market(task.scenario, plan.scenario)
