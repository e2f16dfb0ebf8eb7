import numpy as np
import pytest

from copace.agents import Policy
from copace.envs.core.actions import with_symbols
from copace.experiments import compare
from copace.experiments.viewer import playback

from helpers import constant, market


class CountsAloud(Policy):
    """Members bid 0.75 and 0.5. Member k says (round + k) mod 3."""

    options = {"action": "bid", "dtype": "float64", "messages": 3}  # noqa: RUF012

    def act(self, observations, info):
        symbols = (info["round"] + np.arange(2)) % 3
        return with_symbols(0 * info["value"] + [0.75, 0.5], symbols, 3)


def test_rounds_has_the_messages_and_every_slot():
    scenario = market(constant(1), constant(0.125), rho=1, horizon=4, slots=(1, 0.5, 0.25))
    rounds = compare(scenario, [CountsAloud()], episodes=1).rounds("CountsAloud")
    assert rounds.select("message_0", "message_1").rows() == [(0, 1), (1, 2), (2, 0), (0, 1)]
    first = rounds.row(0, named=True)
    slots = [
        [first[f"slot_{slot}_{name}"] for name in ("buyer", "winner", "price", "outside")]
        for slot in range(3)
    ]
    assert slots == [
        ["member", 0, 0.5, 0.125],
        ["member", 1, 0.5 * 0.125, 0.125],
        ["outside", None, 0.25 * 0.125, 0.125],
    ]
    assert (first["winner"], first["price"], first["lost_to_members"]) == (0, 0.5, 0.375)


def test_rounds_do_not_depend_on_the_size_of_a_chunk(monkeypatch):
    comparison = compare(market(horizon=50), ["ip"], episodes=2)
    whole = comparison.rounds("ip", 1)
    monkeypatch.setattr(playback, "_CHUNK_ENTRIES", 14)
    assert comparison.rounds("ip", 1).equals(whole)
    assert "message_0" not in whole.columns
    assert whole["slot_0_price"].sum() / 50 == pytest.approx(
        2 * comparison.summary["policies"]["ip"]["revenue"]
        - comparison.rounds("ip", 0)["slot_0_price"].sum() / 50
    )
