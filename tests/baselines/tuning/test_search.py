"""The search, on scores whose best settings are known."""

import numpy as np
import pytest

from copace.baselines.tuning import search as tuning
from copace.baselines.tuning.strategies import CrossEntropySearch, GridSearch
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare


def summaries(scenario, policies, episodes=8):
    return compare(scenario, policies, episodes=episodes, seed=11).summary["policies"]


EPISODES = episode_keys(0, range(3))


def bowl(centre):
    """A scorer with a peak at `centre`, under noise that only common random numbers cancel."""

    def score(settings, episodes):
        noise = episodes["key"] % 1000
        return noise - ((settings[..., 0].T - centre) ** 2).sum(axis=1)

    return score


@pytest.mark.parametrize(("reach", "best"), [(1, [0.25, 2.75]), (2, [1 / 3, 25 / 9])])
def test_each_stage_of_a_grid_is_finer(reach, best):
    # After two more stages, a spacing of 1 has become a quarter, or a ninth.
    grid = GridSearch.even([np.arange(3.0), np.arange(5.0)], reach)
    assert tuning.search(bowl([0.3, 2.8]), grid, [EPISODES] * 3) == pytest.approx(best)


def test_a_stage_too_large_for_one_batch_is_split(monkeypatch):
    monkeypatch.setattr(tuning, "_LARGEST_BATCH", 7)
    batch_sizes = []

    def score(settings, episodes):
        batch_sizes.append(len(episodes))
        return bowl([3])(settings, episodes)

    assert tuning.search(score, GridSearch.even([np.arange(5.0)]), [EPISODES]) == [3]
    assert batch_sizes == [6, 6, 3]


def test_the_cross_entropy_method_finds_a_peak_in_many_settings():
    centre = [1.5, -0.7, 0.2, 3]
    strategy = CrossEntropySearch(np.array([1.0, -1, 0, 2]))
    stages = (episode_keys(stage, range(3)) for stage in range(30))
    assert tuning.search(bowl(centre), strategy, stages) == pytest.approx(centre, abs=0.02)


def test_tuning_reaches_the_bound_on_episodes_that_evaluation_never_plays(monkeypatch):
    tuned_on = set()

    def spy(seed, episodes):
        keys = episode_keys(seed, episodes)
        tuned_on.update(keys["key"])
        return keys

    monkeypatch.setattr(tuning, "episode_keys", spy)
    assert summaries("symmetric", "hp-tuned")["hp-tuned"]["share_of_bound"] > 0.99
    assert tuned_on
    assert not tuned_on & set(episode_keys(0, range(100_000))["key"])
