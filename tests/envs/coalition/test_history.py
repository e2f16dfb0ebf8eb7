import numpy as np
import pytest

from copace.envs.coalition.engine import CoalitionEngine
from copace.envs.coalition.history import OUTSIDE_BUYER, UNSOLD, RoundLog, latest_round
from copace.envs.core.options import Options
from copace.envs.sampling.episodes import episode_keys

from helpers import IN_MONEY, constant, market

RIVALS = [{"count": 2, "rho": 0.2, "values": constant(0.5)}]


def one_round(bids, outside, rotation=False, **rules):
    scenario = market(constant(1), constant(outside), len(bids), rho=1, **rules)
    engine = CoalitionEngine(scenario, Options(rotation=rotation, **IN_MONEY))
    engine.reset(episode_keys(0, [0]))
    assert latest_round(engine) is None
    engine.step(np.array([bids]))
    played = latest_round(engine)
    fields = (played.buyers, played.prices, played.markups, played.setters)
    return [field[0].tolist() for field in fields]


@pytest.mark.parametrize(
    ("bids", "outside", "rules", "buyers", "prices", "markups", "setters"),
    [
        ([0.5, 0.75, 0], 0.125, {}, [1], [0.5], [0.375], [0]),
        ([0.125, 0.75, 0], 0.25, {}, [1], [0.25], [0], [-1]),
        ([0.25, 0.75, 0], 0.25, {}, [1], [0.25], [0], [-1]),  # The outside bid asks as much.
        ([0.5, 0.75, 0], 0.125, {"rotation": True}, [1], [0.125], [0], [-1]),
        ([0.5, 0.75, 0], 0.125, {"reserve": 0.25}, [1], [0.5], [0.25], [0]),
        ([0.5, 0.75, 0], 0.125, {"auction": "first"}, [1], [0.75], [0], [-1]),
        ([0.5, 0.25, 0], 0.75, {}, [OUTSIDE_BUYER], [0.5], [0], [-1]),
        ([0.125, 0, 0], 0.125, {"reserve": 0.25}, [UNSOLD], [0], [0], [-1]),
        (
            [0.5, 0.75, 0.375],
            0.125,
            {"slots": (1, 0.5)},
            [1, 0],
            [0.5, 0.375],
            [0.375, 0.25],
            [0, 2],
        ),
    ],
)
def test_a_round_worked_by_hand(bids, outside, rules, buyers, prices, markups, setters):
    assert one_round(bids, outside, **rules) == [buyers, prices, markups, setters]


@pytest.mark.parametrize(
    ("rules", "rotation"),
    [
        ({}, False),
        ({"outside": constant(0.5), "reserve": 0.25}, False),
        ({"slots": (1, 0.5, 0.5), "rivals": RIVALS}, False),
        ({"slots": (1, 0.5, 0.25), "rivals": RIVALS, "outside": constant(0.5)}, False),
        ({"slots": (1, 0.5, 0.25), "rivals": RIVALS, "reserve": 0.25}, True),
        ({"slots": (1, 0.5, 0.25), "rivals": RIVALS, "auction": "first"}, False),
    ],
)
def test_the_sales_add_up_to_the_ledger_and_the_revenue(rules, rotation):
    scenario = market(count=4, horizon=200, **rules)
    engine = CoalitionEngine(scenario, Options(rotation=rotation, **IN_MONEY))
    engine.reset(episode_keys(0, [0, 1]))
    log = RoundLog(engine, 200, env=1)
    generator = np.random.default_rng(0)
    while not engine.done:
        engine.step(generator.integers(0, 5, (2, 4)) / 4)  # Many ties.
        log.add()
    rounds = log.take()

    slots = np.array(scenario.slots)
    is_buyer = rounds.buyers[..., None] == np.arange(4)  # (rounds, slots, members)
    assert np.array_equal(np.einsum("rsm,s->rm", is_buyer, slots), rounds.exposure)
    assert np.einsum("rsm,rs->rm", is_buyer, rounds.prices * slots) == pytest.approx(rounds.paid)
    assert (rounds.prices @ slots).sum() == pytest.approx(engine.market.revenue[0, 1])
    assert rounds.markups.min() == 0
    assert rounds.markups.any() == (scenario.auction == "second" and not rotation)
    # The part of a price that is not lost is the best bid below it that is no member's.
    for index, slot in np.argwhere(rounds.markups > 0):
        price = rounds.prices[index, slot]
        assert rounds.bids[index, rounds.setters[index, slot]] == price
        floor = max([scenario.reserve, *(bid for bid in rounds.competing[index] if bid < price)])
        assert price - rounds.markups[index, slot] == pytest.approx(floor)
