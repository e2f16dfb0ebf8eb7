"""Made-up files in the shapes of further public logs, and their kin. Figures are by hand."""

import json
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from copace.envs import InputError, load_scenario
from copace.envs.data.io import encoding as text_encoding
from copace.envs.data.io import sources
from copace.envs.scenarios.trace import parse_trace

from .samples import CASES, inspect, means, refusal, saved, written
from helpers import copace

pytestmark = pytest.mark.filterwarnings("ignore::copace.envs.errors.ScaleWarning")
NORTH_AND_SOUTH = {"north": (2.5, 1.5), "south": (2.5, 3)}


def made(content, name="bids.txt"):
    return Path(saved(content, name)).resolve()


def rows_and_mean_price(path, header, *flags):
    summary = inspect(path, "--header", header, *flags)
    return summary["rows"], summary["mean_price"], summary["skipped_rows"]


@pytest.mark.parametrize("heading", ["time", "date"])
def test_a_time_that_is_part_of_the_auctions_key_still_orders_the_replay(heading):
    content = (CASES / "time-in-auction-key.csv").read_text()
    if heading == "date":
        content = content.replace("time", "date").replace(" 09:00", "")
    flags = "--auction-column", f"{heading},phrase", "--bidders", "north", "--replay"
    trace = written(made(content), *flags)[0].trace
    assert trace.values.ravel().tolist() == [1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5]
    assert (trace.starts.tolist(), trace.tests) == ([0, 2, 4, 6, 8], 1)
    assert ("keeps the file's order" in " ".join(trace.notes)) == (heading == "date")


def test_a_replay_with_no_time_says_that_it_keeps_the_files_order():
    _, notes = written("lost-bids.csv", "--replay", "--key", "time=none")
    assert "keeps the file's order" in notes
    table = copace("compare", "market.toml", "--policies=truthful", "--json").json()
    assert "keeps the file's order" in " ".join(table["notes"])


def test_chances_taken_for_values_are_warned_of_until_they_are_scaled():
    assert "value_scale" in refusal("chance-as-value.csv", "--write-scenario=s.toml", "--replay")
    _, notes = written("chance-as-value.csv", "--replay", "--key", "value=pctr")
    table = copace("compare", "market.toml", "--policies=truthful", "--json").json()
    for text in (notes, " ".join(table["notes"])):
        assert all(word in text for word in ("No value", "value_scale", "objective"))
    Path("market.toml").unlink()
    scaled = "--key", "value=pctr", "--key", "value_scale=20000"
    scenario, notes = written("chance-as-value.csv", "--replay", *scaled)
    assert (scenario.trace.values > scenario.trace.outside).sum() == 3
    assert "No value" not in notes


def test_ragged_features_are_read_as_advised():
    assert "Name its 4 columns" in refusal("ragged-features.txt")
    for header in ("click,price", "click,price,a", "click,price,a,b"):
        assert rows_and_mean_price("ragged-features.txt", header) == (5, 50, 0)
    notes = inspect("ragged-features.txt", "--header", "click,price")["notes"]
    assert "names the first 2 columns" in notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "0 10 1:1\n1 30 2:1\n",
        "0,10,7,8\n1,30,7\n",
        '0,10,"a,b"\n1,30,c\n',
        "Bids\n0\t10\tx\n1\t30\tx\ty\n",
    ],
    ids=["as many features", "bare numbers", "quoted text", "a title"],
)
def test_a_header_may_name_only_the_leading_columns(content):
    assert rows_and_mean_price(made(content), "click,price") == (2, 20, 0)


def test_a_short_header_hides_no_shifted_column():
    assert "rows have 3" in refusal(made("7,0,10\n8,1,30\n"), "--header", "click,price")
    decimal_comma = made("0,10,a\n0,20,b\n1,30,5,c\n")
    assert "line 3: the row does not have 3" in refusal(decimal_comma, "--header", "click,price,x")
    # The commas would give a ragged table, but the semicolons fit exactly.
    assert rows_and_mean_price(made("a,b,c;10\na,b,c,d;30\n"), "tags,price") == (2, 20, 0)


@pytest.mark.parametrize("header", ["click,price,pctr", "click,price,budget"])
def test_a_short_row_is_not_data(header):
    assert rows_and_mean_price("short-first-row.txt", header, "--skip-bad-rows") == (4, 30, 3)
    later = made("0\t40\t0.001\n900\t2\n1\t20\t0.004\n")
    assert "line 2: the row does not have 3 fields" in refusal(later, "--header", header)


def test_an_empty_last_field_may_still_lose_its_delimiter():
    lost_bid = made("a\t3\t2\na\t1\n")
    assert means(inspect(lost_bid, "--header", "bidder,bid,price")) == {"a": (2, 2)}
    assert rows_and_mean_price(made("0\t10\tlate\n1\t30\n"), "click,price,remark") == (2, 20, 0)


def test_commas_within_quotes_do_not_make_columns():
    assert "found no bidder column among 'team', 'offer', 'remark'" in refusal("quoted-commas.csv")
    summary = inspect("quoted-commas.csv", "--bidder-column", "team", "--bid-column", "offer")
    assert means(summary)["north"] == (3, None)


def test_a_log_with_no_bidder_is_one_members():
    with_final_commas = made((CASES / "one-advertiser.csv").read_text().replace("\n", ",\n"))
    for path in ("one-advertiser.csv", with_final_commas):
        assert list(means(inspect(path)).values()) == [(87.5, 40)]
    assert written("one-advertiser.csv")[0].members[0].values.cdf().mean == pytest.approx(
        87.5 / 120
    )
    Path("market.toml").unlink()
    trace = written("one-advertiser.csv", "--replay")[0].trace
    assert trace.values.ravel().tolist() == [90, 120, 60, 80]
    assert trace.outside.ravel() == pytest.approx([40, 70, 60, 10], rel=1e-5)
    assert trace.outside[2, 0] > 60  # The lost bid stays lost.


def test_bidders_are_not_merged_while_a_column_could_name_them():
    path = made("team,bid,price\n7,3,2\n8,1,1\n")
    assert "--bidder-column none" in refusal(path)
    assert list(means(inspect(path, "--bidder-column", "none")).values()) == [(2, 1.5)]
    keys = {"value": "bid", "bid": "bid", "outside": "price"}
    with pytest.raises(InputError, match=r'needs `bidder`.*"none"'):
        parse_trace(path, **keys)
    assert parse_trace(path, **keys, bidder="none").values.tolist() == [[3], [1]]
    assert "no bidder column" in refusal("one-advertiser.csv", CASES / "euro.csv")


def test_a_log_with_values_needs_no_bid():
    scenario, notes = written("no-bid-column.tsv", "--replay", "--key", "value=cpo")
    trace = scenario.trace
    assert (trace.names, trace.starts.tolist()) == (("7", "8"), [0, 2, 4, 6])
    assert trace.outside.sum() == pytest.approx(0.0018)
    assert trace.values[:2].tolist() == [[0.1, 0], [0, 0.2]]
    assert "taken as seconds" in notes
    assert "--bid-column none" in refusal("no-bid-column.tsv")
    campaigns = inspect("no-bid-column.tsv", "--bid-column", "none")["advertisers"]
    assert (campaigns["7"]["rows"], campaigns["7"]["total_price"]) == (3, pytest.approx(0.0009))


@pytest.mark.parametrize("times", [[1, 2, 3], [9e11, 9.1e11, 9.2e11]], ids=["counts", "ms"])
def test_numbers_that_cannot_be_seconds_make_no_days(times):
    frame = pl.DataFrame({"t": times, "value": 1, "outside": 1})
    with pytest.raises(InputError, match='"day" needs'):
        parse_trace(frame, time="t", episodes="day")


@pytest.mark.parametrize("name", ["partitioned", "bids.feather", "records.json", "carets.txt"])
def test_further_formats_give_the_same_figures(name):
    summary = inspect(name)
    assert (summary["rows"], means(summary)) == (4, NORTH_AND_SOUTH)
    trace = written(name, "--replay")[0].trace
    assert (trace.starts.tolist(), trace.values.sum(axis=1).tolist()) == ([0, 2, 4], [3, 1, 2, 4])


@pytest.mark.parametrize("delimiter", ["~", "\x01", "::", "#"])
def test_other_delimiters(delimiter):
    content = (CASES / "carets.txt").read_text().replace("^", delimiter)
    assert means(inspect(made(content))) == NORTH_AND_SOUTH
    assert "'day', 'team'" in refusal(made(content.replace("bidder", "team"))).replace(
        "'column 2', ", ""
    )


def test_folders_name_columns_at_any_depth_in_any_format_and_in_an_archive():
    for month, bidder, bid in [(10, "caf%C3%A9", 1), (9, "caf%C3%A9", 2), (9, "b", 3)]:
        folder = Path(f"logs/month={month}/day=1/bidder={bidder}")
        folder.mkdir(parents=True)
        (folder / "part.csv").write_text(f"bid,price\n{bid},1\n")
    Path("logs/_SUCCESS").touch()
    for source in ("logs", shutil.make_archive("logs", "zip", "logs")):
        trace = parse_trace(source, bidder="bidder", value="bid", outside="price", episodes="day")
        assert (trace.names, trace.values.tolist()) == (("b", "café"), [[3, 0], [0, 2], [0, 1]])
        assert trace.starts.tolist() == [0, 2, 3]  # The first days of two months are two days.


def test_a_files_own_column_wins_and_folders_above_the_named_one_do_not_count():
    Path("bidder=x/day=9").mkdir(parents=True)
    saved("day,bid,price\n1,3,2\n2,1,1\n", "bidder=x/day=9/a.csv")
    (file,) = inspect(Path("bidder=x").resolve())["files"]
    assert file["headings"] == ["day", "bid", "price"]


def test_json_beside_a_folders_tables_is_not_taken_for_one():
    Path("logs").mkdir()
    shutil.copy(CASES / "records.json", "logs")
    shutil.copy(CASES / "records.json", "logs/more.json")
    assert inspect(Path("logs").resolve())["rows"] == 8
    shutil.copy(CASES / "euro.csv", "logs")
    assert "Not read" in inspect(Path("logs").resolve())["notes"][0]


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_json_list_may_be_of_any_length_and_spacing(indent, encoding, monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", 64)
    monkeypatch.setattr(text_encoding, "_MAX_LINE_BYTES", 100)
    records = json.loads((CASES / "records.json").read_text())
    content = json.dumps(records, indent=indent).encode(encoding)
    assert means(inspect(made(content))) == NORTH_AND_SOUTH
    assert "one list of objects" in refusal(made(content[:-8]))


def test_nested_cells_get_a_message_that_says_what_to_change():
    nested = pl.read_ndjson(CASES / "nested.jsonl")
    nested.write_parquet("nested.parquet")
    for path in ("nested.jsonl", Path("nested.parquet").resolve()):
        message = refusal(path)
        assert all(word in message for word in ("'seatbid'", "nested", "explode", "unnest"))
    bids = nested.explode("seatbid").unnest("seatbid").explode("bid").unnest("bid")
    market = load_scenario("ipinyou", logs=bids, bidder_column="seat", bid_column="price")
    assert [member.name for member in market.members] == ["north", "south"]


def test_auctionnets_nan_bids_are_no_bids_and_their_rows_stay():
    whole = pl.read_csv(CASES / "auctionnet.csv")
    # In the first auction, members 0 to 4 bid 0.06864, 0.10304, 0.1352, 0.10696 and 0.11592.
    first = (pl.col("deliveryPeriodIndex") == 7) & (
        pl.col("timeStepIndex") + pl.col("pvIndex") == 0
    )
    is_nan = first & pl.col("advertiserNumber").is_in([1.0, 4.0])
    whole.with_columns(bid=pl.when(is_nan).then(np.nan).otherwise("bid")).write_csv("nan.csv")
    summary = inspect(Path("nan.csv").resolve())
    assert (summary["rows"], summary["advertisers"]["4"]["rows"]) == (40, 8)
    assert "Rows with no bid, which count as not bidding: 2." in summary["notes"]
    other_bids = whole.filter(pl.col("advertiserNumber") == 4, ~first)["bid"]
    assert summary["advertisers"]["4"]["mean_bid"] == pytest.approx(other_bids.mean())
    trace = parse_trace("nan.csv", bidders=[1], slots=3)
    assert (
        trace.values.tolist() == parse_trace(CASES / "auctionnet.csv", bidders=[1]).values.tolist()
    )
    # The logged price, 0.10304, stands in for the third bid.
    assert trace.outside[0].tolist() == [0.1352, 0.10696, 0.10304]
