"""A training run from start to finish: training, validation and checkpoints."""

import math
import os
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from copace.agents.binding import origin_of
from copace.agents.inference.trained_policy import POLICY_FILE, TrainedPolicy, load_run, read_run
from copace.agents.policy import Policy
from copace.agents.training.config import SB3Config
from copace.baselines.entrants import Source, build_entrant
from copace.baselines.registry import TRIVIAL_BASELINES
from copace.envs.errors import InputError
from copace.envs.game import Game, game_of
from copace.envs.interfaces.vector import AgencyVectorEnv, CoalitionVectorEnv
from copace.envs.sampling.episodes import episode_keys
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.storage import package_version, to_json, write_files
from copace.experiments.jobs.runner import Progress
from copace.experiments.output.folders import hold_folder
from copace.experiments.output.progress import progress_bar
from copace.experiments.scoring.learning_curve import CURVE_FILE, LearningCurve, describe_curve
from copace.experiments.scoring.play import play_policies
from copace.experiments.training import run_folder
from copace.experiments.training.language import read_language
from copace.experiments.training.plan import RunPlan, plan_new_run, plan_resumed_run
from copace.experiments.training.run_folder import CHECKPOINT_FILE, LOG_FOLDER

if TYPE_CHECKING:
    from copace.agents.training.learner import Learner

_PLOTTED_BASELINES = ("ip", "hp", "ip-tuned", "hp-tuned")
_LANGUAGE_EPISODES = 8


def train(
    scenario: ScenarioLike | None = None,
    *,
    out: str | os.PathLike[str],
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: Any,
) -> Path:
    """Train a policy with PPO, SAC or our MAPPO, and save it in a run folder.

    The folder can then be named as a policy, as in `compare`, `evaluate` and `benchmark`. Training
    needs the `train` extra. It leaves the global random state as it was.

    Args:
        scenario: The market: a built-in name, a TOML file, a dict of its keys, or a `Scenario`. By
            default "symmetric", or the task's, or on resuming the run's own.
        out: The run folder.
        resume: Go on from the folder's last checkpoint. Of the settings, only `steps` may change.
        overwrite: Replace what an earlier training left in the folder.
        progress: Called with (steps done, total steps). By default, a terminal shows a bar.
        **settings: Those that `copace train --help` lists, such as `algorithm`, `steps` and
            `seed`. `task` is a built-in task's name, a `Task`, or the path of a task's file.
            `seats` are the members that learn, and `others` plays the rest, as for `compare` but by
            default "ip-tuned". A setting that the algorithm does not use is ignored with a warning.

    Returns:
        The run folder.

    Raises:
        InputError: If a setting cannot be used, if `out` holds a run and neither `resume` nor
            `overwrite` is set, if there is no run to resume, or if another command is writing to
            `out`.

    Examples:
        >>> from copace.envs import load_scenario
        >>> from copace.experiments import train
        >>> market = load_scenario("symmetric", horizon=200)
        >>> run = train(market, out="tiny", algorithm="mappo", steps=100, copies=4, checkpoints=1)
        >>> (run / "policy.npz").exists()
        True
    """
    folder = Path(out)
    if resume and overwrite:
        raise InputError("--resume and --overwrite contradict each other")
    if resume:
        plan = plan_resumed_run(folder, scenario, settings)
    else:
        plan = plan_new_run(scenario, settings)
    shows_bar = progress is None and sys.stderr and sys.stderr.isatty()
    with progress_bar("Training") if shows_bar else nullcontext(progress) as report:
        TrainingRun(plan).train(folder, resume=resume, overwrite=overwrite, progress=report)
    return folder


def _import_learner(algorithm: str) -> Any:
    """Return the learner's class. Only training needs torch, so it is imported this late."""
    try:
        from copace.agents.training.mappo import MAPPOLearner
        from copace.agents.training.sb3_learner import SB3Learner
    except ImportError as error:
        raise InputError(f"training needs copace's 'train' extra ({error})") from None
    return MAPPOLearner if algorithm == "mappo" else SB3Learner


def _make_training_envs(plan: RunPlan) -> CoalitionVectorEnv:
    config = plan.config
    game = plan.game
    # The settings lack the options that only one game has, such as a task's size of day.
    options = game.options_for({}).settings() | game.training_options(config.train_horizon)
    options |= config.options()
    options["rounds_per_step"] *= config.repeat
    short: Any = game_of(
        game.shortened(config.train_horizon), game.seats, game.others, task=game.task
    )
    env_class = AgencyVectorEnv if config.learner == "agency" else CoalitionVectorEnv
    return env_class(short, config.copies, **options)


def _make_curve(plan: RunPlan) -> LearningCurve | None:
    game: Any = plan.game
    if game.task is None:
        return None
    episodes = plan.config.curve_episodes
    if episodes and game.scenario.trace:
        episodes = min(episodes, len(game.scenario.trace.episodes(False)))
    return LearningCurve(game, episodes)


class TrainingRun:
    """One run of a plan. Making it checks all that can be checked, and writes nothing."""

    def __init__(self, plan: RunPlan) -> None:
        config = plan.config
        self._plan = plan
        self._spec = config.policy_spec()
        self._learner_class = _import_learner(config.algorithm)
        self._envs = _make_training_envs(plan)
        self._learner_class.rollout_length(self._envs)  # Raises if a rollout is too large.
        self._validation_episodes = episode_keys(
            config.seed, range(config.validation_episodes), "validation"
        )
        self._record: dict[str, Any] = {"steps_done": 0, "kept_steps": None, "history": []}
        self._curve = _make_curve(plan)
        self._timing = {"seconds": 0.0, "cpu_seconds": 0.0, "environment_seconds": 0.0}
        self._kept_network = b""

    def train(
        self,
        folder: Path,
        *,
        resume: bool = False,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> None:
        """Train into `folder`, and draw the run's figures. The arguments are those of `train`."""
        from copace.agents.training.learner import isolated_global_state

        plan = self._plan
        self._folder = folder
        with hold_folder(folder), isolated_global_state():
            if resume:
                run_folder.check_not_mixed(folder)
            else:
                run_folder.claim(folder, overwrite)
                files = run_folder.run_file(plan, self._record)
                write_files(
                    folder, files | run_folder.scenario_files(plan.game.scenario, plan.game.task)
                )
            learner = self._learner_class(self._envs, plan.config, folder / LOG_FOLDER)
            try:
                if (folder / CHECKPOINT_FILE).exists():
                    self._restore(learner)
                self._train_to_the_end(learner, progress or (lambda done, total: None))
            finally:
                learner.close()
            self._draw_history()
            if plan.config.messages:
                self._draw_language()

    def _train_to_the_end(self, learner: "Learner", progress: Progress) -> None:
        config = self._plan.config
        num_rollouts = -(-config.steps // learner.steps_per_rollout)
        total_steps = num_rollouts * learner.steps_per_rollout
        evenly_spaced = np.linspace(0, num_rollouts, config.checkpoints + 1)[1:]
        for rollouts in np.unique(np.ceil(evenly_spaced)):
            steps = int(rollouts) * learner.steps_per_rollout
            if steps <= self._record["steps_done"]:
                continue
            learner.environment_seconds = 0.0
            started = time.perf_counter()
            cpu_started = time.process_time()
            learner.train_until(steps, lambda done: progress(done, total_steps))
            self._timing["seconds"] += time.perf_counter() - started
            self._timing["cpu_seconds"] += time.process_time() - cpu_started
            self._timing["environment_seconds"] += learner.environment_seconds
            self._validate(learner, steps)
            self._save_checkpoint(learner)

    def _validate(self, learner: "Learner", steps: int) -> None:
        """Score the network as it is now, and keep it if it is the one to keep so far."""
        game = self._plan.game
        network = learner.network()
        policy = TrainedPolicy(network, self._spec, origin_of(game.scenario))
        policy.options = {**game.options_for({}).settings(), **policy.options}
        ((score, overspend),) = self._play_validation(game, [policy])
        metrics = {
            "score": score,
            "overspend_share": overspend,
            "cost_price": float(learner.cost_price),
        }
        learner.log({f"validation/{name}": value for name, value in metrics.items()})
        self._record["history"].append({"steps": steps, **metrics})
        self._record["steps_done"] = steps
        self._record["kept_steps"] = self._steps_to_keep()
        env_steps = self._count_env_steps(steps + learner.warmup_steps)
        self._record["env_steps"] = env_steps
        if self._record["kept_steps"] == steps:
            self._record["kept_env_steps"] = env_steps
            self._kept_network = network.to_bytes()

        if self._curve is not None:
            # On the task's own validation episodes, as users' curves are. It chooses nothing.
            point = self._curve.log(env_steps, policy)
            learner.log({"by_env_steps/task_score": point["score"]}, env_steps)
        learner.log({"by_env_steps/validation_score": metrics["score"]}, env_steps)

    def _count_env_steps(self, steps: int) -> int:
        """Return how many environment steps were played for `steps` decisions of the network.

        In one environment step all members act. An action held by `repeat` takes several.
        """
        config = self._plan.config
        decisions_per_step = 1 if config.learner == "agency" else self._plan.game.size
        horizon = self._envs.scenario.horizon
        episode_steps = math.ceil(horizon / config.rounds_per_step)
        episode_actions = math.ceil(horizon / (config.rounds_per_step * config.repeat))
        return math.ceil(steps * episode_steps / (decisions_per_step * episode_actions))

    def _play_validation(self, game: Game, policies: list[Policy]) -> list[tuple[float, float]]:
        """Return each policy's mean of what the learner is rewarded for, and its overspend."""
        episodes = self._validation_episodes
        own = self._plan.game
        figures = []
        for results in play_policies(game, policies, episodes):
            if own.seats is not None and self._plan.config.reward == "own":
                scores = results.members[own.objective.metric][:, own.own_members]
            else:
                scores = own.tuning_score(results, episodes)
            overspend = np.maximum(results.members["budget_used"] - 1, 0).mean(axis=0).max()
            figures.append((float(scores.mean()), float(overspend)))
        return figures

    def _steps_to_keep(self) -> int:
        config = self._plan.config
        history = self._record["history"]
        if config.keep == "last":
            return history[-1]["steps"]
        limit = config.cost_limit if isinstance(config, SB3Config) else 0.0
        # Overspend buys utility, so a checkpoint within the limit beats any beyond it.
        best = max(history, key=lambda row: (-max(row["overspend_share"], limit), row["score"]))
        return best["steps"]

    def _save_checkpoint(self, learner: "Learner") -> None:
        extra = {
            "record": self._record,
            "timing": self._timing,
            "kept": self._kept_network.hex(),
            "curve": self._curve.points if self._curve else [],
        }
        run_folder.delete_results(self._folder)
        # The checkpoint is moved into place first, and the other files can be made again from it.
        write_files(self._folder, {CHECKPOINT_FILE: learner.checkpoint(extra)} | self._run_files())

    def _restore(self, learner: "Learner") -> None:
        extra = learner.restore(self._folder / CHECKPOINT_FILE)
        self._record = extra["record"]
        # A checkpoint of 0.2.0 or before has no CPU time, and no curve.
        self._timing = {"cpu_seconds": extra["timing"]["seconds"]} | extra["timing"]
        if self._curve is not None:
            self._curve.points = extra.get("curve", [])
        self._kept_network = bytes.fromhex(extra["kept"])
        write_files(self._folder, self._run_files())

    def _run_files(self) -> dict[str, bytes]:
        files = {POLICY_FILE: self._kept_network}
        if self._curve is not None and self._curve.points:
            files[CURVE_FILE] = to_json(describe_curve(self._curve))
        return files | run_folder.run_file(self._plan, self._record | {"timing": self._timing})

    def _draw_history(self) -> None:
        from copace.experiments.output.plots import learning_curve_files

        game = self._plan.game
        names = list(TRIVIAL_BASELINES)
        if game.yardstick and not (game.task and game.seats):  # These play all members.
            game, names = game_of(game.scenario), list(_PLOTTED_BASELINES)
        figures = self._play_validation(game, [build_entrant(Source(n), game) for n in names])
        scores = {name: score for name, (score, _) in zip(names, figures, strict=True)}
        record, _ = read_run(self._folder)
        write_files(self._folder, learning_curve_files(record, scores, run_folder.HISTORY_STEM))

    def _draw_language(self) -> None:
        from copace.experiments.output.plots import language_figure
        from copace.experiments.output.style import figure_files

        episodes = self._validation_episodes[:_LANGUAGE_EPISODES]
        language = read_language(load_run(self._folder), self._plan.game, episodes)
        provenance = language | {"copace_version": package_version()}
        files = figure_files(language_figure(language), run_folder.LANGUAGE_STEM, provenance)
        write_files(self._folder, files)
