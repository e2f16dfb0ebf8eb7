"""A third game, which the layers above know only through `envs/game.py`."""

from typing import ClassVar

import numpy as np
import pytest
from gymnasium.spaces import Box
from pettingzoo.test import parallel_api_test

from copace.baselines.heuristics.trivial import Truthful
from copace.baselines.registry import BASELINES_BY_GAME
from copace.envs import Task, parallel_env
from copace.envs.core.actions import ActionEncoding
from copace.envs.core.options import Options
from copace.envs.game import GAMES, Column, Engine, Game, Tuning
from copace.envs.results import Results
from copace.envs.scenarios.objectives import OBJECTIVES
from copace.envs.scenarios.scenario import Pacing
from copace.envs.schema import Schema
from copace.experiments import benchmark, compare, evaluate


class Shop(Schema):
    """In each round, a member buys a share x of an item worth 1, and pays x squared."""

    name: ClassVar = "shop"
    size: ClassVar = 2
    horizon: ClassVar = 4
    top_value: ClassVar = 1.0
    pacing: ClassVar = Pacing()
    trace: ClassVar = None

    def settings(self):
        return {"name": self.name}


class ShopEngine(Engine):
    members, horizon, info_keys = Shop.size, Shop.horizon, ("round", "utility")

    def __init__(self, options):
        self.options = options
        self.encoding = ActionEncoding(options, 1.0)

    def reset(self, episodes):
        self.episodes, self.round, self.done = episodes, 0, False
        self.share, self.value, self.spend = np.zeros((3, len(episodes), self.members))
        return self.report()

    def play(self, actions, until=None):
        self.share = (actions.clip(-1, 1) + 1) / 2
        self.value, self.spend = self.value + self.share, self.spend + self.share**2
        self.round += 1
        self.done = self.round == self.horizon

    def report(self):
        info = [self.round + 0 * self.share.T, (self.share - self.share**2).T]
        return self.observe(), np.array(info, float)

    def observe(self):
        return np.zeros((*self.share.shape, 1), self.options.dtype)

    def rewards(self, info):
        return info["utility"].sum(axis=1) if self.options.reward == "team" else info["utility"]

    def measure(self):
        utility = (self.value - self.spend) / self.horizon
        team = {"welfare": utility.sum(axis=1), "bought": self.share.mean(axis=1)}
        team["feasible"] = np.ones(len(utility))
        members = {
            "utility": utility,
            "value": self.value / self.horizon,
            "budget_used": self.spend / 4,
        }
        team["value"] = members["value"].sum(axis=1)
        team["budget_used"] = members["budget_used"].mean(axis=1)
        return Results(self.value, self.spend, members, team)

    def read_checkpoint(self, index, multipliers):
        pass

    def render(self, mode, env):
        return str(self.share[env])


class ShopGame(Game):
    name, options_type, default_others = "shop", Options, "truthful"
    num_seats, seats, others = Shop.size, None, None
    objective = OBJECTIVES["utility"]
    columns = (Column("bought", "bought", ".0%"),)
    tuning = Tuning(episodes=1, max_shade=1.0, constant_options={}, label="tuned for the market")

    def __init__(self, scenario, *seating):
        super().__init__(scenario, *seating)
        self.scenario = scenario

    def make_engine(self, options):
        return ShopEngine(options)

    def budgets(self, episodes):
        return np.full((len(episodes), Shop.size), 4.0)

    def observation_names(self, options):
        return ("pace",)

    def observation_box(self, options):
        return Box(0, 1, (1,), options.dtype)

    def fixed_options(self):
        return ["rounds_per_step"]

    def table_rows(self):
        return {"constant": "ladder", "pace-rule": "ladder", "truthful": "scripted"}


@pytest.fixture
def task(monkeypatch):
    monkeypatch.setitem(GAMES, Shop, ShopGame)
    monkeypatch.setitem(BASELINES_BY_GAME, "shop", {"truthful": lambda market: Truthful()})
    return Task("shopping", Shop(), apart=True, episodes=2)


def quarter(observations, info):
    return np.full(observations.shape[:2], -0.5)


def test_it_is_an_environment(task):
    parallel_api_test(parallel_env(task=task))


def test_it_is_scored_tuned_and_tabled(task):
    # Two members each earn x - x^2, which is most at a half.
    assert evaluate(quarter, task)["score"] == 2 * 3 / 16
    assert "0.375" in str(compare(task=task, policies=[quarter], episodes=2))
    rows = benchmark([quarter], tasks=task, out="out")["tasks"]["shopping"]["policies"]
    expected = {"constant": 0.5, "pace-rule": 0.5, "quarter": 0.375, "truthful": 0}
    assert {name: row["score"] for name, row in rows.items()} == pytest.approx(expected, abs=1e-3)
    assert rows["quarter"]["metrics"] == {"bought": 0.25}
