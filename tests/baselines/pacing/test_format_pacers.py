import pytest
from scipy import stats

from copace.baselines.pacing.first_price import FirstPriceCoordinator, FirstPricePacer
from copace.baselines.pacing.return_pacer import ReturnCoordinator, ReturnPacer
from copace.envs import NotApplicable, Scenario
from copace.experiments import compare

from helpers import UNIFORM, market, short


@pytest.mark.parametrize(("rho", "utility"), [(1 / 48, 1 / 16), (1, 1 / 12)])
def test_the_first_price_pacer_nears_the_closed_form(rho, utility):
    scenario = market(count=1, rho=rho, horizon=20_000, auction="first")
    results = compare(scenario, [FirstPricePacer(5, 0.7)], episodes=4).summary["policies"]
    assert 0.93 * utility < results["FirstPricePacer"]["welfare"] < 1.02 * utility


def test_its_coordinator_shades_against_the_outside_bid_alone():
    """The higher of two uniform values v bids v / 2, and earns E[v ** 2] / 4 = 1 / 8."""
    scenario = market(rho=1, horizon=20_000, auction="first")
    table = compare(
        scenario, {"one": FirstPriceCoordinator(), "each": FirstPricePacer()}, episodes=4
    )
    assert 0.95 / 8 < table.summary["policies"]["one"]["welfare"] < 1.02 / 8
    assert (
        table.summary["policies"]["each"]["welfare"] < table.summary["policies"]["one"]["welfare"]
    )


@pytest.mark.parametrize(
    ("members", "outside", "utility", "value"),
    [
        (2, UNIFORM | {"high": 0.9}, [-0.011, 0.220], [0.643, 0.665]),
        (4, UNIFORM, [-0.077, 0.301], [0.773, 0.800]),
        (3, stats.beta(3, 2), [-0.048, 0.153], [0.712, 0.749]),
    ],
)
def test_value_maximisers_alone_and_together(members, outside, utility, value):
    group = {"count": members, "rho": 100, "values": UNIFORM, "return_on_spend": 1}
    scenario = Scenario(horizon=4000, objective="value", outside=outside, members=[group])
    policies = [kind(initial_for_budget=0) for kind in (ReturnPacer, ReturnCoordinator)]
    results = compare(scenario, policies, episodes=12).summary["policies"].values()
    assert [result["welfare"] for result in results] == pytest.approx(utility, abs=0.003)
    assert [result["objective"] for result in results] == pytest.approx(value, abs=0.003)


@pytest.mark.parametrize(("rho", "value"), [(9 / 16, 4 / 9), (1 / 4, 3 / 8)])
def test_the_return_pacer_nears_the_closed_form(rho, value):
    values, outside = (
        {"kind": "exponential", "scale": scale, "high": 20 * scale} for scale in (0.5, 1)
    )
    group = {"rho": rho, "values": values, "return_on_spend": 1}
    scenario = Scenario(horizon=10_000, outside=outside, members=[group], objective="value")
    results = compare(scenario, [ReturnPacer(step_scale=10)], episodes=4).summary["policies"]
    assert results["ReturnPacer"]["objective"] == pytest.approx(value, rel=0.05)


def test_the_return_pacer_needs_a_target():
    with pytest.raises(NotApplicable, match="no member has a return target"):
        compare(short(), "return-pacer")
