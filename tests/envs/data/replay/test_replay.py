"""Tables of recorded auctions, read as replays."""

import copy
import hashlib
import os
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copace.envs import InputError, Scenario, load_scenario
from copace.envs.data.io import sources
from copace.envs.data.replay import auctions, cache, reader
from copace.envs.scenarios.trace import parse_trace

LONG = """day,auction,who,chance,per_click,bid,price,click,budget
2,1,b,0.5,4,1.5,1,0,30
1,1,a,0.5,2,0.9,0.7,1,10
1,1,b,0.25,4,0.7,0.7,0,20
1,1,c,0.25,4,0.3,0.7,0,5
1,2,a,0.25,2,0.4,0.1,0,10
2,2,a,1,2,2,0.6,1,15
"""
KEYS = {"bidder": "who", "auction": "auction", "value": "chance", "value_scale": "per_click"}
KEYS |= {"outside": "price", "outcome": "click", "budget": "budget", "episodes": "day"}


def read(content, **keys):
    Path("rows.csv").write_text(content)
    return parse_trace({"path": "rows.csv"} | keys)


def counted(rows, **keys):
    return read("value,outside\n" + "".join(f"{row},1\n" for row in range(rows)), **keys)


def test_a_long_table_becomes_a_row_an_auction():
    trace = read(LONG, **KEYS, bidders=["a", "b"], test=1)
    assert trace.names == ("a", "b")
    assert trace.values.tolist() == [[1, 1], [0.5, 0], [0, 2], [2, 0]]
    assert trace.outside.tolist() == [[0.7], [0.1], [1], [0.6]]
    assert trace.outcomes.tolist() == [[1, 0], [0, 0], [0, 0], [1, 0]]
    assert trace.budgets.tolist() == [[10, 20], [15, 30]]
    assert (trace.starts.tolist(), trace.episodes(False), trace.episodes(True)) == (
        [0, 2, 4],
        range(1),
        range(1, 2),
    )
    assert "In 1 of 4 auctions the logged price may come from a member's" in " ".join(trace.notes)


def test_logged_bids_take_a_members_own_out_of_the_price():
    trace = read(LONG, **KEYS, bidders=["a", "b"], bid="bid")
    assert trace.outside.ravel().tolist() == [0.3, 0.1, 1, 0.6]
    assert "may come from" not in " ".join(trace.notes)
    # Alone, b has to beat a's bid, whatever price a then paid.
    assert read(LONG, **KEYS, bidders="b", bid="bid").outside.ravel().tolist() == [0.9, 0.4, 1, 2]


def test_a_lost_bid_stays_lost():
    content, keys = "who,bid,price\na,3,2\na,1,\n", {"bidder": "who", "value": "bid"}
    trace = read(content, **keys, outside="price", bid="bid")
    assert (trace.values >= trace.outside).ravel().tolist() == [True, False]
    assert "no price is known" in trace.notes[0]
    with pytest.raises(InputError, match="line 3, column 'price': the entry is missing"):
        read(content, **keys, outside="price")


def test_a_wide_table_may_name_any_columns():
    content = "x,y,p,click,bx,by\n1,2,3,true,7,8\n4,,6,false,,\n"
    keys = {"value": ["y", "x"], "outside": "p", "outcome": "click", "budget": ["by", "bx"]}
    trace = read(content, **keys, value_scale=10)
    assert (trace.names, trace.values.tolist()) == (("y", "x"), [[20, 10], [0, 40]])
    assert (trace.outcomes.tolist(), trace.budgets.tolist()) == ([[1, 1], [0, 0]], [[8, 7]])
    assert read("outside_1,value_0,outside_0\n1,2,3\n").outside.tolist() == [[3, 1]]


def test_left_over_rows_are_reported_and_the_last_episodes_are_the_test():
    trace = counted(43, episodes=5, test=0.25)
    assert (trace.values[-1, 0], trace.episodes(True)) == (39, range(6, 8))
    assert "left over after the last whole episode: 3" in trace.notes[0]


def test_episodes_go_by_their_dates_and_a_clock_orders_the_rows_within():
    rows = "2024-01-10,09:00,3\n2024-01-09,17:00,2\n2024-01-09,15:00,1\n".replace("\n", ",0\n")
    trace = read("date,clock,value,outside\n" + rows, episodes="date", time="clock")
    assert (trace.values.ravel().tolist(), trace.starts.tolist()) == ([1, 2, 3], [0, 2, 3])


def test_a_folder_is_read_in_counting_order():
    Path("days").mkdir()
    for day in (10, 2):
        Path(f"days/day-{day}.csv").write_text(f"value,outside\n{day},1\n")
    assert parse_trace("days").values.ravel().tolist() == [2, 10]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"value": "chanse"}, "value: there is no column 'chanse'; the table has 'day'"),
        ({"budget": "price"}, "'price' is both 0.1 and 0.7 for one member in episode 0"),
        ({"episodes": 9}, "episodes: 9 is more than the trace's 2 rows"),
        ({"episodes": 0}, "episodes: must be a positive number or the name of a column"),
        ({"test": 2}, "leaves none for training"),
        ({"test": 1.5}, "share below 1 or a whole number"),
        ({"bidders": ["aa"]}, "no bidder 'aa'; did you mean 'a'"),
        ({"bidder": None}, "auction: needs `bidder`"),
        ({"outcomes": "click"}, "did you mean 'outcome'"),
    ],
)
def test_a_key_that_cannot_work_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        read(LONG, **KEYS | keys)


def test_too_many_rows_are_refused_before_they_are_read():
    rows = pl.select(pl.repeat(True, auctions.MAX_AUCTIONS + 1).alias("value"))
    with pytest.raises(InputError, match="at most 20,000,000 auctions"):
        parse_trace(rows.with_columns(outside="value"))


BIDS = st.tuples(st.integers(0, 12), st.sampled_from("abcde"), st.integers(1, 30))


@settings(max_examples=15)
@given(st.lists(BIDS, min_size=5, max_size=40, unique_by=lambda bid: bid[:2]))
def test_auctions_are_gathered_across_batches_as_a_plain_loop_would(bids):
    member, gathered = bids[0][1], {}
    for auction, who, bid in bids:
        gathered.setdefault(auction, {})[who] = bid
    content = "auction,who,bid\n" + "".join("{},{},{}\n".format(*bid) for bid in bids)
    keys = {"bidder": "who", "auction": "auction", "value": "bid", "bid": "bid", "slots": 2}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "_BLOCK_BYTES", 64)
        trace = read(content, **keys, bidders=member)
    assert trace.values.ravel().tolist() == [one.pop(member, 0) for one in gathered.values()]
    assert trace.outside.tolist() == [
        sorted([*one.values(), 0, 0], reverse=True)[:2] for one in gathered.values()
    ]


def test_frames_and_arrays_are_traces():
    rows = np.array([[0.1, 1.234, 3], [4, 6, 5]])
    frame = pl.DataFrame(rows, ["value_0", "value_1", "outside"])
    named = {"path": rows, "header": ["a", "b", "p"], "value": ["a", "b"], "outside": "p"}
    for source in (rows, frame, named):
        scenario = Scenario(trace=source, members=[{"count": 2, "rho": 1}])
        assert scenario.trace.digest == hashlib.sha256(rows.tobytes()).hexdigest()
    assert load_scenario({"trace": frame, "members": [{"count": 2, "rho": 1}]}).horizon == 2
    with pytest.raises(InputError, match="row 1, column 'value_0': '-1' is negative"):
        parse_trace(np.array([[-1.0, 1]]))
    with pytest.raises(InputError, match="row 2, column 'value_0': the entry is missing"):
        parse_trace(np.array([[1, 1], [np.nan, np.nan]]))


def test_the_digest_covers_all_that_changes_play():
    changes = [{}, {"test": 1}, {"episodes": None, "budget": None}, {"budget": None}]
    changes += [{"outcome": None}, {"outcome": "chance"}, {"value_scale": 2}, {"slots": 2}]
    assert len({read(LONG, **KEYS | change).digest for change in changes}) == len(changes)


def test_a_trace_travels_whole():
    trace = read(LONG, **KEYS, test=1)
    assert parse_trace(trace.settings()) == pickle.loads(pickle.dumps(trace)) == trace
    assert copy.deepcopy(trace).values is trace.values
    assert counted(2).settings() == str(Path("rows.csv").resolve())
    entry, files = trace.files()
    for name, content in files.items():
        Path(name).write_bytes(content)
    again = parse_trace(entry)
    assert (again.digest, again.names, again.notes) == (trace.digest, trace.names, trace.notes)
    Path(entry).write_bytes(files[entry][:-50])
    with pytest.raises(InputError, match="not a whole replay"):
        parse_trace(entry)


@pytest.fixture
def parses(monkeypatch):
    """A list that grows with each parse, under a cache that takes even the smallest table."""
    calls, parse = [], reader.read_replay
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").resolve()))
    monkeypatch.setattr(cache, "_MIN_TABLE_BYTES", 0)
    monkeypatch.setattr(reader, "read_replay", lambda *given: calls.append(1) or parse(*given))
    return calls


def test_a_table_is_parsed_once_and_the_cache_cannot_go_stale(parses):
    first, again = counted(5, episodes=2), counted(5, episodes=2)
    assert (again, again.notes, len(parses)) == (first, first.notes, 1)
    assert len(counted(5, episodes=1).starts) == 6
    before = Path("rows.csv").stat()
    Path("rows.csv").write_text(Path("rows.csv").read_text().replace("3", "7"))
    os.utime("rows.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert parse_trace("rows.csv", episodes=2).values.ravel().tolist() == [0, 1, 2, 7]


def test_a_cache_that_is_damaged_full_or_unwritable_does_no_harm(parses, monkeypatch):
    expected = counted(3)
    (entry,) = Path("cache").rglob("*.npz")
    entry.write_bytes(entry.read_bytes().replace(np.float64(2).tobytes(), bytes(8)))
    assert (counted(3), len(parses)) == (expected, 2)
    monkeypatch.setattr(cache, "_MAX_CACHE_BYTES", 1)
    counted(4)
    assert len(list(entry.parent.iterdir())) == 1
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("rows.csv").resolve()))
    assert counted(3) == expected
