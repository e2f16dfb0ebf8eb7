"""Markets that are drawn for each episode, and the test split."""

import numpy as np
import pytest
from scipy import stats

from copace.envs import InputError, load_scenario, parallel_env, vector_env
from copace.envs.sampling.conditions import draw_budgets, draw_conditions
from copace.envs.sampling.episodes import episode_keys
from copace.experiments import compare

from helpers import UNIFORM, constant, copace, draws_of, market, short

SPREAD = {"kind": "loguniform", "low": 0.5, "high": 2}


def test_each_part_of_unseen_has_its_law_and_all_are_independent():
    scenario, episodes = load_scenario("unseen"), episode_keys(0, range(4000))
    drawn, rho = draw_conditions(scenario, episodes), draw_budgets(scenario, episodes) / 4800
    parts = [
        (drawn.outside, stats.loguniform(0.5, 2)),
        (drawn.amplitudes[0], stats.uniform(0.5, 0.3)),
        (drawn.phases[0], stats.uniform(-0.05, 0.1)),
        *((one, stats.loguniform(0.4, 1)) for one in drawn.values),
        *((one, stats.loguniform(0.002, 0.02)) for one in rho),
    ]
    assert min(stats.kstest(sample, law.cdf).pvalue for sample, law in parts) > 1e-3
    assert np.abs(np.corrcoef([sample for sample, _ in parts]) - np.eye(13)).max() < 0.06
    assert scenario.top_value == 1


def test_factors_and_a_drawn_day_multiply_the_draws():
    day = {"kind": "cycle", "cycles": 2, "amplitude": UNIFORM, "phase": UNIFORM | {"low": -1}}
    values, outside = (constant(level) | {"factor": SPREAD} for level in (3, 5))
    scenario = market(values, outside, horizon=16, outside_drift=day, slots=[1, 1])
    drawn, draws = draw_conditions(scenario, episode_keys(4, [7])), draws_of(scenario, 4, 7)
    wave = 1 + drawn.amplitudes[0] * np.sin(2 * np.pi * (np.arange(16) / 8 + drawn.phases[0]))
    assert draws.outside == pytest.approx(5 * drawn.outside * wave)
    assert draws.lower_outside[:, 0] == pytest.approx(draws.outside)
    assert draws.values == pytest.approx(np.tile(3 * drawn.values.T, (16, 1)))
    assert scenario.top_value == 6


def test_a_factor_on_rho_is_drawn_apart_from_rho():
    scenario = market(rho=UNIFORM | {"low": 0.999, "factor": SPREAD}, horizon=1)
    budgets = draw_budgets(scenario, episode_keys(0, range(2000)))
    assert stats.kstest(budgets.ravel(), stats.loguniform(0.5, 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("name", ["unseen", "fair", "first-price", "return-on-spend", "slots"])
def test_a_generated_market_is_an_ordinary_file(name, tmp_path):
    (tmp_path / f"{name}.toml").write_text(copace("scenarios", name).out)
    assert load_scenario(f"{name}.toml").settings() == load_scenario(name).settings()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"values": UNIFORM | {"factor": constant(0)}}, "factor: must be positive"),
        ({"values": {"kind": "sum", "components": [UNIFORM | {"factor": 2}]}}, "whole mixture"),
        ({"outside_drift": {"kind": "cycle", "amplitude": SPREAD}}, "amplitude: must lie between"),
        ({"outside": {"kind": "loguniform", "low": 0, "high": 1}}, "low"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        market(**keys)


def test_no_seed_or_episode_number_reaches_the_test_split():
    numbers = [
        *range(300),
        *(start + n for start in (1 << 56, 1 << 58, (1 << 62) - 9) for n in range(9)),
    ]
    train = {key for seed in range(30) for key in episode_keys(seed, numbers)["key"]}
    assert not train & {
        key for seed in range(30) for key in episode_keys(seed, numbers, "test")["key"]
    }
    with pytest.raises(InputError, match="episode must be between"):
        parallel_env().reset(seed=0, options={"episode": 1 << 63})
    with pytest.raises(InputError, match="split must be"):
        parallel_env(split="tuning")


@pytest.mark.parametrize("split", ["train", "test"])
def test_compare_plays_the_episodes_that_an_environment_does(split):
    scenario = short("unseen", 40)
    envs = vector_env(scenario, 3, split=split, rounds_per_step=40, reward="team")
    envs.reset(seed=5)
    welfare = envs.step(np.ones((3, 5)))[1].mean() / 40
    found = {
        one: compare(scenario, "truthful", episodes=3, seed=5, split=one)
        for one in ("train", "test")
    }
    same = {
        one: table.summary["policies"]["truthful"]["welfare"] == pytest.approx(welfare)
        for one, table in found.items()
    }
    assert same == {"train": split == "train", "test": split == "test"}
