"""Policies side by side on the same auctions."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from copace.agents.policy import Policy
from copace.baselines.pacing.ip import IP
from copace.envs import limits
from copace.envs.errors import InputError
from copace.envs.interfaces.base import DEFAULT_SCENARIO
from copace.envs.scenarios.loading import ScenarioLike
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.envs.scenarios.scenario import describe
from copace.envs.schema import suggest
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.envs.tasks.builtin import TaskLike
from copace.experiments.output import comparison_tables, terminal
from copace.experiments.output.safe_text import to_csv
from copace.experiments.scoring import rows
from copace.experiments.scoring.episode_page import episode_page
from copace.experiments.scoring.evaluation import (
    DEFAULT_EPISODES,
    EvaluationSet,
    PolicyResults,
    mean_over_seeds,
    play_policies,
)
from copace.experiments.scoring.lineups import DEFAULT_POLICIES, plan_comparison
from copace.experiments.scoring.metrics import summarise
from copace.experiments.scoring.naming import (
    Policies,
    describe_policy,
)
from copace.experiments.scoring.notes import (
    member_names,
    scenario_notes,
    uses_scenario_step,
)
from copace.experiments.scoring.reference_values import ReferenceValues
from copace.experiments.scoring.seeds import describe_seeds
from copace.experiments.scoring.statistics import half_width, to_json_numbers
from copace.experiments.viewer.page import Page, check_viewable
from copace.experiments.viewer.playback import round_columns

if TYPE_CHECKING:
    import polars
    from matplotlib.figure import Figure

RESULTS_FORMAT = 1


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
    _outcomes: Mapping[str, Sequence[PolicyResults]]
    # The evaluation set. The name is in the released signature.
    _sitting: EvaluationSet = field(default=None, kw_only=True, compare=False)  # type: ignore[assignment]
    _policies: Mapping[str, Policy] = field(default_factory=dict, kw_only=True, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policies": {}}  # A user's policy need not pickle.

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
        scenario, _, _, episodes = self._sitting
        played = episodes[index : index + 1]
        return polars.DataFrame(round_columns(self._policies[policy], scenario, played))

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
            self.summary,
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
        return curves_figure(self._mean_results(), self.summary["scenario"]["name"], bound)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write results.json, summary.csv, episodes.csv, curves.csv and curves.png.

        Args:
            out: A folder. Earlier files are replaced only once all the new ones are whole.

        Raises:
            InputError: If the folder cannot be written to.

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
        by_episode = rows.episode_rows(self._outcomes, self._sitting.scenario, members)
        files = {
            "results.json": to_json(summary),
            "summary.csv": to_csv(rows.summary_rows(summary), summary),
            "episodes.csv": to_csv(by_episode, summary),
            "curves.csv": to_csv(rows.curve_rows(self._mean_results(), members), summary),
        }
        write_files(Path(out), files | figure_files(self.plot(), "curves", settings))

    def _mean_results(self) -> dict[str, PolicyResults]:
        return {name: mean_over_seeds(seeds) for name, seeds in self._outcomes.items()}


class PlayedPolicy(NamedTuple):
    """One row of a comparison, before it is summarised."""

    description: dict[str, Any]  # from `describe_policy`
    seeds: Sequence[PolicyResults]  # one entry, or one for each training seed


def make_summary(
    evaluation_set: EvaluationSet,
    played: Mapping[str, PlayedPolicy],
    ip: PolicyResults,
    reference_values: ReferenceValues,
    pacer_plays: bool = True,
) -> dict[str, Any]:
    """Return a comparison's summary.

    Args:
        evaluation_set: The episodes that were played.
        played: The rows, by name.
        ip: The results of the baseline `ip`, over which gains are measured.
        reference_values: Those episodes' bounds and IP-equilibrium utilities.
        pacer_plays: Whether a row takes its pacing step from the scenario.
    """
    scenario, seed, split, episodes = evaluation_set
    bounds = reference_values.bounds
    return stamp("results", RESULTS_FORMAT) | {
        "seed": int(seed),
        "split": split,
        "episodes": len(episodes),
        "horizon": scenario.horizon,
        "objective": scenario.objective,
        "members": member_names(scenario),
        "bound": None if bounds is None else float(bounds.mean()),
        "bound_ci95": None if bounds is None else to_json_numbers(half_width(bounds)),
        "notes": [*scenario_notes(scenario, episodes, pacer_plays), *reference_values.notes],
        "policies": {
            name: description | summarise(seeds, ip, reference_values, scenario, episodes)
            for name, (description, seeds) in played.items()
        },
        "scenario": describe(scenario),
    }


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
        seat: A member's index. Each policy in turn plays that member alone.
        others: With `seat`, the policy of the other members. By default, "ip".
        task: Instead of a scenario: a built-in task's name, a `Task`, or the path of a task's file.
            Policies then play its market under its options and decentralisation, and get its
            `score`. They default to the rows of its table. Several seeds of one method, or
            "pretrained", make one row, as in `benchmark`.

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
    lineup, evaluation_set = plan_comparison(
        scenario,
        policies,
        episodes=episodes,
        seed=seed,
        split=split,
        apart=apart,
        seat=seat,
        others=others,
        task=task,
    )
    market = lineup.scenario
    if out is not None:
        prepare_folder(Path(out))

    built = lineup.build()
    ip, results = _play_rows(built, evaluation_set)
    played = {}
    for name, seeds in results.items():
        descriptions = [describe_policy(policy, market) for policy in built[name]]
        utilities = np.array([result.utility for result in seeds])
        description = describe_seeds(lineup.rows[name], descriptions, utilities)
        played[name] = PlayedPolicy(description, seeds)
    reference_values = ReferenceValues.of(market, evaluation_set.episodes)
    pacer_plays = any(map(uses_scenario_step, lineup.listed))
    summary = make_summary(evaluation_set, played, ip, reference_values, pacer_plays)
    lineup.annotate(summary, results, evaluation_set.episodes)

    first_seeds = {name: seeds[0] for name, seeds in built.items()}
    comparison = Comparison(summary, results, _sitting=evaluation_set, _policies=first_seeds)
    if out is not None:
        comparison.save(out)
    return comparison


def _play_rows(
    built: Mapping[str, list[Policy]], evaluation_set: EvaluationSet
) -> tuple[PolicyResults, dict[str, list[PolicyResults]]]:
    """Return the results of the baseline `ip`, and by name those of each row's seeds."""
    names = ["ip"]
    policies: list[Policy] = [IP()]
    for name, seeds in built.items():
        names += [name] * len(seeds)
        policies += seeds
    scenario, _, _, episodes = evaluation_set
    results = iter(play_policies(scenario, policies, episodes, names=names))
    ip = next(results)
    return ip, {name: [next(results) for _ in seeds] for name, seeds in built.items()}
