"""Policies side by side on the same auctions."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.entrants import make_policy, role_of
from copace.baselines.registry import BASELINES_BY_GAME, TRIVIAL_BASELINES
from copace.envs import limits
from copace.envs.errors import InputError
from copace.envs.game import Game, game_of
from copace.envs.results import Results
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.envs.schema import suggest
from copace.envs.seating import SeatsLike
from copace.envs.storage import to_json, write_files
from copace.envs.tasks.builtin import task_rows, task_title
from copace.envs.tasks.lookup import DEFAULT_SCENARIO, TaskLike, bare_market_note, find_game
from copace.experiments.output import comparison_tables, terminal
from copace.experiments.output.folders import hold_folder
from copace.experiments.output.safe_text import to_csv
from copace.experiments.scoring import summary as rows
from copace.experiments.scoring.entrants import (
    Entrants,
    Policies,
    build_entrants,
    default_split,
    find_entrants,
)
from copace.experiments.scoring.episode_page import episode_page, episode_rounds
from copace.experiments.scoring.play import (
    DEFAULT_EPISODES,
    EvaluationSet,
    has_default_pacer,
    play_policies,
)
from copace.experiments.scoring.statistics import score_results
from copace.experiments.viewer.page import Page, check_viewable

if TYPE_CHECKING:
    import polars
    from matplotlib.figure import Figure

DEFAULT_POLICIES = ("ip", "cp", "hp", "ip-tuned", "cp-tuned", "hp-tuned")


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns. Print it for the table; a notebook shows it as HTML.

    Attributes:
        summary: What `copace compare --json` prints: the settings, and under `policies` each
            one's figures. Money is per round, figures are means over episodes, lists are in
            member order, and `ci95` holds the half-widths of their 95% intervals.

    Examples:
        >>> from copace.envs import load_scenario
        >>> from copace.experiments import compare
        >>> comparison = compare(load_scenario(horizon=100), ["ip", "hp"], episodes=4)
        >>> comparison.summary["policies"]["hp"]["feasible"]
        1.0
    """

    summary: dict[str, Any]
    # By policy, the results of each of its training seeds.
    _outcomes: Mapping[str, Sequence[Results]]
    # The evaluation set. The name is in the released signature.
    _sitting: EvaluationSet = field(default=None, kw_only=True, compare=False)  # type: ignore[assignment]
    _policies: Mapping[str, Policy] = field(default_factory=dict, kw_only=True, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policies": {}, "_sitting": None}  # Users' policies need not pickle.

    def __repr__(self) -> str:
        return terminal.as_text(comparison_tables.overview(self.summary))

    def _repr_html_(self) -> str:
        return comparison_tables.as_html(self.summary)

    def details(self) -> str:
        """Return every table as text: with the members, the budgets, and how each policy plays.

        Examples:
            >>> from copace.envs import load_scenario
            >>> comparison = compare(load_scenario(horizon=100), ["hp"], episodes=4)
            >>> "Budgets" in comparison.details()
            True
        """
        return terminal.as_text(comparison_tables.in_full(self.summary))

    def to_frame(self) -> "polars.DataFrame":
        """Return the members' figures as a data frame.

        Returns:
            A row for each `policy` and `member`. Each metric has a column for its mean, and one
            that ends in `_ci95` for its interval.

        Examples:
            >>> from copace.envs import load_scenario
            >>> comparison = compare(load_scenario(horizon=100), ["ip", "hp"], episodes=4)
            >>> comparison.to_frame().select("policy", "member", "utility").shape
            (10, 3)
        """
        import polars

        return polars.DataFrame(list(rows.member_rows(self.summary)), infer_schema_length=None)

    def rounds(self, policy: str, episode: int = 0) -> "polars.DataFrame":
        """Play one episode again, and return what happened in each round.

        Args:
            policy: A policy's name in the table. If it has several seeds, the first plays.
            episode: Which of the compared episodes, counted from 0.

        Returns:
            A row for each `round`, with the highest `outside` bid, the best-placed `winner` and its
            `price` (null if no member won), and the money `lost_to_members` who set another
            member's price. For each member k: `value_k`, `bid_k`, `paid_k`, `remaining_budget_k`,
            and with messages `message_k`, the symbol sent with that bid. For each slot s:
            `slot_s_buyer` ("member", "rival", "outside" or null), `slot_s_winner` (the member or
            null), `slot_s_price` (what the buyer paid) and `slot_s_outside` (the outside bid in
            that place).

        Raises:
            InputError: If the comparison has no such policy or episode.

        Examples:
            >>> from copace.envs import load_scenario
            >>> comparison = compare(load_scenario(horizon=100), ["hp"], episodes=4)
            >>> comparison.rounds("hp", episode=3).select("bid_0", "winner").shape
            (100, 2)
        """
        import polars

        index = self._check_episode([policy], episode)
        game, _, _, episodes = self._sitting
        return polars.DataFrame(episode_rounds(self._policies[policy], game, episodes[[index]]))

    def view(self, policies: str | Sequence[str] | None = None, episode: int = 0) -> Page:
        """Play one episode again, and return it as a page. It needs the extra `view`.

        Args:
            policies: Up to four names in the table, as a list or "a,b". By default, the first two.
                Of a policy with several seeds, the first plays.
            episode: Which of the compared episodes, counted from 0.

        Returns:
            A page, which a notebook shows. Its `save(path)` writes one HTML file that needs no
            network or server, and its `html` is that file's text.

        Raises:
            InputError: If the comparison has no such policy or episode, or Plotly is missing.

        Examples:
            >>> from copace.envs import load_scenario
            >>> comparison = compare(load_scenario(horizon=100), ["ip", "hp"], episodes=4)
            >>> comparison.view(episode=3).save("episode.html")
        """
        table = self.summary["policies"]
        if policies is None:
            policies = list(table)[:2]
        elif isinstance(policies, str):
            policies = [policies] if policies in table else re.split(r"\s*,\s*", policies.strip())
        check_viewable(len(policies))
        index = self._check_episode(policies, episode)
        return episode_page(
            {name: self._policies[name] for name in policies},
            self._sitting,
            index,
            num_seeds={name: len(self._outcomes[name]) for name in policies},
            earlier_utility={name: self._outcomes[name][0].utility[index] for name in policies},
        )

    def _check_episode(self, policies: Sequence[str], episode: int) -> int:
        """Return the episode's index, if these policies can play it again."""
        for name in policies:
            if name in self.summary["policies"] and name not in self._policies:
                raise InputError(f"{name} cannot play again: a stored comparison keeps no policies")
            if name not in self._policies:
                raise InputError(f"there is no policy {name!r}; {suggest(name, self._policies)}")
        return limits.check_count("episode", episode, len(self._sitting.episodes) - 1, least=0)

    def plot(self) -> "Figure":
        """Draw utility, spend and any pacing multipliers against the round, as means over episodes.

        Returns:
            A matplotlib figure, which is not registered with pyplot.

        Examples:
            >>> from copace.envs import load_scenario
            >>> comparison = compare(load_scenario(horizon=100), ["hp"], episodes=4)
            >>> len(comparison.plot().axes)
            3
        """
        from copace.experiments.output.plots import curves_figure

        objective = OBJECTIVES[self.summary.get("objective", "utility")]
        bound = self.summary["bound"] if objective.is_welfare else None
        return curves_figure(self._mean_curves(), self.summary["scenario"]["name"], bound)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write results.json, summary.csv, episodes.csv, curves.csv and curves.png.

        Args:
            out: A folder. Earlier files are replaced only once all the new ones are whole.

        Raises:
            InputError: If the folder cannot be written to, or another command is writing to it.

        Examples:
            >>> from copace.envs import load_scenario
            >>> compare(load_scenario(horizon=100), ["hp"], episodes=4).save("results")
            >>> from pathlib import Path
            >>> Path("results/summary.csv").exists()
            True
        """
        from copace.experiments.output.style import figure_files

        summary = self.summary
        members = summary["members"]
        settings = {key: value for key, value in summary.items() if key != "policies"}
        by_episode = rows.episode_rows(self._outcomes, members)
        files = {
            "results.json": to_json(summary),
            "summary.csv": to_csv(rows.summary_rows(summary), summary),
            "episodes.csv": to_csv(by_episode, summary),
            "curves.csv": to_csv(rows.curve_rows(self._mean_curves(), members), summary),
        }
        with hold_folder(Path(out)):
            write_files(Path(out), files | figure_files(self.plot(), "curves", settings))

    def _mean_curves(self) -> dict[str, Any]:
        return rows.mean_curves(self._outcomes, self.summary["horizon"])


def compare(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    policies: Policies = DEFAULT_POLICIES,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    split: str | None = None,
    apart: bool = False,
    seat: int | None = None,
    others: Any = None,
    task: TaskLike | None = None,
    seats: SeatsLike | None = None,
) -> Comparison:
    """Play every policy on the same auctions, and measure them alike.

    Args:
        scenario: A built-in name, a TOML file, a dict of its keys, or a `Scenario`. To change the
            horizon or to use your own logs, pass `load_scenario(...)`.
        policies: A list, "a,b", or a dict that gives their names. A policy is a baseline's name, a
            run folder, "module:name", a `Policy`, or a function of (observations, info).
        episodes: Episodes 0 to `episodes - 1` are played. In a trace of several episodes, the
            default is each of the split's, once.
        seed: Picks the auctions.
        out: A folder to save the results in.
        split: "train", "validation" or "test". The default is "test" if a policy comes from
            `from_model` or a trace has test episodes, and otherwise "train".
        apart: Decentralised execution: each member is played by its own copy of the policy, which
            gets only that member's observations.
        seat: Short for `seats=[seat]`.
        others: With `seats`, who plays the other members: one policy, a list with one for each, or
            a `Pool`. By default "ip", or a task's own partners.
        task: Instead of a scenario: a built-in task's name, a `Task`, or the path of a task's file.
            Policies then play its market under its options and decentralisation, and get its
            `score`. They default to the rows of its table. Several seeds of one method, or
            "pretrained", make one row, as in `benchmark`.
        seats: The members that each policy in turn plays, decentralised, such as `[0, 1]`. Other
            seats or partners than a task's own make it another task.

    Returns:
        A `Comparison`, which prints as a table.

    Raises:
        InputError: If an argument cannot be used, or a policy's actions are not valid.
        NotApplicable: If a policy does not exist for this market.

    Examples:
        >>> from copace.envs import load_scenario
        >>> from copace.experiments import compare
        >>> def never_bid(observations, info):
        ...     return 0 * info["value"] - 1
        >>> comparison = compare(load_scenario(horizon=100), ["hp", never_bid], episodes=4)
        >>> comparison.summary["policies"]["never_bid"]["welfare"]
        0.0
    """
    if seat is not None:
        if seats is not None:
            raise InputError("seat=k is short for seats=[k]: give one or the other")
        seats = [seat]
    game = find_game(scenario, task, seats, others, apart)
    entrants = find_entrants(
        _default_rows(game) if policies is DEFAULT_POLICIES else policies, game
    )
    evaluation_set = EvaluationSet.of(game, episodes, seed, split or default_split(entrants, game))
    with nullcontext() if out is None else hold_folder(Path(out)):
        comparison = _compare(entrants, evaluation_set)
        if out is not None:
            comparison.save(out)
    return comparison


def _compare(entrants: Entrants, evaluation_set: EvaluationSet) -> Comparison:
    game = evaluation_set.game
    built = build_entrants(entrants, game)
    yardstick, played = _play_rows(built, evaluation_set)
    reference_values = game.reference_values(evaluation_set.episodes)
    pacer_plays = has_default_pacer([seeds[0] for seeds in built.values()], game)
    summary = rows.make_summary(
        evaluation_set, entrants, played, yardstick, reference_values, pacer_plays
    )
    summary["notes"] += bare_market_note(game)
    if game.task:
        _add_scores(summary, entrants, played, evaluation_set)

    first_seeds = {name: seeds[0] for name, seeds in built.items()}
    return Comparison(summary, played, _sitting=evaluation_set, _policies=first_seeds)


def _default_rows(game: Game) -> list[str]:
    """A row that is the best of many plays has no rounds and no curves, so it is left out."""
    if game.task:
        return [name for name in task_rows(game) if name != "hindsight"]
    is_known = BASELINES_BY_GAME[game.name].keys() >= set(DEFAULT_POLICIES)
    return list(DEFAULT_POLICIES if is_known else TRIVIAL_BASELINES)


def _play_rows(
    built: Mapping[str, list[Policy]], evaluation_set: EvaluationSet
) -> tuple[Results | None, dict[str, list[Results]]]:
    """Return the results of the game's yardstick, and by name those of each row's seeds."""
    game, _, _, episodes = evaluation_set
    names = [name for name, seeds in built.items() for _ in seeds]
    policies = [policy for seeds in built.values() for policy in seeds]
    yardsticks = [make_policy(game.yardstick, game.scenario)] if game.yardstick else []
    if game.seats is None:  # Together, so that the compiled policies share their draws.
        results = play_policies(game, policies + yardsticks, episodes, names=[*names, "ip"])
    else:
        results = play_policies(game, policies, episodes, names=names)
        results += play_policies(game_of(game.scenario), yardsticks, episodes)
    in_order = iter(results)
    played = {name: [next(in_order) for _ in seeds] for name, seeds in built.items()}
    return next(in_order, None), played


def _add_scores(
    summary: dict[str, Any], entrants: Entrants, played: rows.Played, evaluation_set: EvaluationSet
) -> None:
    """Add to a summary the `task` and its `ceiling`, and each row's `score` and `role`."""
    game, _, _, episodes = evaluation_set
    ceilings = game.ceilings(episodes)
    summary["task"] = task_title(game)
    summary["ceiling"] = None if ceilings is None else float(ceilings.mean())
    table = summary["policies"]
    notes = summary["notes"]
    for name, row in table.items():
        scores = score_results(np.array([one.team["objective"] for one in played[name]]), ceilings)
        row["score"] = scores["score"]
        row["ci95"]["score"] = scores["ci95"]
        row["role"] = role_of(entrants[name][0], game)
        if len(played[name]) > 1:
            notes.append(f"{name} is the mean of {len(played[name])} training seeds.")
    if references := [name for name, row in table.items() if row["role"] == "reference"]:
        notes.append(f"{', '.join(references)}: for reference, and not under the task's rules.")
    notes.append("To rank policies on the task's own test episodes, use copace benchmark.")
