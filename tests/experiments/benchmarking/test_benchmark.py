import hashlib
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from copace.envs import NotApplicable, load_scenario
from copace.envs.scenarios.scenario import fingerprint
from copace.experiments import benchmark, compare
from copace.experiments.benchmarking import suite
from copace.experiments.scoring.statistics import interquartile_mean

from helpers import ROOT, copace

OWN_POLICY = f"{ROOT / 'examples' / 'own_policy.py'}:KeepPace"


def test_the_interquartile_mean_resamples_within_markets_only():
    constant_markets = np.repeat([[0.0], [1], [2], [100]], 6, axis=1)
    assert interquartile_mean(constant_markets) == (1.5, [1.5, 1.5])
    # The IQM of n standard normal draws has a variance of about 1.195 / n.
    _, (low, high) = interquartile_mean(np.random.default_rng(1).normal(size=(1, 1000)))
    assert (high - low) / 2 == pytest.approx(1.96 * (1.195 / 1000) ** 0.5, rel=0.15)


def test_each_market_is_as_from_compare_and_every_format_is_written():
    policies = f"ip,hp-tuned,mine={OWN_POLICY}"
    options = ("--quick", "--only=asymmetric,paced-rivals", "--workers=1", "--out=out", "--json")
    result = copace("benchmark", f"--policies={policies}", *options).json()
    expected = compare(
        load_scenario("asymmetric", horizon=1000), policies, episodes=8, seed=suite.SEED
    )
    assert result["scenarios"]["asymmetric"] == expected.summary | {"skipped": {}}
    assert result["scenarios"]["paced-rivals"]["policies"]["ip"]["share_of_bound"] is None
    assert [row["policy"] for row in result["leaderboard"]] == ["hp-tuned", "mine", "ip"]
    assert "not to be cited" in result["suite"]
    assert json.loads(Path("out/benchmark.json").read_text()) == result
    for suffix in ("md", "tex", "csv"):
        assert "hp-tuned" in Path(f"out/leaderboard.{suffix}").read_text(encoding="utf-8")
    assert Path("out/leaderboard.pdf").read_bytes().startswith(b"%PDF")


def test_a_policy_that_overspends_or_skips_a_market_is_not_ranked():
    def spendthrift(observations, info):
        return np.ones(observations.shape[:2])

    spendthrift.options = {"budget": "soft", "rotation": True}
    result = benchmark(
        ["cp-equilibrium", spendthrift, "ip"], quick=True, only=["symmetric", "ipinyou"]
    )
    rows = {row["policy"]: row for row in result["leaderboard"]}
    assert rows["spendthrift"]["iqm"] > 1
    assert [row["rank"] for row in rows.values()] == [1, None, None]
    assert rows["ip"]["rank"] == 1
    assert "atoms" in result["scenarios"]["ipinyou"]["skipped"]["cp-equilibrium"]


def test_a_changed_policy_of_your_own_is_played_again():
    def welfare(shade):
        policies = {"mine": lambda observations, info: np.full(observations.shape[:2], shade)}
        result = benchmark(policies, out="out", quick=True, only=["symmetric"])
        return result["scenarios"]["symmetric"]["policies"]["mine"]["welfare"]

    assert welfare(-1) == 0 < welfare(0)


def test_the_suite_changes_only_with_its_version():
    markets = map(load_scenario, suite.MARKETS)
    described = [(fingerprint(one), one.horizon, one.pacing.settings()) for one in markets]
    digest = hashlib.sha256(
        json.dumps([described, suite.SEED, suite.EPISODES]).encode()
    ).hexdigest()
    assert (suite.SUITE, digest[:12]) == ("copace-suite-v1", "f0c13eaa76f7")


def shade(observations, info, action):
    return np.full(observations.shape[:2], action)


def test_a_policy_that_fails_in_one_market_is_named_and_the_rest_is_finished():
    def for_five(observations, info):
        return np.zeros((len(observations), 5)) * observations[..., 0]

    def unless_rivals(observations, info):
        if observations[..., 4].max() < 0.1 and observations.shape[1] == 5:
            raise NotApplicable("not here")
        return shade(observations, info, 0)

    rotated = partial(shade, action=0.5)
    rotated.options = {"rotation": True}
    policies = {"five": for_five, "nan": partial(shade, action=np.nan), "rotated": rotated}
    with pytest.warns(UserWarning, match="failed on"):
        result = benchmark(policies, quick=True, only=["generous", "asymmetric-example"], out="out")
    assert {row["policy"]: row["rank"] for row in result["leaderboard"]} == {
        "rotated": 1,
        "five": None,
        "nan": None,
    }
    page = Path("out/leaderboard.md").read_text("utf-8")
    assert "five: on asymmetric-example it failed with ValueError" in page
    assert "nan: on generous it failed with InputError" in page
    assert "| rotated† |" in page

    # paced-rivals has no bound, so skipping it leaves the mean whole.
    (row,) = benchmark([unless_rivals], quick=True, only=["generous", "paced-rivals"])[
        "leaderboard"
    ]
    assert (row["iqm"] > 0, row["markets"], row["rank"]) == (True, 1, None)
