import numpy as np
import pytest
from scipy import stats

from copace.envs.auctionnet import draws
from copace.envs.auctionnet.constants import FULL_DAY, LARGEST_SHARE, PROFILE
from copace.envs.auctionnet.markets import AuctionNetMarket
from copace.envs.sampling.episodes import episode_keys


def test_the_markets_follow_their_distributions():
    days = draws.draw_days(episode_keys(0, range(400))["key"], 0.0005, 10_000)
    assert (np.abs(days.traffic.sum(axis=1) - FULL_DAY - 24) <= 24).all()
    factors = (days.traffic / PROFILE).reshape(400, 12, 4)
    assert np.ptp(factors / factors[..., :1]) < 0.003
    assert 2.2 < (factors.max(axis=1) / factors.min(axis=1)).max() < 1.4 / 0.6 + 0.01
    categories = days.means[..., ::8] / 0.0005
    assert stats.kstest(categories.ravel(), stats.uniform(0.3, 1.4).cdf).pvalue > 0.01
    seats = days.means.reshape(400, 6, 6, 8)[..., 1:] / days.means[..., ::8, None]
    assert stats.kstest(seats.ravel(), stats.uniform(0.5, 1).cdf).pvalue > 0.01
    levels = days.spreads.mean(axis=1)
    assert (levels.mean(), levels.std()) == pytest.approx((0.5, 0.1), abs=0.003)
    assert (days.spreads / levels[:, None]).std() == pytest.approx(0.2, abs=0.005)


def test_no_tick_can_pass_the_largest_share():
    blocks = PROFILE.reshape(12, 4).sum(axis=1).repeat(4)
    assert (1.4 * PROFILE / (1.4 * blocks + 0.6 * (1 - blocks))).max() < LARGEST_SHARE


def test_pvalues_are_independent_clipped_normals():
    days = AuctionNetMarket().start_days(episode_keys(0, [0]), FULL_DAY)
    pvalues, sigmas = np.array([days.pvalue_info(0, seat, 20) for seat in range(48)]).T
    means = days.draws.means[0, 2]
    normals = (pvalues - means) / (means * days.draws.spreads[0, 20])
    assert pvalues.min() == 0
    assert np.mean(normals[..., None] > [0, 1, 2], axis=(0, 1)) == pytest.approx(
        stats.norm.sf([0, 1, 2]), rel=0.02
    )
    correlations = np.corrcoef(normals.T)[np.triu_indices(48, 1)]
    assert correlations.std() * np.sqrt(len(normals)) == pytest.approx(1, abs=0.1)
    ratios = np.ma.masked_invalid(sigmas / np.where(pvalues > 0, pvalues, np.nan))
    assert ratios.max() == pytest.approx(0.3)
    expected = draws.mean_sigma_ratio(days.draws.sigma_levels[0].astype(float))
    np.testing.assert_allclose(ratios.mean(axis=0), expected, rtol=0.02)


def test_the_truncated_mean_equals_scipys():
    low, high = np.array([[-2, -0.01, -1e-4], [0.3, 1.9, 3e-4]])
    expected = stats.truncnorm.mean(low, high)
    np.testing.assert_allclose(draws.truncated_normal_mean(low, high), expected, rtol=1e-6)


def test_a_day_is_the_same_in_any_batch_and_at_any_size():
    thinned = AuctionNetMarket().start_days(episode_keys(7, range(5)), 10_000)
    full = AuctionNetMarket().start_days(episode_keys(7, [3]), FULL_DAY)
    np.testing.assert_array_equal(thinned.traffic[3], full.traffic[0])
    pvalues = thinned.pvalue_info(3, 11)
    np.testing.assert_array_equal(pvalues, full.pvalue_info(0, 11)[: len(pvalues)])
    assert not np.array_equal(thinned.traffic[2], full.traffic[0])
