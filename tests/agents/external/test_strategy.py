import numpy as np
import pytest
from polars.testing import assert_frame_equal

from copace.agents import from_strategy
from copace.envs import InputError
from copace.experiments import play_auctionnet


class AtTarget:
    def reset(self):
        self.remaining_budget = self.budget

    def bidding(self, timeStepIndex, pValues, pValueSigmas, *histories):
        return self.cpa * pValues


def spy_on(opportunities, seat=9, **market):
    """Return the day's row, and at each call what the strategy knew."""
    calls = []

    class Spy(AtTarget):
        def bidding(self, *arguments):
            calls.append((dict(vars(self)), *arguments))
            return 1.5 * super().bidding(*arguments)

    policies = ["field"] * 48
    policies[seat] = from_strategy(Spy, opportunities=opportunities)
    return play_auctionnet(policies, days=1, **market).row(seat, named=True), calls


@pytest.mark.parametrize("opportunities", [None, 5000])
def test_a_strategy_plays_as_the_alpha_that_it_bids(opportunities):
    policies = ["fixed"] * 48
    policies[5] = policies[40] = from_strategy(AtTarget)
    played = play_auctionnet(policies, days=2, opportunities=opportunities)
    expected = play_auctionnet("fixed", days=2, opportunities=opportunities or 500_000)
    assert_frame_equal(played, expected)


def test_the_histories_of_a_full_day_add_up():
    row, calls = spy_on(500_000)
    attributes, tick, _, _, infos, bids, auctions, impressions, prices = calls[-1]
    assert (attributes["budget"], attributes["cpa"], attributes["category"]) == (2000, 130, 1)
    assert [call[1] for call in calls] == list(range(tick + 1))
    assert [len(call[4]) for call in calls] == list(range(tick + 1))
    np.testing.assert_array_equal(infos[3], np.column_stack(calls[3][2:4]))
    infos, bids, auctions, impressions, prices = map(
        np.concatenate, (infos, bids, auctions, impressions, prices)
    )
    won, slot, price = auctions.T
    shown, converted = impressions.T
    assert attributes["remaining_budget"] == pytest.approx(2000 - price @ shown)
    assert ((slot > 0) == won).all()
    assert (converted <= shown).all()
    assert (shown <= won).all()
    assert (price <= bids).all()
    assert (price[slot == 3] == prices[slot == 3]).all()
    assert (bids[won == 0] <= prices[won == 0] * (1 + 1e-5)).all()
    assert 0 < converted.sum() <= row["conversions"]
    assert row["cost"] > 1999.9  # It ran out, and was not asked again.
    assert tick < 47


def test_a_thinned_day_gives_short_arrays_and_the_true_budget():
    row, calls = spy_on(10_000, budgets=1e6)
    attributes, _, pvalues, _, infos, _, auctions, impressions, _ = calls[47]
    assert 10_000 <= len(pvalues) + sum(map(len, infos)) <= 10_048
    shown, converted = np.concatenate(impressions).T
    seen_cost = np.concatenate(auctions)[:, 2] @ shown
    assert 1e6 - attributes["remaining_budget"] == pytest.approx(50 * seen_cost, rel=0.01)
    assert row["conversions"] - 8 <= converted.sum() <= row["conversions"]
    assert not converted[shown == 0].any()


def test_auctionnets_features_are_those_of_the_histories():
    _, calls = spy_on(500_000)
    seen = []

    def same_bids(observations, info):
        seen.append(observations[0, 0])
        return np.full((1, 1), 0.5)

    same_bids.options = {"observe": "auctionnet", "dtype": "float64", "opportunities": 500_000}
    play_auctionnet(["field"] * 9 + [same_bids] + ["field"] * 38, days=1)
    for call in (calls[0], calls[2], calls[-1]):
        attributes, tick, pvalues, _, infos, bids, auctions, impressions, prices = call
        means = np.array(
            [
                (bid.mean(), price.mean(), info[:, 0].mean(), ad[:, 1].mean(), won[:, 0].mean())
                for bid, price, info, ad, won in zip(
                    bids, prices, infos, impressions, auctions, strict=True
                )
            ]
            or np.zeros((1, 5))
        )
        whole, recent = means.mean(axis=0), means[-3:].mean(axis=0)
        counts = list(map(len, bids))
        expected = [1 - tick / 48, attributes["remaining_budget"] / 2000, whole[0], recent[0]]
        expected += [*whole[1:], *recent[1:], pvalues.mean(), len(pvalues)]
        np.testing.assert_allclose(seen[tick], [*expected, sum(counts[-3:]), sum(counts)], 1e-5)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda bids: bids * np.nan, "must be finite"),
        (lambda bids: bids[1:], "have shape"),
        (lambda bids: 1.0, r"have shape \(\)"),
        (lambda bids: "high", "are not an array"),
    ],
)
def test_bad_bids_name_the_strategy_and_the_tick(spoil, message):
    class Careless(AtTarget):
        def bidding(self, tick, pvalues, *rest):
            return spoil(pvalues) if tick == 2 else pvalues

    with pytest.raises(InputError, match=f"Careless at tick 2 {message}"):
        play_auctionnet([from_strategy(Careless, opportunities=1000)] + ["field"] * 47, days=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [(AtTarget(), "takes a class"), (dict, "has no bidding"), (lambda cpa: 0, "without arguments")],
)
def test_what_builds_no_strategy_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        from_strategy(given)
