"""Policies side by side on the same auctions."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from copace.agents.external.model_policy import ModelPolicy
from copace.agents.policy import Policy
from copace.agents.wrappers.decentralised import Decentralised
from copace.agents.wrappers.mixed_team import MixedTeam, without_teammates
from copace.baselines.pacing.ip import IP
from copace.baselines.registry import imported, make_policy
from copace.envs import limits
from copace.envs.arrays import Episodes
from copace.envs.errors import InputError
from copace.envs.sampling.episodes import check_split, episode_keys
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.envs.scenarios.scenario import Scenario, describe, expand_groups
from copace.envs.schema import suggest
from copace.envs.storage import prepare_folder, stamp, to_json, write_files
from copace.experiments.output import comparison_tables, terminal
from copace.experiments.output.safe_text import to_csv
from copace.experiments.scoring import rows
from copace.experiments.scoring.evaluation import PolicyResults, play_policies
from copace.experiments.scoring.metrics import summarise
from copace.experiments.scoring.naming import Policies, describe_policy, name_policies
from copace.experiments.scoring.notes import member_names, scenario_notes
from copace.experiments.scoring.reference_values import ReferenceValues
from copace.experiments.scoring.statistics import half_width, plain

if TYPE_CHECKING:
    import polars
    from matplotlib.figure import Figure


class _Unnamed(int):
    """The default number of episodes, told apart from one that was asked for."""


RESULTS_FORMAT = 1
DEFAULT_POLICIES = ("ip", "cp", "hp", "ip-tuned", "cp-tuned", "hp-tuned")
DEFAULT_EPISODES = _Unnamed(20)


class EvaluationSet(NamedTuple):
    """The episodes that a comparison plays."""

    scenario: Scenario
    seed: int
    split: str
    episodes: Episodes

    @classmethod
    def of(
        cls, scenario: Scenario, count: int, seed: int, split: str | None = None
    ) -> "EvaluationSet":
        trace = scenario.trace
        split = split or ("test" if trace and trace.tests else "train")
        check_split(split, scenario)
        if isinstance(count, _Unnamed) and trace and len(trace.starts) > 2:
            count = len(trace.episodes(split == "test"))
        bidders = len(expand_groups(scenario.members + scenario.rivals))
        numbers = range(limits.check_batch("episodes", count, limits.EPISODES, bidders))
        return cls(scenario, seed, split, episode_keys(seed, numbers, split))


@dataclass(frozen=True, repr=False)
class Comparison:
    """Print it for the table. `summary` is what `copace compare --json` prints."""

    summary: dict[str, Any]
    _outcomes: Mapping[str, PolicyResults]
    _sitting: EvaluationSet = field(default=None, kw_only=True, compare=False)  # type: ignore[assignment]
    _policies: Mapping[str, Policy] = field(default_factory=dict, kw_only=True, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_policies": {}}  # A user's policy need not pickle.

    def __repr__(self) -> str:
        return terminal.as_text(comparison_tables.overview(self.summary))

    def _repr_html_(self) -> str:
        return comparison_tables.as_html(self.summary)

    def details(self) -> str:
        """Every table: the members, the budgets, and how each policy plays."""
        return terminal.as_text(comparison_tables.in_full(self.summary))

    def to_frame(self) -> "polars.DataFrame":
        """One row for each policy and member."""
        import polars

        return polars.DataFrame(list(rows.member_rows(self.summary)), infer_schema_length=None)

    def rounds(self, policy: str, episode: int = 0) -> "polars.DataFrame":
        """One row for each round of an episode: values, bids, the winner, its price and budgets."""
        import polars

        if policy not in self._policies:
            raise InputError(f"there is no policy {policy!r}; {suggest(policy, self._policies)}")
        scenario, _, _, episodes = self._sitting
        at = limits.check_count("episode", episode, len(episodes) - 1, least=0)
        columns = rows.round_columns(self._policies[policy], scenario, episodes[at : at + 1])
        types = {"winner": polars.Int64, "price": polars.Float64}
        return polars.DataFrame(columns, schema_overrides=types)

    def plot(self) -> "Figure":
        """Utility, spend and multipliers over the episode."""
        from copace.experiments.output.plots import curves_figure

        summary = self.summary
        bound = (
            summary["bound"] if OBJECTIVES[summary.get("objective", "utility")].is_welfare else None
        )
        return curves_figure(self._outcomes, summary["scenario"]["name"], bound)

    def save(self, out: str | os.PathLike[str]) -> None:
        """Write results.json, tidy CSV files and a plot into the folder `out`."""
        from copace.experiments.output.style import figure_files

        summary, outcomes, members = self.summary, self._outcomes, self.summary["members"]
        settings = {key: value for key, value in summary.items() if key != "policies"}
        by_episode = rows.episode_rows(outcomes, self._sitting.scenario, members)
        files = {
            "results.json": to_json(summary),
            "summary.csv": to_csv(rows.summary_rows(summary), summary),
            "episodes.csv": to_csv(by_episode, summary),
            "curves.csv": to_csv(rows.curve_rows(outcomes, members), summary),
        }
        write_files(Path(out), files | figure_files(self.plot(), "curves", settings))


def assemble(
    sitting: EvaluationSet,
    played: Mapping[str, tuple[dict[str, Any], PolicyResults]],
    ip: PolicyResults,
    reference_values: ReferenceValues,
) -> dict[str, Any]:
    """A comparison's summary. `played` holds each policy's description and books."""
    (scenario, seed, split, episodes), bounds = sitting, reference_values.bounds
    return stamp("results", RESULTS_FORMAT) | {
        "seed": int(seed),
        "split": split,
        "episodes": len(episodes),
        "horizon": scenario.horizon,
        "objective": scenario.objective,
        "members": member_names(scenario),
        "bound": None if bounds is None else float(bounds.mean()),
        "bound_ci95": None if bounds is None else plain(half_width(bounds)),
        "notes": [*scenario_notes(scenario, episodes), *reference_values.notes],
        "policies": {
            name: description | summarise(outcome, ip, reference_values, scenario, episodes)
            for name, (description, outcome) in played.items()
        },
        "scenario": describe(scenario),
    }


def compare(
    scenario: ScenarioLike = "symmetric",
    policies: Policies = DEFAULT_POLICIES,
    *,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    split: str | None = None,
    apart: bool = False,
    seat: int | None = None,
    others: Any = None,
) -> Comparison:
    """Play every policy on episodes 0 to `episodes - 1` of `seed`, and measure them alike.

    A policy is a baseline's name, a run folder, "module:name", a `Policy`, or a function of
    (observations, info). Give a list of them, or a dict to choose their names. To change the
    horizon or to use your own logs, pass `load_scenario(...)`.

    `split` is "train" or "test". It is "test" by default if a policy comes from `from_model`, and
    in a trace with test episodes, each of which is then played once. With `apart`, each member
    is played by its own copy of the policy, which sees only its row. With `seat`, each policy in
    turn plays that member alone, and `others` (by default "ip") plays the rest.
    """
    market, named = load_scenario(scenario), name_policies(policies)
    if seat is not None:
        seat = limits.check_count("seat", seat, market.size - 1, least=0)
    elif others is not None:
        raise InputError("others needs a seat, which says whom the policies play")
    given = (imported(one) for one in (*named.values(), others))
    if any(isinstance(one, ModelPolicy) for one in given) and not market.trace:
        split = split or "test"
    sitting = EvaluationSet.of(market, episodes, seed, split)
    if out is not None:
        prepare_folder(Path(out))
    built = {name: make_policy(policy, market) for name, policy in named.items()}
    if apart or seat is not None:
        built = {
            name: Decentralised(without_teammates(policy), seat) for name, policy in built.items()
        }
    seating: dict[str, Any] = {}
    if seat is not None:
        ((others_name, others),) = name_policies(["ip" if others is None else others]).items()
        rest = without_teammates(make_policy(others, market))
        rest = Decentralised(rest) if apart else rest
        built = {name: MixedTeam(policy, seat, rest) for name, policy in built.items()}
        seating = {"seat": seat, "others": others_name}
    names = ["ip", *built]
    ip, *outcomes = play_policies(market, [IP(), *built.values()], sitting.episodes, names=names)
    played = {
        name: (describe_policy(policy, market), outcome)
        for (name, policy), outcome in zip(built.items(), outcomes, strict=True)
    }
    summary = assemble(sitting, played, ip, ReferenceValues.of(market, sitting.episodes)) | seating
    by_name = dict(zip(built, outcomes, strict=True))
    comparison = Comparison(summary, by_name, _sitting=sitting, _policies=built)
    if out is not None:
        comparison.save(out)
    return comparison
