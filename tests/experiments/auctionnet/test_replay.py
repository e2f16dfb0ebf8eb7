import gzip
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from copace.agents import from_strategy
from copace.envs import InputError
from copace.experiments.auctionnet.replay import replay_auctionnet
from copace.experiments.cli import main

from helpers import ROOT, copace

CASES = ROOT / "tests/envs/data/cases"


@pytest.fixture
def rows():
    """Each tick has three opportunities. At a target of 2, the bids are 2, 2 and 0."""
    ticks = pl.DataFrame({"timeStepIndex": np.arange(48.0)[::-1]})
    offers = pl.DataFrame({"pValue": [1.0, 1, 0], "leastWinningCost": [2.0, 2.5, 0.5]})
    advertisers = pl.DataFrame({"advertiserNumber": [4.0, 11], "budget": [100.0, 41]})
    return (
        ticks.join(offers, how="cross", maintain_order="left_right")
        .join(advertisers, how="cross", maintain_order="left_right")
        .with_columns(deliveryPeriodIndex=7.0, advertiserCategoryIndex=3.0, CPAConstraint=2.0)
        .with_columns(pValueSigma=0.0, bid=np.nan)
    )


@pytest.fixture
def log(rows, tmp_path):
    rows.write_csv(tmp_path / "day.csv")
    return tmp_path / "day.csv"


def test_a_log_worked_by_hand(log):
    runs = replay_auctionnet(log, "fixed", budget_levels=[0.5, 1])
    assert runs.select("day", "seat", "budget", "cost", "conversions", "score").rows() == [
        (7, 4, 50, 50, 25, 25),
        (7, 4, 100, 96, 48, 48),
        (7, 11, 20.5, 20, 10, 10),
        (7, 11, 41, 40, 20, 20),
    ]


def test_a_strategy_gets_the_papers_histories(rows, tmp_path):
    calls = []

    class High:
        def bidding(self, tick, pvalues, sigmas, *histories):
            calls.append((self.category, self.remaining_budget, *histories))
            return 3 * pvalues

    rows.write_parquet(log := tmp_path / "day.parquet")
    runs = replay_auctionnet(log, from_strategy(High), budget_levels=[3], advertisers=[4])
    assert runs.select("cost", "conversions").row(0) == (48 * 4.5, 96)
    assert runs["score"][0] == pytest.approx(96 * (2 / 2.25) ** 2)
    category, remaining, *histories = calls[1]
    assert (category, remaining) == (3, 295.5)
    assert [history[0].tolist() for history in histories] == [
        [[1, 0], [1, 0], [0, 0]],
        [3, 3, 0],
        [[1, 1, 2], [1, 1, 2.5], [0, 0, 0]],
        [[1, 1], [1, 1], [0, 0]],
        [2, 2.5, 0.5],
    ]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop("pValueSigma"), "lacks pValueSigma"),
        (
            lambda rows: rows.with_columns(pValue=np.nan),
            "line 2, column 'pValue': the entry is missing",
        ),
        (lambda rows: rows.with_columns(budget=pl.lit("much")), "'budget': 'much' is not a number"),
        (lambda rows: rows.with_columns(pValue=1.5), "line 2, column 'pValue': must be .* 0 to 1,"),
        (lambda rows: rows.with_columns(budget=0), "'budget': must be"),
        (lambda rows: rows.with_columns(advertiserNumber=4.5), "must be a whole number"),
        (
            lambda rows: rows.with_columns(pvalue=0.5).rename({"pValue": "PValue"}),
            "several columns",
        ),
        (lambda rows: rows.with_columns(advertiserNumber=4), "budget is both 41 and 100"),
        (lambda rows: pl.concat([rows.with_row_index("pvIndex")] * 2), "144 rows repeat"),
        (lambda rows: rows.filter(pl.col("timeStepIndex") != 5), "no rows in tick 5"),
        (lambda rows: rows.clear(), "no rows"),
    ],
)
def test_a_bad_log_is_refused(rows, tmp_path, spoil, message):
    spoil(rows).write_csv(tmp_path / "bad.csv")
    with pytest.raises(InputError, match=message):
        replay_auctionnet(tmp_path / "bad.csv", "fixed")


def test_a_bid_that_equals_the_logged_price_wins(rows, tmp_path):
    class AtTarget:
        def bidding(self, tick, pvalues, *rest):
            return self.cpa * pvalues

    # As a float32, 0.7 would be a little less.
    rows.with_columns(pValue=0.35, leastWinningCost=0.7).write_csv(log := tmp_path / "day.csv")
    runs = replay_auctionnet(log, from_strategy(AtTarget), budget_levels=[9])
    assert runs["cost"].to_list() == pytest.approx([144 * 0.7] * 2)


def test_the_command_averages_over_advertisers(log, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["replay-auctionnet", str(log), "--budgets", "0.5,1", "--json"])
    levels = json.loads(capsys.readouterr().out)["levels"]
    assert [(row["score"], row["cpa_over_target"]) for row in levels] == [(17.5, 1), (34, 1)]
    with pytest.raises(SystemExit, match="0"):
        main(["replay-auctionnet", str(log), "--policy", "pace-rule"])
    assert "150%" in capsys.readouterr().out


def replayed(*arguments):
    return copace("replay-auctionnet", *arguments, "--budgets", "1", "--json").json()


def costs(*arguments):
    return [run["cost"] for run in replayed(*arguments)["runs"]]


def test_a_zip_of_periods_and_a_file_with_tabs():
    # The sums of the prices that are at most 8 × pValue.
    assert costs(CASES / "periods-3-4.zip") == pytest.approx([2.6662, 3.559])
    assert costs(CASES / "period-3-tabs.tsv") == pytest.approx([2.6662])


def test_two_runs_of_one_period_are_refused():
    run = copace("replay-auctionnet", CASES / "two-runs-one-period.csv")
    assert run.code == 2
    assert "48 rows repeat an opportunity" in run.err


FORMS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "utf-16": lambda text: text.encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"Period 7\n\n{text}".encode(),
    "headings": lambda text: text.replace("leastWinningCost", "Least winning cost").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_log_may_have_any_form_that_inspect_reads(rows, form):
    Path("day").write_bytes(FORMS[form](rows.write_csv()))
    assert costs("day") == [96, 40]


def test_a_day_may_be_spread_over_files(rows):
    rows[:101].write_csv("early.csv")
    rows[101:].write_parquet("late.parquet")
    assert costs("early.csv", "late.parquet") == [96, 40]


def test_the_flags_that_describe_a_file(rows):
    Path("day.csv").write_text(rows.write_csv(include_header=False) + "0,,2,4,100,7,3,2,0,0\n")
    result = replayed("day.csv", "--header", ",".join(rows.columns), "--skip-bad-rows")
    assert [run["cost"] for run in result["runs"]] == [96, 40]
    assert "Bad rows skipped: 1." in result["notes"][0]


def test_an_advertiser_who_is_not_in_the_log(log):
    with pytest.raises(InputError, match="no rows of advertiser 5"):
        replay_auctionnet(log, "fixed", advertisers=[4, 5])
