"""The compiled tick, against a plain NumPy oracle and ticks worked by hand."""

import numpy as np
import pytest
from scipy import special, stats

from copace.envs.auctionnet import draws
from copace.envs.auctionnet.constants import FULL_DAY
from copace.envs.auctionnet.ledger import mean_score, poisson_quantile
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.sampling.episodes import episode_keys

ALL_SEATS = np.arange(48)[None]


def seat_index(seats):
    return np.arange(len(seats))[:, None], seats


def start(opportunities=FULL_DAY, num_days=1, **market):
    return AuctionNetMarket(**market).start_days(episode_keys(3, range(num_days)), opportunities)


def exposure_levels(days, tick):
    """The uniform draw of each opportunity of the first day that says which slots are shown."""
    count = days.draws.played[0, tick]
    blocks = np.arange(-(-count // draws.BLOCK))
    words = draws.random_word(days.draws.keys[:1], draws.AUCTION, tick, 0, blocks)
    places = (words % 65536).astype(int)[:, None] + np.arange(draws.BLOCK)
    return special.ndtr(draws.NORMALS[places].ravel()[:count].astype(float))


def oracle(bids, pvalues, levels, remaining, weight, groups=()):
    """Return each seat's cost, wins and expected conversions, and the mean least winning cost."""
    left = remaining.copy()
    active = left >= 0.1
    wins, expected = np.zeros((2, 48))
    least = []
    for offers, values, level in zip(bids.T, pvalues.T, levels, strict=True):
        shown = level < np.array([1, 0.8, 0.48])
        while True:
            forwarded = offers * active
            for group in groups:
                forwarded[group] *= forwarded[group] == forwarded[group].max()
            order = np.argsort(-forwarded)
            prices = forwarded[order[1:4]]
            costs = prices * (prices > 1e-4) * shown * weight
            unpaid = order[:3][costs > left[order[:3]]]
            if weight > 1 or not len(unpaid):
                break
            active[unpaid[0]] = False
        for seat, price, cost in zip(order, prices, costs, strict=False):
            part = left[seat] / cost if seat in unpaid else 1
            wins[seat] += weight * part * (price > 1e-4)
            expected[seat] += weight * part * values[seat] * (cost > 0)
            left[seat] = 0 if seat in unpaid else left[seat] - cost
        active[unpaid] = False
        least.append(max(prices[2], 1e-4))
    return remaining - left, wins, expected, np.mean(least)


@pytest.mark.parametrize(
    ("opportunities", "first", "last", "budgets"),
    [(FULL_DAY, 5, 8, (1, 30)), (4000, 0, 48, (100, 4000))],
)
@pytest.mark.parametrize("groups", [(), (np.arange(8), np.arange(20, 44, 2))])
def test_ticks_equal_the_oracles(opportunities, first, last, budgets, groups):
    generator = np.random.default_rng(0)
    days = start(opportunities, budgets=np.geomspace(*budgets, 48))
    days.tick = first
    accounts = days.ledger[0]
    explicit = np.array([[3, 21, 22]])
    days.add_seats(seat_index(explicit), per_opportunity=True)
    for number, group in enumerate(groups):
        accounts["group"][group] = number
    for tick in range(first, last):
        accounts["alpha"] = generator.uniform(40, 160, 48)
        pvalues = np.array([days.pvalue_info(0, seat)[:, 0] for seat in range(48)])
        count = pvalues.shape[1]
        offers = generator.uniform(-0.1, 0.2, (1, 3, days.max_count))
        days.set_bids(seat_index(explicit), offers)
        bids = accounts["alpha"].astype(np.float32)[:, None] * pvalues.astype(np.float32)
        bids[explicit[0]] = offers[0, :, :count].clip(0)
        weight = days.traffic[0, tick] / count
        # Bids are ranked with 18 significant bits. Near ties may be settled either way.
        mantissas, exponents = np.frexp(bids.astype(float))
        bids = np.ldexp(np.floor(mantissas * 2**18) / 2**18, exponents)
        levels = exposure_levels(days, tick)
        paid, wins, expected, least = oracle(
            bids, pvalues, levels, accounts["remaining"].copy(), weight, groups
        )
        days.play_tick()
        np.testing.assert_allclose(accounts["paid"], paid, atol=1e-9)
        np.testing.assert_allclose(accounts["wins"], wins, atol=1e-6)
        np.testing.assert_allclose(accounts["tick_expected"], expected, atol=1e-9)
        assert days.least_winning_costs[0, tick] == pytest.approx(least)
    assert 10 < (accounts["remaining"] < 0.2).sum() < 48
    assert accounts["remaining"].min() >= 0


def play_flat_bids(amounts, opportunities=FULL_DAY, **market):
    """Play tick 0, in which the first seats bid these amounts for everything, and nobody else."""
    days = start(opportunities, **market)
    seats = ALL_SEATS[:, : len(amounts)]
    days.add_seats(seat_index(seats), per_opportunity=True)
    days.set_bids(
        seat_index(seats), np.repeat(amounts, days.max_count).reshape(1, len(amounts), -1)
    )
    days.play_tick()
    return days, [days.last_tick(0, seat) for seat in seats[0]]


def test_each_slot_pays_the_next_bid_when_it_is_shown():
    days, ticks = play_flat_bids([0.25, 2.0, 0.125, 0.5, 0.0625], budgets=1e6)
    results = [np.unique(tick.auction_results, axis=0).tolist() for tick in ticks]
    assert results == [[[1, 3, 0.125]], [[1, 1, 0.5]], [[0, 0, 0]], [[1, 2, 0.25]], [[0, 0, 0]]]
    third, first, _, second, _ = (tick.impression_results[:, 0] for tick in ticks)
    assert [first.mean(), second.mean(), third.mean()] == pytest.approx([1, 0.8, 0.48], abs=0.015)
    assert (third <= second).all()
    costs = [0.125 * third.sum(), 0.5 * first.sum(), 0, 0.25 * second.sum(), 0]
    assert days.ledger["paid"][0, :5].tolist() == costs
    assert set(ticks[4].least_winning_costs) == {0.125}


def test_a_slot_with_no_price_above_the_reserve_is_unsold():
    days, ticks = play_flat_bids([1.0, 0.5, 0.0001, -3.0], budgets=1e6)
    assert days.ledger["wins"][0, :4].tolist() == [days.traffic[0, 0], 0, 0, 0]
    assert set(ticks[0].least_winning_costs) == {0.0001}
    assert not ticks[3].bids.any()


def test_a_bid_that_cannot_be_paid_is_withdrawn_and_the_others_move_up():
    days, (first, second, _) = play_flat_bids([2.0, 0.5, 0.25], budgets=[1.2] + [1e6] * 47)
    assert first.bids[:4].tolist() == [2, 2, 0, 0]
    assert second.auction_results[:4, 1].tolist() == [2, 2, 1, 1]
    assert days.ledger["remaining"][0, 0] == pytest.approx(0.2)


def test_on_a_thinned_day_the_last_win_is_a_part_of_one():
    days, (first, _) = play_flat_bids([2.0, 0.5], 10_000, budgets=[60] + [1e6] * 47)
    account = days.ledger[0, 0]
    # 60 buys 120 opportunities. Each one played stands for nearly 50, so that is 2.4 of them.
    assert (account["remaining"], account["wins"]) == (0, pytest.approx(120))
    assert first.bids[:5].tolist() == [2, 2, 2, 0, 0]
    assert first.auction_results[0].tolist() == [1, 1, 0.5]


def test_less_than_a_tenth_left_stops_an_advertiser():
    days = start(10_000)
    days.ledger["alpha"] = 100
    days.ledger["remaining"][0, :24] = 0.0999
    days.ledger["remaining"][0, 24:] = 0.1
    days.play_tick()
    assert not days.ledger["wins"][0, :24].any()
    assert days.ledger["wins"][0, 24:].all()


def test_ties_are_settled_fairly():
    days, _ = play_flat_bids([0.5] * 4, budgets=1e6)
    assert days.ledger["wins"][0, :4] / days.traffic[0, 0] == pytest.approx([0.75] * 4, abs=0.15)


@pytest.mark.parametrize("opportunities", [FULL_DAY, 10_000])
def test_conversions_follow_the_true_chances(opportunities):
    days = start(opportunities, num_days=2, mean_pvalue=0.04, budgets=1e9)
    days.ledger["alpha"] = 100
    for _ in range(48):
        days.play_tick()
    expected = days.ledger["expected_conversions"].ravel()
    means = expected * days.draws.chance_factors.ravel()
    conversions = days.ledger["conversions"].ravel()
    conversions, means, expected = np.array([conversions, means, expected])[:, means > 100]
    errors = (conversions - means) / np.sqrt(means)
    assert abs(errors.mean()) < 3 / np.sqrt(len(errors))
    assert 0.75 < errors.std() < 1.2
    assert ((conversions - expected) / np.sqrt(expected)).std() > 2  # The hidden bias.


@pytest.mark.parametrize("mean", [0.0, 0.3, 7.0, 199.0, 5000.0])
def test_poisson_rules_equal_scipys(mean):
    levels = [1e-9, 0.01, 0.5, 0.75, 0.999999]
    expected = stats.poisson.ppf(levels, mean).tolist()
    assert [poisson_quantile(mean, level) for level in levels] == expected
    counts = np.arange(9000)
    cost = 100 * (mean + 4)
    scores = (3 + counts) * np.minimum(1, (100 * (3 + counts) / cost) ** 2)
    assert mean_score(3, mean, cost, 100) == pytest.approx(stats.poisson.pmf(counts, mean) @ scores)
