"""The scripted policies and the trivial baselines, against reference figures."""

import numpy as np
import pytest

from copace.agents.wrappers.decentralised import under_rules
from copace.baselines.registry import SCRIPTED, TRIVIAL_BASELINES
from copace.baselines.tasks.protocol import Protocol
from copace.baselines.tasks.scripted import Threshold
from copace.envs.game import game_of
from copace.envs.sampling.episodes import episode_keys
from copace.envs.tasks.builtin import TASKS, details_of
from copace.envs.theory.ceilings import ceilings
from copace.envs.theory.objective import objective
from copace.experiments.scoring.play import play_policies

from helpers import short


def result(policy, scenario, episodes):
    (played,) = play_policies(game_of(scenario), [policy], episodes)
    return objective(scenario, episodes, played.value, played.spend).mean()


@pytest.mark.parametrize(
    ("policy", "welfare"),
    [
        (Threshold(slope=1.53, threshold=0.383, gain=0), 0.1691),
        (Protocol(shade=0.846, gain=0, cut_1=0.65 * 0.846, cut_2=9, cut_3=9), 0.2023),
        (
            Protocol(
                shade=0.804, gain=0, cut_1=0.533 * 0.804, cut_2=0.657 * 0.804, cut_3=0.777 * 0.804
            ),
            0.2207,
        ),
    ],
)
def test_the_reference_welfare_of_a_long_episode(policy, welfare):
    policy.options = {**policy.options, "budget": "soft"}  # As a large T would have it.
    measured = result(policy, short(horizon=500), episode_keys(0, range(512)))
    assert measured == pytest.approx(welfare, abs=0.0012)


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("private", 0.73),
        ("talk", 0.96),
        ("unseen", 0.95),
        ("fair", 0.66),
        ("talk-unseen", 0.9),
        ("first-price", 0.88),
    ],
)
def test_each_reaches_the_best_known_score_and_stays_under_the_ceiling(name, least):
    task = TASKS[name]
    episodes = episode_keys(1, range(48))
    policy = under_rules(SCRIPTED[details_of(task).scripted](), game_of(task.scenario, task=task))
    assert (
        least
        < result(policy, task.scenario, episodes) / ceilings(task.scenario, episodes).mean()
        < 1
    )


def test_the_trivial_baselines_of_unseen():
    task = TASKS["unseen"]
    episodes = episode_keys(1, range(64))
    results = [
        result(build(game_of(task.scenario), task.options), task.scenario, episodes)
        for build in TRIVIAL_BASELINES.values()
    ]
    assert np.array(results) / ceilings(task.scenario, episodes).mean() == pytest.approx(
        [0.72, 0.92], abs=0.03
    )
