"""Made-up files in the shapes of public logs. The expected figures were worked out by hand."""

from collections import UserList, deque
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from copace.envs import InputError, load_scenario
from copace.envs.scenarios.trace import parse_trace

from .samples import CASES, inspect, means, refusal, written
from helpers import copace

AUCTIONNET = CASES / "auctionnet.csv"
pytestmark = pytest.mark.filterwarnings("ignore::copace.envs.errors.ScaleWarning")


@pytest.mark.parametrize(
    ("name", "north", "south"),
    [
        ("unit-in-header.csv", (2.5, 1), (4.5, 3)),
        ("events.jsonl", (2.5, 1), (4.5, 3)),
        ("euro.csv", (2.5, 1), (4.5, 3)),
        ("currency.csv", (2.5, 1), (604.5, 3)),
        ("lost-bids.csv", (1.3, 2), (1.1, 2.5)),
    ],
)
def test_a_file_reads_with_no_flag(name, north, south):
    assert means(inspect(name)) == {"north": pytest.approx(north), "south": pytest.approx(south)}


@pytest.mark.parametrize("missing", ["", "NA", "null", "Null", "na"])
def test_a_missing_price_is_a_lost_bid(missing):
    Path("bids.csv").write_text(f"bidder,bid,price\na,3,2\na,1,{missing}\n")
    assert means(inspect(Path("bids.csv").resolve())) == {"a": (2, 2)}


def test_an_unused_column_and_an_invented_outside_bid_are_announced():
    Path("bids.csv").write_text("bidder,bid,charge\na,3,2\n")
    assert "Columns not used: 'charge'" in copace("inspect", "bids.csv").out
    scenario, printed = written(Path("bids.csv").resolve())
    for notes in (printed, " ".join(scenario.notes)):
        assert "outside bid is invented" in notes
        assert "'charge', name it with --price-column" in notes
    assert "--replay" in printed


def test_names_that_differ_in_case_stay_apart_until_merged():
    result = inspect("letter-case.csv")
    assert list(result["advertisers"]) == ["NORTH", "North", "south"]
    assert all(word in result["notes"][0] for word in ("'NORTH'", "'North'", "--merge-case"))
    assert means(inspect("letter-case.csv", "--merge-case"))["north"] == (2.5, 1)


def test_an_auctions_price_counts_once():
    result = inspect("one-row-a-bid.csv")
    assert list(result["advertisers"]) == ["b1", "b2"]
    assert "--auction-column auctionid" in result["notes"][0]
    assert "no member: 2" in result["notes"][1]
    result = inspect("one-row-a-bid.csv", "--auction-column", "auctionid")
    assert (result["auctions"], result["mean_price"]) == (2, 20)
    assert result["advertisers"]["b1"]["total_price"] == 31
    outside = written("one-row-a-bid.csv", "--auction-column", "auctionid")[0].outside
    assert (outside.values, outside.counts) == ((9 / 35, 31 / 35), (1, 1))


def test_a_file_with_no_header_takes_one_and_prices_alone_make_an_outside_bid():
    error = copace("inspect", CASES / "no-header.txt").err
    assert "no header" in error
    assert "--header" in error
    result = inspect("no-header.txt", "--header", "click,price,pctr")
    assert (result["rows"], result["mean_price"]) == (4, 30)
    scenario, printed = written("no-header.txt", "--header", "click,price,pctr")
    assert scenario.outside.cdf().mean == pytest.approx(30 / 70)
    assert "values are invented" in printed
    assert "rows have 3" in copace("inspect", CASES / "no-header.txt", "--header", "a,price").err


@pytest.mark.parametrize("flags", [(), ("--bidder-column", "advertiserNumber")])
def test_auctionnet_is_known(flags):
    result = inspect("auctionnet.csv", *flags)
    assert (list(result["advertisers"]), result["auctions"]) == (list("01234"), 8)
    assert result["mean_price"] == pytest.approx(0.06766)
    assert result["advertisers"]["0"]["mean_value"] == pytest.approx(0.092625)
    values = written("auctionnet.csv", *flags)[0].members[0].values
    assert values.cdf().mean == pytest.approx(0.092625 / 0.191)  # 0.191 is the top value.


def test_auctionnet_replays_with_no_column_named():
    trace = parse_trace(AUCTIONNET)
    assert (trace.names, trace.starts.tolist()) == (tuple("01234"), [0, 4, 8])
    assert trace.budgets.tolist() == [[0.5, 0.4, 0.3, 0.6, 0.45]] * 2
    assert trace.values[:, 0].mean() == pytest.approx(0.092625)
    assert trace.outside.mean() == pytest.approx(0.06766)
    assert "may come from a member's own bid" in " ".join(trace.notes)


def test_a_members_own_bid_is_taken_out_of_the_price():
    # The first auction's bids: 0.06864, 0.10304, 0.1352, 0.10696, 0.11592. Three win.
    keys = {"path": AUCTIONNET, "bidders": [1, 2]}
    all_slots = load_scenario({"trace": keys, "slots": [1, 0.8, 0.48], "members": [{}, {}]})
    assert all_slots.trace.outside[0].tolist() == [0.11592, 0.10696, 0.06864]
    trace = parse_trace(keys)
    assert trace.outside[0].tolist() == [0.06864]
    assert "It was taken out" in " ".join(trace.notes)


def test_a_price_below_the_others_logged_bids_raises_no_doubt():
    bids = pl.DataFrame({"who": list("abcd"), "bid": [1, 2, 5, 4], "outside": 4, "id": 1})
    keys = {"bidder": "who", "bidders": "a,b", "auction": "id", "value": "bid", "bid": "bid"}
    trace = parse_trace(bids, **keys)
    assert (trace.outside.item(), "own bid" in " ".join(trace.notes)) == (5, False)


def test_inspect_writes_a_replay_of_the_chosen_bidders():
    scenario, printed = written("auctionnet.csv", "--replay", "--bidders", "2,0")
    assert [member.name for member in scenario.members] == ["2", "0"]
    assert scenario.trace.budgets.tolist() == [[0.3, 0.5]] * 2
    assert scenario.trace.episodes(test=True) == range(1, 2)
    assert "would not have reacted" in printed


def test_an_ipinyou_log_replays_by_the_day():
    rows = [(f"2013060{day}0{hour}0000000", 10 * day + hour) for day in (7, 6) for hour in (2, 1)]
    lines = (["id", time, 1, *["null"] * 16, 300, price, "x", 1458, ""] for time, price in rows)
    Path("imp.txt").write_text("".join("\t".join(map(str, line)) + "\n" for line in lines))
    trace = written(Path("imp.txt").resolve(), "--replay")[0].trace
    assert (trace.outside.ravel().tolist(), trace.tests) == ([61, 62, 71, 72], 1)
    assert parse_trace("imp.txt", test=1).digest == trace.digest


def test_a_replays_keys_can_be_given_to_inspect():
    Path("bids.csv").write_text("time,bidder,bid,price\n01/02/2024,a,3,2\n02/01/2024,a,3,1\n")
    path = Path("bids.csv").resolve()
    error = copace("inspect", path, "--write-scenario", "market.toml", "--replay").err
    assert all(word in error for word in ("ambiguous", "day-first", "--key"))
    scenario, _ = written(path, "--replay", "--key", "dates=day-first", "--key", "value_scale=2")
    assert np.hstack([scenario.trace.values, scenario.trace.outside]).tolist() == [[6, 1], [6, 2]]


def test_a_crowd_of_bidders_has_a_way_forward():
    rows = "".join(f"b{bidder},1,1\n" for bidder in [*range(1001), 7, 7, 900])
    Path("bids.csv").write_text("bidder,bid,price\n" + rows)
    with pytest.raises(InputError, match=r"1,001 bidders.*--largest N.*--bidders"):
        load_scenario("ipinyou", logs="bids.csv")
    for choice in ({"largest": 2}, {"bidders": "b900,b7"}):
        members = load_scenario("ipinyou", logs="bids.csv", **choice).members
        assert [member.name for member in members] == ["b7", "b900"]
    with pytest.raises(InputError, match="no bidder 'c7'"):
        load_scenario("ipinyou", logs="bids.csv", bidders=["c7"])


def test_a_scenario_file_in_windows_1252_keeps_its_names():
    start = 'name = "Café"\noutside = { kind = "uniform" }\n'
    rest = '[[members]]\nname = "Müller €"\nrho = 1\nvalues = { kind = "uniform" }\n'
    for encoding in ("cp1252", "utf-8"):  # An editor may change only the lines that it adds.
        Path("market.toml").write_bytes(start.encode(encoding) + rest.encode("cp1252"))
        scenario = load_scenario("market.toml")
        assert (scenario.name, scenario.members[0].name) == ("Café", "Müller €")
        assert "Windows-1252" in scenario.notes[0]


def episodes_of(trace):
    """The first member's values, by episode."""
    return [part.tolist() for part in np.split(trace.values[:, 0], trace.starts[1:-1])]


def test_a_day_of_the_month_is_read_with_its_month_and_year():
    trace = written("day-of-month.csv", "--replay")[0].trace
    assert episodes_of(trace) == [[bid] for bid in range(10, 18)]
    assert trace.episodes(test=True) == range(6, 8)


@pytest.mark.parametrize(
    ("columns", "episodes"),
    [
        ({"Year": [22, 21, 21], "Month": ["Jan", "Oct", "Feb"], "day": 5}, [[3], [2], [1]]),
        ({"month": [10, 9, 9], "day": [1, 30, 1]}, [[3], [2], [1]]),
        ({"year": [2022, 2021, 2021], "month": [1, 12, 1]}, [[3], [2], [1]]),
        ({"year": [2022, 2021, 2021], "week": [1, 1, 1]}, [[2, 3], [1]]),
        ({"week": [2, 1, 1], "day": [1, 2, 1]}, [[3], [2], [1]]),
        (
            {
                "month": [12, 12, 1],
                "day": [30, 31, 1],
                "time": ["2021-12-30", "2021-12-31", "2022-01-01"],
            },
            [[1], [2], [3]],
        ),
        ({"day": [5, 6, 5], "time": ["2021-01-05", "2021-01-06", "2021-02-05"]}, [[1], [2], [3]]),
        # These days are whole already.
        ({"month": [1, 12, 12], "day": ["2022-01-01", "2021-12-31", "2021-12-31"]}, [[2, 3], [1]]),
        ({"month": [1, 12, 12], "day": [62, 61, 60]}, [[3], [2], [1]]),
    ],
)
def test_part_of_a_date_never_joins_different_dates(columns, episodes):
    table = pl.DataFrame({"value": [1, 2, 3], "outside": 0, **columns})
    keys = {"time": "time"} if "time" in columns else {}
    named = [name for name in columns if name != "time"][-1]
    assert episodes_of(parse_trace(table, episodes=named, **keys)) == episodes


def test_days_around_a_new_year_need_their_year():
    table = pl.DataFrame({"value": [1, 2], "outside": 0, "month": [12, 1], "day": [31, 1]})
    with pytest.raises(InputError, match="add a column 'year'"):
        parse_trace(table, episodes="day")


@pytest.mark.parametrize("flags", [(), ("--skip-bad-rows",)])
def test_every_cause_of_bad_rows_is_counted(flags):
    assert "3 pass the limit of 1e15" in refusal("huge-amounts.csv", *flags)
    rows = "a,1\na,\na,-2\na,-3\na,much\na,2e15\na,1,1\n"
    Path("bids.csv").write_text("bidder,bid\n" + rows)
    run = copace("inspect", "bids.csv", *flags)
    assert (
        "1 lacks an entry, 2 have a negative amount, 1 has an entry that is no number, "
        "1 passes the limit of 1e15, 1 has the wrong number of fields"
    ) in " ".join((run.out + run.err).split())


def test_a_repeated_heading_is_named_by_its_position():
    name = "repeated-headings.csv"
    for flags in ((), ("--bidder-column", "bidder", "--bid-column", "bid")):
        assert '--bidder-column "column 2" or "column 4"' in refusal(name, *flags)
    flags = ("--bidder-column", "column 4", "--bid-column", "column 5")
    result = inspect(name, *flags)
    assert means(result) == {"north": (4, None), "south": (7, None)}
    assert result["files"][0]["unused"] == ["lot", "bidder", "bid"]
    trace = written(name, *flags, "--auction-column", "lot", "--replay")[0].trace
    assert trace.values.tolist() == [[0, 7], [4, 0]]


@pytest.mark.parametrize("listed", [UserList, deque, tuple])
def test_any_sequence_does_for_a_list(listed):
    Path("rounds.csv").write_text("a,b,outside\n1,2,3\n")
    keys = {"path": listed(["rounds.csv"]), "value": listed(["b", "a"])}
    replay = load_scenario({"trace": keys, "members": listed([{"count": 2, "rho": 1}])})
    assert replay.trace.values.tolist() == [[2, 1]]

    Path("bids.csv").write_text("a,4\nb,2\nc,8\n")
    settings = {"header": listed(["bidder", "bid"]), "bidders": listed(["a", "b"])}
    market = load_scenario("ipinyou", logs=listed(["bids.csv"]), **settings)
    assert [member.values.values for member in market.members] == [(1,), (0.5,)]

    members = listed([{"rho": 1, "values": {"kind": "logged", "bidder": 1458}}])
    document = {"outside": {"kind": "logged"}, "members": members, "notes": listed(["Mine."])}
    sample = load_scenario(document | {"logs": {"path": listed([])}})
    assert (sample.members[0].name, sample.notes[0]) == ("1458", "Mine.")
    assert "divided by 300" in " ".join(sample.notes)
