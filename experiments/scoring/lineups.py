"""Which policies a comparison plays, and how they are built: for a bare market, or for a task."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copace.agents.external.model_policy import ModelPolicy
from copace.agents.policy import Policy
from copace.agents.wrappers.decentralised import Decentralised
from copace.agents.wrappers.mixed_team import MixedTeam, without_teammates
from copace.baselines.registry import imported, make_policy
from copace.envs import limits
from copace.envs.arrays import Episodes
from copace.envs.errors import InputError
from copace.envs.interfaces.base import DEFAULT_SCENARIO
from copace.envs.scenarios.loading import ScenarioLike, load_scenario
from copace.envs.scenarios.scenario import Scenario
from copace.envs.tasks.builtin import TaskLike, find_task, full_name, refuse_task_as_scenario
from copace.envs.tasks.task import Task
from copace.experiments.scoring.evaluation import EvaluationSet, PolicyResults
from copace.experiments.scoring.naming import Policies, group_by_name, name_policies, naming_errors
from copace.experiments.scoring.notes import task_name_note
from copace.experiments.scoring.seeds import find_seeds, warn_if_seeds_are_ignored
from copace.experiments.scoring.task_rules import baselines_of, role_of
from copace.experiments.scoring.task_scorer import score_results, scorer_for

DEFAULT_POLICIES = ("ip", "cp", "hp", "ip-tuned", "cp-tuned", "hp-tuned")
ResultsByRow = Mapping[str, list[PolicyResults]]  # For each row, those of each training seed.


class MarketLineup:
    """Policies in a market, each under its own options. The arguments are those of `compare`.

    Attributes:
        scenario: The market.
        rows: By name, a list of the one policy, as the user named it.
        listed: Every policy that plays, as the user named it.
    """

    def __init__(
        self, scenario: ScenarioLike, policies: Policies, apart: bool, seat: int | None, others: Any
    ) -> None:
        refuse_task_as_scenario(scenario)
        self.scenario = load_scenario(scenario)
        by_name = name_policies(policies)
        self.rows = {name: [policy] for name, policy in by_name.items()}
        self.listed = list(by_name.values())
        self._apart = apart
        self._seat = None
        if seat is not None:
            self._seat = limits.check_count("seat", seat, self.scenario.size - 1, least=0)
            named_others = name_policies(["ip" if others is None else others])
            ((self._others_name, self._others),) = named_others.items()
            self.listed.append(self._others)
        elif others is not None:
            raise InputError("others needs a seat, which says whom the policies play")
        for policy in self.listed:
            warn_if_seeds_are_ignored(policy)

    def build(self) -> dict[str, list[Policy]]:
        """Return `rows`, with each policy ready to play all members."""
        seat = self._seat
        built = {name: make_policy(policy, self.scenario) for name, (policy,) in self.rows.items()}
        if self._apart or seat is not None:
            for name, policy in built.items():
                built[name] = Decentralised(without_teammates(policy), seat)
        if seat is not None:
            teammates = without_teammates(make_policy(self._others, self.scenario))
            if self._apart:
                teammates = Decentralised(teammates)
            built = {name: MixedTeam(policy, seat, teammates) for name, policy in built.items()}
        return {name: [policy] for name, policy in built.items()}

    def annotate(self, summary: dict[str, Any], results: ResultsByRow, episodes: Episodes) -> None:
        """Add to a summary any `seat` and `others`, and a note if the market has a task's name."""
        if note := task_name_note(self.scenario):
            summary["notes"].append(note)
        if self._seat is not None:
            summary |= {"seat": self._seat, "others": self._others_name}


class TaskLineup:
    """Policies in a task's market, under its rules.

    Attributes:
        scenario: The market.
        rows: By name, the policy of each training seed, as the user named it.
        listed: Every policy that plays, as the user named it.
    """

    def __init__(self, task: Task, policies: Policies) -> None:
        self._task = task
        self._scorer = scorer_for(task)
        self.scenario = task.scenario
        self.rows = {}
        for name, entries in group_by_name(policies).items():
            with naming_errors(name):
                self.rows[name] = find_seeds(entries, task)
        if not self.rows:
            raise InputError("no policy was named")
        self.listed = [policy for seeds in self.rows.values() for policy in seeds]

    def build(self) -> dict[str, list[Policy]]:
        """Return `rows`, with each policy ready to play all members."""
        built = {}
        for name, seeds in self.rows.items():
            with naming_errors(name):
                built[name] = [self._scorer.build(policy) for policy in seeds]
        return built

    def annotate(self, summary: dict[str, Any], results: ResultsByRow, episodes: Episodes) -> None:
        """Add to a summary the `task` and its `ceiling`, and each row's `score` and `role`."""
        ceilings = self._scorer.ceilings(episodes)
        summary["task"] = full_name(self._task)
        summary["ceiling"] = None if ceilings is None else float(ceilings.mean())
        rows = summary["policies"]
        notes = summary["notes"]
        for name, row in rows.items():
            objectives = [self._scorer.objective(seed, episodes) for seed in results[name]]
            scores = score_results(np.array(objectives), ceilings)
            row["score"] = scores["score"]
            row["ci95"]["score"] = scores["ci95"]
            row["role"] = role_of(self.rows[name][0], self._task)
            if len(objectives) > 1:
                notes.append(f"{name} is the mean of {len(objectives)} training seeds.")
        if references := [name for name, row in rows.items() if row["role"] == "reference"]:
            notes.append(f"{', '.join(references)}: for reference, and not under the task's rules.")
        notes.append("To rank policies on the task's own test episodes, use copace benchmark.")


def plan_comparison(
    scenario: ScenarioLike,
    policies: Policies,
    *,
    episodes: int,
    seed: int,
    split: str | None,
    apart: bool,
    seat: int | None,
    others: Any,
    task: TaskLike | None,
) -> tuple[MarketLineup | TaskLineup, EvaluationSet]:
    """Check the arguments of `compare`, and return the policies and episodes that they choose."""
    lineup: MarketLineup | TaskLineup
    if task is None:
        lineup = MarketLineup(scenario, policies, apart, seat, others)
    else:
        task = find_task(task)
        _refuse_beside_task(task, scenario, apart, seat, others)
        if policies is DEFAULT_POLICIES:
            policies = list(baselines_of(task))
        lineup = TaskLineup(task, policies)
    market = lineup.scenario
    has_model = any(isinstance(imported(policy), ModelPolicy) for policy in lineup.listed)
    if has_model and not market.trace:  # It may have trained on any episode of the training split.
        split = split or "test"
    return lineup, EvaluationSet.of(market, episodes, seed, split)


def _refuse_beside_task(
    task: Task, scenario: ScenarioLike, apart: bool, seat: int | None, others: Any
) -> None:
    if not isinstance(task.scenario, Scenario):
        raise InputError(
            f"the task {task.name} is of another game, which compare does not play: use evaluate, "
            f"or copace benchmark --tasks {task.name}"
        )
    if scenario is not DEFAULT_SCENARIO:
        raise InputError(f"the task {task.name} has its own scenario: give one or the other")
    if seat is not None or others is not None:
        raise InputError(f"seat and others cannot go with the task {task.name}")
    if apart and not task.apart:
        raise InputError(f"apart conflicts with the task {task.name}, which is not decentralised")
