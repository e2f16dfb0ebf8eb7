import math

import numpy as np
import pytest

from copace.agents.inference.features import InputBuilder, input_names
from copace.agents.inference.spec import PolicySpec
from copace.envs.core.observations import observation_names

from helpers import short


def inputs_by_name(steps, **settings):
    """The inputs after some steps, each given as ({feature: value}, the bid before it)."""
    spec = PolicySpec(algorithm="mappo", learner="shared", observe="own", **settings)
    names = observation_names(short(), spec)
    build = InputBuilder(spec, names)
    for features, last_bid in steps:
        observations = np.array([[[features.get(name, 0.0) for name in names]]])
        inputs = build(observations, None if last_bid is None else np.array([[last_bid]]))
    return dict(zip(input_names(names, spec), inputs[0, 0], strict=True))


def test_logarithms_keep_the_sign():
    inputs = inputs_by_name([({"value": 0.09, "pace": -0.01}, None)])
    assert inputs["log of value"] == pytest.approx(math.log(10))
    assert inputs["log of pace"] == pytest.approx(-math.log(2))


def test_memory_fades_by_e_in_six_percent_of_the_episode():
    steps = [({"time_left": 1, "value": 0.2}, None), ({"time_left": 0.94, "value": 0.7}, 0.4)]
    inputs = inputs_by_name(steps, memory=True)
    assert inputs["recent change of value"] == pytest.approx(0.5 / math.e, 1e-5)
    assert inputs["recent bids"] == pytest.approx(0.4 * (1 - 1 / math.e), 1e-5)


def test_the_role_counts_those_ahead_with_the_same_symbol():
    heard = {"said_1": 1, "ahead_said_0": 0.25, "ahead_said_1": 0.5, "behind_said_1": 0.25}
    assert inputs_by_name([(heard, None)], messages=3)["ahead_said_the_same"] == 0.5
    assert "ahead_said_the_same" not in inputs_by_name(
        [(heard, None)], messages=3, role_input=False
    )


def test_the_ranks_count_those_with_a_higher_and_a_lower_symbol():
    heard = {"said_1": 1, "ahead_said_0": 0.25, "ahead_said_2": 0.5, "behind_said_3": 0.25}
    inputs = inputs_by_name([(heard, None)], messages=4, rank_input=True)
    assert (inputs["others_said_higher"], inputs["others_said_lower"]) == (0.75, 0.25)


def test_a_symbols_record_is_its_wins_over_one_more_than_its_claims():
    steps = [
        {"other_1_said_0": 1, "other_2_said_1": 1, "other_3_said_1": 1},
        {"other_2_won": 1, "other_1_said_1": 1, "other_2_said_0": 1},
        {"other_1_won": 1, "other_1_said_0": 1, "next_value": 0.5},
    ]
    settings = {"messages": 2, "feedback": "public", "memory": True}
    inputs = inputs_by_name([(step, 0.0) for step in steps], **settings)
    # Symbol 1 was claimed three times before the last round, and won both rounds.
    assert [inputs[f"record of symbol {symbol}"] for symbol in (0, 1)] == [0, 0.5]
    assert inputs["record of symbol 1 times next_value"] == 0.25
