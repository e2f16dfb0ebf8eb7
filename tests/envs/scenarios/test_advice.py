"""Warnings about a scenario's money scale."""

import re
import warnings

import numpy as np
import pytest

from copace.envs import load_scenario
from copace.envs.errors import ScaleWarning
from copace.envs.scenarios.advice import scale_advice
from copace.experiments import compare

from helpers import UNIFORM


def replay_of(rows, **keys):
    return {"trace": np.array(rows, float), "members": [{"rho": 1}]} | keys


def load_without_warning(document):
    with warnings.catch_warnings(action="error", category=ScaleWarning):
        return load_scenario(document)


def test_a_replay_is_advised_on_the_pacing_step_only_if_a_pacer_plays():
    scenario = load_without_warning(replay_of([[300, 70], [20, 40]]))
    assert scale_advice(scenario, pacer_plays=False) is None
    assert "hp-tuned" in scale_advice(scenario, pacer_plays=True)


@pytest.mark.parametrize(
    "document",
    [
        replay_of([[0.001, 40], [0.004, 70]]),
        replay_of([[0.001, 40], [0.004, 0]]),  # Real logs have a few prices of 0.
        replay_of([[0.001, 40], [0.004, 70]], objective="value"),
        replay_of([[1, 2], [3, 4]]),  # 3 exceeds the price of another auction only.
        replay_of([[1, 0.5]], reserve=2),
        {"outside": UNIFORM | {"low": 2, "high": 3}, "members": [{"rho": 1, "values": UNIFORM}]},
    ],
)
def test_values_that_reach_no_price_are_warned_of_in_loading_and_in_the_table(document):
    with pytest.warns(ScaleWarning, match="No value .* reaches") as caught:
        scenario = load_scenario(document, horizon=1)
    assert str(caught[0].message) in compare(scenario, "truthful").summary["notes"]


@pytest.mark.parametrize(
    "document",
    [
        replay_of([[1, 2], [3, 3]]),
        replay_of([[1, 0], [3, 0]]),
        replay_of([[1, 5, 4]], members=[{"count": 2, "rho": 1}]),
        replay_of([[1, 5, 0.5]], slots=[1, 0.5]),
        {
            "outside": UNIFORM | {"low": 2, "high": 3, "factor": 0.1},
            "members": [{"rho": 1, "values": UNIFORM}],
        },
    ],
)
def test_one_value_that_reaches_its_price_is_enough(document):
    assert scale_advice(load_without_warning(document), pacer_plays=False) is None


@pytest.mark.parametrize("scale", [0.002, 300])
def test_following_the_advice_on_the_pacing_step_helps(scale):
    # Values with a long tail, so that the top value says little about the usual price.
    random = np.random.default_rng(0)
    rows = scale * np.column_stack([random.lognormal(-2, 0.6, 4000), random.random(4000) / 5])
    document = {"trace": {"path": rows, "episodes": 500, "test": 4}}
    document["members"] = [{"rho": scale / 200}]
    summary = compare(document, "hp,hp-tuned").summary
    assert "Use ip-tuned" in " ".join(summary["notes"])
    before, tuned = summary["policies"].values()
    advised = re.findall(r"(step_scale|initial) ([\d.e+-]+)", tuned["label"])
    summary = compare(document | {"pacing": {k: float(v) for k, v in advised}}, "hp").summary
    assert "Use ip-tuned" not in " ".join(summary["notes"])
    assert summary["policies"]["hp"]["welfare"] == tuned["welfare"] > 1.02 * before["welfare"]
