"""What Minari stores beside the episodes: environments to recover, and reference returns."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from copace.baselines.registry import BASELINES, make_policy
from copace.envs.core.engine import Engine
from copace.envs.scenarios.scenario import Scenario, objective_of
from copace.envs.theory.ip_utility import ip_equilibrium_utility
from copace.experiments.scoring.evaluation import DEFAULT_EPISODES, EvaluationSet, play_policies
from copace.experiments.training.run_folder import SCENARIO_FILE

_REFERENCES = ("random", "hp-tuned")  # Normalised scores of 0 and 1.


def environment_spec(engine: Engine, policy: Any, split: str, folder: Path) -> EnvSpec:
    """Return the spec of a seat, which has one member's spaces. It names none of the user's code.

    Args:
        engine: The one that plays the recording.
        policy: As it was given. A baseline also plays the seat's other members.
        split: The recording's.
        folder: The data set's, which will hold any replay.
    """
    scenario = engine.scenario
    if not isinstance(scenario, Scenario):  # Another game's task, which has one member.
        arguments = engine.options.settings() | {"reward": "team", "task": scenario.name}
        return replace(gymnasium.spec("copace/Agency-v0"), kwargs=arguments | {"split": split})
    arguments = engine.options.settings() | {
        "scenario": str(folder / SCENARIO_FILE) if scenario.trace else scenario.settings(),
        "others": policy if isinstance(policy, str) and policy in BASELINES else "ip",
        "split": split,
    }
    return replace(gymnasium.spec("copace/Seat-v0"), kwargs=arguments)


def make_metadata(summary: dict[str, Any], scenario: Scenario, spec: EnvSpec) -> dict[str, Any]:
    """Return Minari's metadata for a recording with this summary and environment."""
    game = f"task {summary['task']}" if summary["task"] else f"market {scenario.name}"
    if summary["relative_noise"]:
        noise = f"relative noise {summary['relative_noise']:g}"
    else:
        noise = f"action noise {summary['noise']:g}"
    metadata = {
        "dataset_id": summary["dataset"],
        "algorithm_name": summary["policy"],
        "description": (
            f"{summary['episodes']} episodes of seed {summary['seed']} in copace's {game}, with "
            f"{noise}. Each member's part of each is one episode here, in the order of episodes "
            "and then of members. To combine it with another policy's data set, first give both "
            'the same env_spec.kwargs["others"], which names the policy of the other members.'
        ),
    }
    # Without test episodes, a replay has only the one split.
    split = "train" if scenario.trace and not scenario.trace.tests else "test"
    metadata["eval_env_spec"] = replace(spec, kwargs=spec.kwargs | {"split": split}).to_json()
    if not isinstance(scenario, Scenario):
        return metadata
    lowest, highest = _reference_returns(scenario, split)
    if lowest < highest:
        metadata |= {"ref_min_score": lowest, "ref_max_score": highest}
    return metadata


def _reference_returns(scenario: Scenario, split: str) -> list[float]:
    """A member's mean return under each reference. They depend on the market alone."""
    episodes = EvaluationSet.of(scenario, DEFAULT_EPISODES, seed=0, split=split).episodes
    objective = objective_of(scenario)
    policies = [make_policy(name, scenario) for name in _REFERENCES]
    means = []
    for results in play_policies(scenario, policies, episodes):
        returns = objective.payoff(results.value, results.spend)
        if objective.is_relative:
            returns = returns / (ip_equilibrium_utility(scenario, episodes) * scenario.horizon) - 1
        means.append(float(returns.mean()))
    return means
