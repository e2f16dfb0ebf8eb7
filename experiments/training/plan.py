"""What a run trains: its market, any task, and its algorithm's config."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from copace.agents.inference.spec import DEFAULT_OTHERS
from copace.agents.inference.trained_policy import RUN_FILE, SCENARIO_FILE, read_run
from copace.agents.training.config import (
    TASK_SETTINGS,
    PPOConfig,
    SB3Config,
    TrainConfig,
    algorithms_using,
    make_config,
    unused_settings,
)
from copace.envs.core.options import Options
from copace.envs.errors import InputError
from copace.envs.game import Game, game_of
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Market, describe, fingerprint
from copace.envs.schema import is_list
from copace.envs.seating import read_others, store_others
from copace.envs.tasks.builtin import OTHER_TASKS, TASKS
from copace.envs.tasks.lookup import DEFAULT_SCENARIO, bare_market_note, find_game, find_task
from copace.envs.tasks.task import Task, task_table

DEFAULT_ALGORITHM = "ppo"
SETTINGS_THAT_CHOOSE_MAPPO = ("task", "levels", "messages")


@dataclass(frozen=True)
class RunPlan:
    """All that defines a training run."""

    game: Game
    config: TrainConfig

    def with_seed(self, seed: int) -> Self:
        """Return the same plan with another seed."""
        return replace(self, config=self.config.replace(seed=seed))

    def settings(self) -> dict[str, Any]:
        """Return the settings as JSON data, with the task's name."""
        if self.game.task is None:
            return self.config.settings()
        # Continuous actions are spelled out, since a task's default may be discrete.
        return {"task": self.game.task.name, "levels": 0} | self.config.settings()

    def identity(self) -> dict[str, Any]:
        """Return JSON data that is equal only for equal plans."""
        return {
            # Without a trace's path, which differs once the plan is read from a folder.
            "scenario": describe(self.game.scenario) | {"trace": None},
            "task": self.game.task and task_table(self.game.task),
            "settings": self.settings(),
        }

    def was_trained_in(self, folder: Path) -> bool:
        """Return whether the run in a folder has this plan's settings, market and task."""
        stored = read_plan(folder)
        return (
            stored.settings() == self.settings()
            and _is_same_market(stored.game.scenario, self.game.scenario)
            and (self.game.task is None or _is_same_task(self.game.task, stored.game.task))
        )


def plan_new_run(scenario: ScenarioLike | None, settings: Mapping[str, Any]) -> RunPlan:
    """Return the plan for the arguments of `train`, with every default filled in."""
    chosen = dict(settings)
    wants_mappo = any(chosen.get(name) for name in SETTINGS_THAT_CHOOSE_MAPPO)
    wants_mappo |= chosen.get("learner") == "independent"
    chosen.setdefault("algorithm", "mappo" if wants_mappo else DEFAULT_ALGORITHM)
    task = chosen.pop("task", None)
    game = find_game(scenario if scenario is not None and task is None else DEFAULT_SCENARIO, task)
    if game.task and scenario and describe(load_scenario(scenario)) != describe(game.scenario):
        raise InputError(f"the task {game.task.name} has its own scenario: give one or the other")
    for note in bare_market_note(game):  # Now, and not only in the table after training.
        warnings.warn(note, stacklevel=3)

    seats, others = _take_seating(chosen, has_seats=game.seats is not None)
    if seats is not None or others is not None:
        if others is None and game.seats is None:
            others = DEFAULT_OTHERS
        game = game_of(game.scenario, seats, others, task=game.task)
    if game.seats is not None and (game.shows_every_row or game.is_reseated):
        chosen |= {"seats": game.seats, "others": store_others(game.others)}
    config = _config_for_rules(game, chosen) if task or game.default_task else make_config(chosen)
    _warn_of_unused_settings(config.algorithm, chosen)
    _warn_of_biased_critic(config)
    return RunPlan(game, config)


def _take_seating(settings: dict[str, Any], has_seats: bool) -> tuple[Any, Any]:
    """Take `seats`, `seat` and `others` out of the settings, and return the seats and the others.

    Every stored run names its `learner`, and has a `seat` and `others` even if all members learned.
    Those settings may be given again, so with another learner than "seat" these two do not count.
    """
    seats, seat, others = (settings.pop(name, None) for name in ("seats", "seat", "others"))
    learner = settings.get("learner")
    if seats is None and learner in ("seat", "independent", None) and seat is not None:
        seats = seat if is_list(seat) else [seat]
    if seats is None and learner == "seat" and not has_seats:
        seats = [0]
    if seats is not None or (has_seats and (learner is None or others != DEFAULT_OTHERS)):
        return seats, others
    if seat not in (None, 0) or others not in (None, DEFAULT_OTHERS):
        warnings.warn(
            "seat and others are ignored, so every member learns; to seat the learner, give "
            "seats=[...], or --seat",
            stacklevel=4,
        )
    return None, None


def _config_for_rules(game: Game, chosen: dict[str, Any]) -> TrainConfig:
    """The user's settings win over our learner's for the task, and those over its options."""
    if chosen.get("levels") == 0 or chosen.get("action") == "bid":
        chosen = chosen | {"levels": chosen.get("levels") or None}  # Even if the task's has levels.
    options = {name: chosen[name] for name in Options.model_fields if name in chosen}
    rules = game.options_for({"reward": "team"} | options)
    defaults = rules.model_dump(include=set(Options.model_fields))
    name = game.task.name if game.task else game.scenario.name
    if chosen["algorithm"] == "mappo":
        defaults |= TASK_SETTINGS.get(game.default_task or name, {})
    if "validation_episodes" in chosen:  # Whoever asks for few wants validation to be quick.
        defaults["curve_episodes"] = chosen["validation_episodes"]
    config = make_config(defaults | chosen)
    if config.learner == "agency" and game.apart:
        raise InputError(f"learner: the task {name} cannot be played by the agency")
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


def read_plan(folder: Path, task: Task | None = None, others: Any = None) -> RunPlan:
    """Return the plan of the run in a folder. No default that has changed since then applies.

    A folder holds no code, so partners that are the user's must be given again, or their task.
    """
    record, spec = read_run(folder)
    settings = record["settings"] | {"seats": spec.seats, "others": spec.seats and spec.others}
    try:
        config = make_config({key: settings[key] for key in settings.keys() - {"task", "seat"}})
    except InputError as error:
        raise InputError(f"{folder / RUN_FILE}: is damaged ({error})") from None
    if task is None and spec.task is not None:
        task = (TASKS | OTHER_TASKS).get(spec.task) or find_task(folder / SCENARIO_FILE)
    game = game_of(task.scenario if task else load_scenario(folder / SCENARIO_FILE), task=task)
    if config.seats is not None:
        if others is None and config.others != store_others(game.others):
            others = read_others(config.others)
        game = game_of(game.scenario, config.seats, others, task=task)
    return RunPlan(game, config)


def plan_resumed_run(
    folder: Path, scenario: ScenarioLike | None, settings: Mapping[str, Any]
) -> RunPlan:
    """Return the plan of the run in a folder, with any new `steps`.

    Raises:
        InputError: If there is no run, or if the scenario or another setting differs from its own.
    """
    if not (folder / RUN_FILE).exists():
        raise InputError(f"{folder} holds no run to resume")
    stored = read_plan(folder)
    before = stored.config
    changes = dict(settings)
    task = changes.pop("task", None)
    if task is not None and not _is_same_task(task := find_task(task), stored.game.task):
        raise InputError(f"{folder} was not started on that task; leave it out to go on")
    market = stored.game.task.scenario if stored.game.task else stored.game.scenario
    if scenario is not None and not _is_same_market(load_scenario(scenario), market):
        raise InputError(
            f"{folder} was started on another scenario; leave it out to go on with that one"
        )
    if changes.get("algorithm", before.algorithm) != before.algorithm:
        raise _cannot_change(folder, "algorithm", before)
    if before.seats is None:  # Its command may name a seat that was ignored then.
        changes.setdefault("learner", before.learner)
    seats, others = _take_seating(changes, has_seats=before.seats is not None)
    if seats is not None:
        changes["seats"] = seats
    if others is not None:
        changes["others"] = others if isinstance(others, Mapping) else store_others(others)
    after = make_config(dict(before) | changes)
    for name, value in after:
        if name != "steps" and value != getattr(before, name):
            raise _cannot_change(folder, name, before)
    _warn_of_unused_settings(before.algorithm, changes)
    return replace(read_plan(folder, task, others), config=after)


def _cannot_change(folder: Path, name: str, config: TrainConfig) -> InputError:
    value = getattr(config, name)
    return InputError(f"{folder} was started with {name} = {value!r}; only steps can change")


def _is_same_market(first: Market, second: Market) -> bool:
    return fingerprint(first) == fingerprint(second) and first.horizon == second.horizon


def _is_same_task(task: Task, stored: Task | None) -> bool:
    if stored is None or task_table(task) != task_table(stored):
        return False
    return _is_same_market(task.scenario, stored.scenario)
