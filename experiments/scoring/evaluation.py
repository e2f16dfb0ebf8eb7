"""A policy's score on a task, by itself."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from copace.agents.binding import BindablePolicy
from copace.agents.copies.copier import NOT_CHECKED
from copace.agents.mixed_team import MixedTeam
from copace.agents.policy import as_policy
from copace.agents.random_state import keep_random_state
from copace.agents.wrappers.decentralised import Copied, innermost
from copace.baselines.entrants import Source, build_entrant, find_seeds, role_of
from copace.baselines.tuning.search import remember
from copace.envs.arrays import Episodes
from copace.envs.game import Game
from copace.envs.results import Results
from copace.envs.sampling.episodes import digest_episodes
from copace.envs.tasks.builtin import task_episodes
from copace.envs.tasks.lookup import TaskLike, find_task_game
from copace.experiments.scoring.entrants import seed_warnings
from copace.experiments.scoring.play import play_policies
from copace.experiments.scoring.statistics import score_results


def play_task(source: Source, game: Game, episodes: Episodes) -> Results:
    """Return what a task's table needs of a policy's results: the team's, and no member's.

    Those of a baseline are kept in the user's cache.
    """

    def play() -> dict[str, Any]:
        policy = build_entrant(source, game)
        most = getattr(innermost(policy), "most_episodes", None) if source.baseline else None
        (results,) = play_policies(game, [policy], episodes[:most])
        return {"team": results.team, "description": results.description}

    what = ["row", source.baseline, digest_episodes(episodes)]
    row = remember(game, what, play) if source.baseline else play()
    return Results(np.empty(0), np.empty(0), {}, **row)


def _copy_of(source: Source, game: Game) -> Source:
    """The caller may be training with this very object, whose memory and mode must not change."""
    # Several decentralised members play copies anyway, and a trained network is a frozen one.
    is_copied = game.apart if game.seats is None else game.size > 1
    if is_copied or not source.is_code or isinstance(source.policy, BindablePolicy | MixedTeam):
        return source
    return replace(source, policy=Copied(as_policy(source.policy), game, is_alone=True))


def evaluate(
    policy: Any, task: TaskLike, *, split: str = "validation", episodes: int | None = None
) -> dict[str, Any]:
    """Score a policy on a task, under the task's rules. It is quick enough to call in training.

    It plays no baselines, and writes only to the cache. Every call plays the same episodes, with a
    copy of the policy, and leaves the global random state of Python, NumPy and torch as it was.

    Args:
        policy: Named as for `compare`. A list of policies, or a folder that `train --seeds` wrote,
            is one entrant, whose score is the mean over those seeds. So is "pretrained".
        task: A built-in task's name, a `Task`, or the path of a task's file.
        split: "validation", or "test" for the number in the task's table. Choose settings and
            checkpoints on the former only.
        episodes: Play only the first so many. By default, all the test episodes, or as many
            validation episodes as a small network plays in a few seconds.

    Returns:
        A dict of `result` (the task's objective, as a mean over episodes), `ceiling` (its mean
        upper bound, or None), `score` (`result / ceiling`, or without a ceiling `result`) and
        `ci95` (the half-width of the score's 95% interval, over episodes and any seeds).

    Raises:
        InputError: If the policy cannot play the task, or an argument cannot be used.

    Warns:
        UserWarning: If the task's table would not rank the policy, or its seeds are not alike.

    Examples:
        >>> from copace.experiments import evaluate
        >>> def half_shade(observations, info):
        ...     return 0 * info["value"]
        >>> scores = evaluate(half_shade, task="unseen", episodes=8)
        >>> scores["score"] == scores["result"] / scores["ceiling"]
        True
    """
    game = find_task_game(task)
    seeds = find_seeds(policy, game)
    chosen = task_episodes(game, split, episodes)
    if seeds[0].baseline:  # Its row may be cached, and making an engine gives the game's warnings.
        game.make_engine(game.options_for({}))
    with keep_random_state():
        plays = [play_task(_copy_of(seed, game), game, chosen) for seed in seeds]

    doubts = seed_warnings(seeds, plays)
    if role_of(seeds[0], game) == "reference":
        doubts.append("it is a reference, which plays under its own options and not the task's")
    if any(play.team["feasible"].min() < 1 for play in plays):
        doubts.append("it overspends or misses a return target")
    labels = (part for play in plays for part in play.description["label"].split("; "))
    doubts += {part for part in labels if part.startswith(NOT_CHECKED)}
    if doubts:
        warnings.warn(f"Read this policy's score with care: {'; '.join(doubts)}.", stacklevel=2)
    return score_results(
        np.array([play.team["objective"] for play in plays]), game.ceilings(chosen)
    )
