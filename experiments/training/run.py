"""A training run from start to finish: stretches of training, validation and checkpoints."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from copace.agents.inference.network import Network
from copace.agents.inference.trained_policy import (
    POLICY_FILE,
    RUN_FILE,
    TrainedPolicy,
    load_run,
    origin_of,
    read_run,
)
from copace.agents.training.config import TrainSettings
from copace.baselines.registry import scripted_policy, seat_if_needed
from copace.baselines.seat import SeatVectorEnv
from copace.envs.errors import InputError
from copace.envs.interfaces.vector import AgencyVectorEnv, CoalitionVectorEnv
from copace.envs.sampling.episodes import VALIDATION_EPISODES, episode_keys
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario, fingerprint, objective_of, resized
from copace.envs.storage import prepare_folder, write_files
from copace.envs.tasks.builtin import find_task
from copace.envs.theory.objective import tuning_objective
from copace.experiments.jobs.runner import Progress
from copace.experiments.scoring.evaluation import PolicyResults, play_policies
from copace.experiments.training import run_folder
from copace.experiments.training.language import read_language
from copace.experiments.training.run_folder import CHECKPOINT_FILE, LOG_FOLDER, SCENARIO_FILE

_CURVE_BASELINES = ("ip", "hp", "ip-tuned", "hp-tuned")


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: str | os.PathLike[str],
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Path:
    """Train a policy into the run folder `out`, which can then be named in `compare`.

    `scenario` defaults to "symmetric", a `task`'s, or on resuming the run's own. The other keywords
    are the settings of `copace train --help`. `progress` is called with (steps done, steps).
    """
    folder = Path(out)
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other")
    if resume:
        market, chosen = _resumed(folder, scenario, settings)
    else:
        chosen = TrainSettings(**settings)
        market = market_for(scenario, chosen)
    run = _Run(market, chosen, folder)
    prepare_folder(folder)
    if not resume:
        run_folder.claim(folder, overwrite)
        write_files(
            folder,
            run_folder.run_file(market, chosen, run.record) | run_folder.scenario_files(market),
        )
    with run.borrowed_globals():
        run.play_out(progress or (lambda done, total: None))
    return folder


def market_for(scenario: ScenarioLike | None, settings: TrainSettings) -> Scenario:
    if settings.task is None:
        return load_scenario("symmetric" if scenario is None else scenario)
    task = find_task(settings.task)
    if scenario is not None and load_scenario(scenario).settings() != task.scenario.settings():
        raise InputError(f"the task {task.name} has its own scenario: give one or the other")
    return task.scenario


def _resumed(
    folder: Path, scenario: ScenarioLike | None, given: dict[str, Any]
) -> tuple[Scenario, TrainSettings]:
    if not (folder / RUN_FILE).exists():
        raise InputError(f"{folder} holds no run to resume")
    _, stored = read_run(folder)
    market, wanted = load_scenario(folder / SCENARIO_FILE), stored.replace(**given)
    if scenario is not None:
        asked = load_scenario(scenario)
        if (fingerprint(asked), asked.horizon) != (fingerprint(market), market.horizon):
            raise InputError(
                f"{folder} was started on another scenario; leave it out to go on with that one"
            )
    for name in given:
        if name != "steps" and getattr(wanted, name) != getattr(stored, name):
            raise InputError(
                f"{folder} was started with {name} = {getattr(stored, name)!r}; "
                "only steps can change"
            )
    return market, wanted


class _Run:
    def __init__(self, scenario: Scenario, settings: TrainSettings, folder: Path) -> None:
        """Checks all that can be checked, and writes nothing."""
        self._scenario, self._settings, self._folder = scenario, settings, folder
        try:
            from copace.agents.training.learner import borrowed_globals
            from copace.agents.training.mappo import MAPPOLearner
            from copace.agents.training.sb3_learner import SB3Learner, rollout_length
        except ImportError as error:
            raise InputError(f"training needs copace's 'train' extra ({error})") from None
        self._make_trainer = MAPPOLearner if settings.algorithm == "mappo" else SB3Learner
        self.borrowed_globals = borrowed_globals
        self._envs = self._make_envs()
        rollout_length(self._envs, settings)  # Refuses one too large, before any file is touched.
        self._others = (
            scripted_policy(settings.others, scenario) if settings.learner == "seat" else None
        )
        first = VALIDATION_EPISODES
        self._validation_keys = episode_keys(
            settings.seed, range(first, first + settings.validation_episodes)
        )
        self.record: dict[str, Any] = {"steps_done": 0, "kept_steps": None, "history": []}
        self._timing = {"seconds": 0.0, "environment_seconds": 0.0}

    def _make_envs(self) -> CoalitionVectorEnv:
        scenario, settings = self._scenario, self._settings
        if not scenario.trace:
            scenario = resized(scenario, min(settings.train_horizon, scenario.horizon))
        options: dict[str, Any] = settings.options() | {
            "rounds_per_step": settings.rounds_per_step * settings.repeat
        }
        if settings.learner == "seat":
            others = scripted_policy(settings.others, scenario)
            return SeatVectorEnv(
                scenario, settings.copies, seat=settings.seat, others=others, **options
            )
        form = AgencyVectorEnv if settings.learner == "agency" else CoalitionVectorEnv
        return form(scenario, settings.copies, **options)

    def play_out(self, progress: Progress) -> None:
        settings, folder = self._settings, self._folder
        trainer = self._make_trainer(self._envs, settings, folder / LOG_FOLDER)
        kept = b""
        try:
            if (folder / CHECKPOINT_FILE).exists():
                extra = trainer.restore(folder / CHECKPOINT_FILE)
                self.record, self._timing, kept = (
                    extra["record"],
                    extra["timing"],
                    bytes.fromhex(extra["kept"]),
                )
                self._save(kept, {})
            rollouts = -(-settings.steps // trainer.rollout_steps)
            stops = (
                np.unique(np.ceil(np.linspace(0, rollouts, settings.checkpoints + 1)[1:]))
                * trainer.rollout_steps
            )
            for stop in stops[stops > self.record["steps_done"]]:
                started, trainer.environment_seconds = time.perf_counter(), 0.0
                trainer.train_until(int(stop), lambda done: progress(done, int(stops[-1])))
                self._timing["seconds"] += time.perf_counter() - started
                self._timing["environment_seconds"] += trainer.environment_seconds
                network = trainer.network()
                figures = self._validate(network) | {"cost_price": float(trainer.cost_price)}
                trainer.log({f"validation/{name}": figure for name, figure in figures.items()})
                kept = network.to_bytes() if self._enter(int(stop), figures) else kept
                extra = {"record": self.record, "timing": self._timing, "kept": kept.hex()}
                self._save(kept, {CHECKPOINT_FILE: trainer.checkpoint(extra)})
        finally:
            trainer.close()
        self._draw_curve()
        if settings.messages:
            self._draw_language()

    def _save(self, kept: bytes, checkpoint: dict[str, bytes]) -> None:
        # The checkpoint goes first and holds the other two, so any of the renames can be the last.
        record = run_folder.run_file(
            self._scenario, self._settings, self.record | {"timing": self._timing}
        )
        write_files(self._folder, checkpoint | {POLICY_FILE: kept} | record)

    def _score(self, outcome: PolicyResults) -> float:
        """Per round: what the learner is paid for."""
        settings, scenario = self._settings, self._scenario
        if settings.learner == "seat" and settings.reward == "own":
            own = objective_of(scenario).payoff(outcome.value, outcome.spend)
            return float((own[:, settings.seat] / outcome.lengths).mean())
        return float(
            tuning_objective(scenario, self._validation_keys, outcome.value, outcome.spend).mean()
        )

    def _validate(self, network: Network) -> dict[str, float]:
        learned = TrainedPolicy(network, self._settings, origin_of(self._scenario))
        policy = seat_if_needed(learned, self._others)
        (outcome,) = play_policies(self._scenario, [policy], self._validation_keys)
        overspend = np.maximum(outcome.spend / outcome.budget - 1, 0).mean(axis=0).max()
        return {"score": self._score(outcome), "overspend_share": float(overspend)}

    def _enter(self, steps: int, figures: dict[str, float]) -> bool:
        """Record a validation, and say whether its checkpoint is the one to keep."""
        history, limit = self.record["history"], self._settings.cost_limit
        history.append({"steps": steps, **figures})
        # Overspend buys utility, so a checkpoint within the limit beats any beyond it.
        best = max(history, key=lambda row: (-max(row["overspend_share"], limit), row["score"]))
        chosen = best if self._settings.keep == "best" else history[-1]
        self.record |= {"steps_done": steps, "kept_steps": chosen["steps"]}
        return chosen is history[-1]

    def _draw_language(self) -> None:
        from copace.experiments.output.plots import language_figure
        from copace.experiments.output.style import figure_files

        language = read_language(load_run(self._folder), self._scenario, self._validation_keys[:8])
        files = figure_files(language_figure(language), run_folder.LANGUAGE_STEM, language)
        write_files(self._folder, files)

    def _draw_curve(self) -> None:
        from copace.experiments.output.plots import learning_curve_files

        scenario = self._scenario
        outcomes = play_policies(
            scenario,
            [scripted_policy(name, scenario) for name in _CURVE_BASELINES],
            self._validation_keys,
        )
        lines = {
            name: self._score(outcome)
            for name, outcome in zip(_CURVE_BASELINES, outcomes, strict=True)
        }
        write_files(
            self._folder,
            learning_curve_files(read_run(self._folder)[0], lines, run_folder.CURVE_STEM),
        )
