"""Each policy as a visitor, in one seat, among hosts who all play another."""

from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from copace.agents.partners import seated_beside
from copace.agents.policy import Policy
from copace.agents.random_state import keep_random_state
from copace.agents.wrappers.decentralised import GamePolicy, in_seats, innermost, under_rules
from copace.baselines.entrants import build_entrant
from copace.envs.errors import NotApplicable
from copace.envs.game import Game, game_of
from copace.envs.tasks.builtin import task_episodes, task_of
from copace.envs.tasks.lookup import TaskLike, find_task_game
from copace.experiments.incentives.exploitability import coalition_game
from copace.experiments.scoring.entrants import Policies, by_seed, find_entrants
from copace.experiments.scoring.play import naming_errors, play_policies
from copace.experiments.scoring.statistics import score_results

if TYPE_CHECKING:
    import polars

DEFAULT_EPISODES = 128
_VISITOR = 0


def cross_play(
    policies: Policies, task: TaskLike, episodes: int | None = None
) -> "polars.DataFrame":
    """Play every policy as member 0 among hosts who all play another, or the same.

    Each plays under the task's rules, as it would for all members, and is not tuned for the other.
    Policies that agree on a convention score as high together as apart.

    Args:
        policies: As for `compare`. An entrant's seeds are separate, named as "pretrained/seed-0".
        task: A built-in task's name, a `Task`, or the path of a task's file.
        episodes: How many of the task's test episodes to play. By default 128, or all if fewer.

    Returns:
        A polars frame with a row for each `visitor` and `hosts`: the task's `score`, the half-width
        `ci95` of its 95% interval over episodes, and the `visitor_utility` and the mean
        `hosts_utility`, per round.

    Raises:
        InputError: If an argument cannot be used, or a policy cannot play the task.
        NotApplicable: If the game has no coalition, or a policy cannot play a single seat.

    Examples:
        >>> from copace.experiments import cross_play
        >>> cross_play(["threshold", "constant"], task="private", episodes=2).shape
        (4, 6)
    """
    import polars

    rules = task_of(coalition_game(find_task_game(task)))
    game = game_of(rules.scenario, task=replace(rules, seats=None, others=None, scored="all"))
    if game.num_seats < 2:
        raise NotApplicable("cross-play needs a market of at least two members")
    count = min(rules.episodes, DEFAULT_EPISODES) if episodes is None else episodes
    test = task_episodes(game, "test", count)
    teams = {}
    for name, seed in by_seed(find_entrants(policies, game)).items():
        with naming_errors(name):
            teams[name] = build_entrant(seed, game)
    rows = []
    for visitor, hosts in product(teams, teams):
        with naming_errors(f"{visitor} among {hosts}"), keep_random_state():
            seated = seated_beside(game, _VISITOR, teams[hosts])
            (results,) = play_policies(seated, [_alone(teams[visitor], seated)], test)
        scores = score_results(results.team["objective"][None], seated.ceilings(test))
        own, *others = results.members["utility"].mean(axis=0)
        rows.append(
            {"visitor": visitor, "hosts": hosts, "score": scores["score"], "ci95": scores["ci95"]}
            | {"visitor_utility": own, "hosts_utility": np.mean(others)}
        )
    return polars.DataFrame(rows, schema_overrides={"ci95": polars.Float64})


def _alone(team: Policy, seated: Game) -> Policy:
    """A reference of the task keeps its own options, as in its table."""
    return (under_rules if isinstance(team, GamePolicy) else in_seats)(innermost(team), seated)
