"""Tables as people save them. Every row here is made up."""

import bz2
import contextlib
import gzip
import io
from pathlib import Path

import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copace.envs import InputError, load_scenario
from copace.envs.data import streams
from copace.envs.data.formats import LogFormat
from copace.envs.data.logs import read_logs
from copace.envs.data.traces import read_trace

from helpers import copace

HEADER = ["advertiser", "bidprice", "payprice"]
ROWS = [["Café", 1200.5, 40], ["Café", 300, 0], ["b", 0.125, 75.25]]
TOTALS = {"Café": (2, 1500.5, 40), "b": (1, 0.125, 75.25)}


def text(rows=(HEADER, *ROWS), delimiter=",", end="\n", cell=str):
    return "".join(delimiter.join(map(cell, row)) + end for row in rows)


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def parquet():
    buffer = io.BytesIO()
    pl.DataFrame(
        ROWS, dict(zip(HEADER, (str, float, float), strict=True)), orient="row"
    ).write_parquet(buffer)
    return buffer.getvalue()


def saved(content, name="bids.csv"):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def summary(content, **log_format):
    return read_logs(saved(content), LogFormat(**log_format)).summary()


def totals(content, **log_format):
    bidders = summary(content, **log_format)["advertisers"]
    return {
        name: (row["rows"], row["total_bid"], row["total_price"]) for name, row in bidders.items()
    }


FORMS = {
    "clean": text(),
    "tabs": text(delimiter="\t"),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(delimiter="\t", end="\r\n").encode("utf-16"),
    "unmarked UTF-16": text().encode("utf-16-le"),
    "Windows code page": text(end="\r\n").encode("cp1252"),
    "old Mac": text(end="\r"),
    "no last line end": text().rstrip(),
    "decimal commas": text(delimiter=";").replace(".", ","),
    "grouped thousands": text(delimiter=";").replace(".", ",").replace("1200", "1.200"),
    "quoted": text(cell=lambda cell: f'"{cell}"'),
    "a quoted line end": text([[*row, '"a,\n""b"""'] for row in (HEADER, *ROWS)]),
    "padded": text(delimiter=" , "),
    "other headings": text([[" Advertiser ID", "BID PRICE", "Pay_Price"], *ROWS]),
    "reordered and extra": text([[row[2], "x", row[0], row[1]] for row in (HEADER, *ROWS)]),
    "blank rows": "\n" + text(end="\n\n,,\n"),
    "a title": "Bids, by advertiser\nExported today\n\n" + text(),
    "gz": gzip.compress(text().encode()),
    "bz2": bz2.compress(text().encode("utf-16")),
    "Parquet": parquet(),
    "gz Parquet": gzip.compress(parquet()),
    "xlsx": workbook(notes=[["Read me"]], data=[["Bids"], [], HEADER, ROWS[0], [], *ROWS[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form):
    assert totals(FORMS[form]) == TOTALS


def test_rows_and_line_numbers_survive_block_boundaries(monkeypatch):
    monkeypatch.setattr(streams, "_BLOCK", 101)
    content = text([HEADER, *ROWS * 50, ['"b"', 1, 1], *ROWS * 50, ["b", "x", 1]], end="\r\n")
    found = summary(content.encode("utf-16"), skip_bad_rows=True)
    assert (found["rows"], found["skipped_rows"]) == (301, 1)
    assert "line 303" in found["notes"][0]


def test_columns_can_be_named_and_the_price_is_optional():
    content = text([["who", "offer", "charge"], *ROWS])
    named = {"bidder_column": "who", "bid_column": "Offer"}
    assert totals(content, price_column="charge", **named) == TOTALS
    assert totals(content, **named)["b"] == (1, 0.125, None)


@pytest.mark.parametrize(
    ("content", "message", "settled_by", "expected"),
    [
        ("bidder;bid\na;1.250\n", "--decimal", {"decimal": "comma"}, 1250),
        ('bidder,bid\na,"1,250"\n', "--decimal", {"decimal": "comma"}, 1.25),
        ("bidder,bid,bidprice\na,1,2\n", "--bid-column", {"bid_column": "bidprice"}, 2),
        ("who,bid\na,1\n", "--bidder-column", {"bidder_column": "who"}, 1),
        (workbook(x=[HEADER, ["a", 1, 1]], y=[HEADER, ["a", 2, 1]]), "--sheet", {"sheet": "y"}, 2),
    ],
    ids=["point", "comma", "two bids", "no bidder", "two sheets"],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, message, settled_by, expected):
    with pytest.raises(InputError, match=message):
        summary(content)
    assert totals(content, **settled_by)["a"][1] == expected


def test_a_guessed_code_page_is_stated_and_can_be_overruled():
    content = "bidder,bid\nБанк,1\n".encode("cp1251")  # noqa: RUF001
    assert "--encoding" in summary(content)["notes"][0]
    assert list(totals(content, encoding="cp1251")) == ["Банк"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("b,1,", "column 'payprice': the entry is missing"),
        ("b,1", "column 'payprice': the entry is missing"),
        ("b,-1,1", "column 'bidprice': '-1' is negative"),
        ("b,free,1", "column 'bidprice': 'free' is not a number"),
        ("b,inf,1", "column 'bidprice': 'inf' is not a number"),
        (",1,1", "column 'advertiser': the entry is missing"),
        ("b,1,5,2", "does not have 3 fields"),
    ],
)
def test_a_bad_row_is_located_or_else_skipped_and_counted(row, cause):
    content = text() + f"\n{row}\n{row}\n"
    with pytest.raises(InputError, match=f"bids.csv, line 6.*{cause}.*--skip-bad-rows"):
        summary(content)
    assert totals(content, skip_bad_rows=True) == TOTALS
    assert summary(content, skip_bad_rows=True)["skipped_rows"] == 2


def ipinyou_row(width, bid, price, bidder, logtype=1):
    row = ["null"] * width
    time, at = (4, (5, 22, 23, 25)) if width > 26 else (1, (2, 19, 20, 21 if width == 22 else 22))
    row[0], row[time], row[7], row[-1] = "id", "20130606000104000", '"Mozilla \x01\r\xff', ""
    for position, entry in zip(at, (logtype, bid, price, bidder), strict=True):
        row[position] = entry
    return row


def ipinyou(rows):
    return text(rows, "\t").encode("latin-1")


@pytest.mark.parametrize("width", [22, 24, 26, 27, 29])
def test_the_ipinyou_layouts(width):
    rows = [ipinyou_row(width, *row) for row in [(300, 0, 1458), (227, 250, 3358), (300, 7, 1458)]]
    expected = {"1458": (2, 600, 7), "3358": (1, 227, 250)}
    assert totals(ipinyou(rows)) == expected
    assert totals(text(rows, "\t", end="\t\r\n")) == expected
    assert (
        totals(text(rows, ",", cell=lambda cell: '"' + str(cell).replace('"', '""') + '"'))
        == expected
    )


def test_a_row_of_totals_does_not_pass_unnoticed():
    assert "row of totals" in summary(text() + "Total,1500.625,115.25\n")["notes"][0]
    with pytest.raises(InputError, match=r"line 2.*row of totals"):
        summary(ipinyou([ipinyou_row(24, 3, 1, 1458), ipinyou_row(24, 60, 20, 29160, logtype=20)]))


def test_season_1_click_counts_are_not_advertisers():
    rows = [[*ipinyou_row(22, 300, 5, "page"), clicks, 0] for clicks in (0, 1)]
    assert totals(ipinyou(rows)) == {"page": (2, 600, 10)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (bz2.compress(b""), "is empty"),
        (text([HEADER]), "a header but no rows"),
        (bz2.compress(text().encode())[:-9], "truncated"),
        (gzip.compress(text().encode())[:-9], "truncated"),
        (parquet()[:-20], "truncated or damaged"),
        (FORMS["xlsx"][:-99], "not a whole xlsx"),
        (text() + 'b,"1,1\nb,1,1\n', "line 5: a quote is not closed"),
        (ipinyou([ipinyou_row(24, 300, 0, 1458, logtype=2)]), "is a click log"),
    ],
    ids=range(9),
)
def test_an_unusable_file_has_its_own_message(content, message):
    run = copace("inspect", saved(content))
    assert (run.code, run.out) == (2, "")
    assert "bids.csv" in run.err
    assert message in run.err


def test_a_folder_is_read_whole_and_nothing_counts_twice():
    Path("logs").mkdir()
    saved(text(), "logs/a.csv"), saved(FORMS["gz"], "logs/b.csv.gz"), saved("", "logs/README.md")
    found = copace("inspect", "logs", "--json").json()
    assert (found["rows"], found["advertisers"]["Café"]["mean_bid"]) == (6, 750.25)
    assert "README.md" in found["notes"][0]
    saved(text(), "logs/b.csv")
    assert "count twice" in copace("inspect", "logs").err


SMALL_LOG = text([HEADER, *[["a", 200, 50]] * 6, *[["b", bid, 100] for bid in range(50, 56)]])


def test_logs_become_a_scaled_market_that_states_its_factor():
    scenario = load_scenario("ipinyou-prices", logs=saved(SMALL_LOG))
    assert [group.values.cdf().mean for group in scenario.members] == pytest.approx([1, 52.5 / 200])
    assert scenario.outside.cdf().mean == pytest.approx(75 / 200)
    assert "divided by 200" in " ".join(scenario.notes)
    assert "censored" in " ".join(scenario.notes)
    assert "training" in load_scenario("ipinyou").notes[0]


def test_records_are_dealt_among_more_members_without_loss():
    members = [{"count": 6, "rho": 1, "values": {"kind": "logged"}}]
    logs = {"path": saved(SMALL_LOG), "scaling": "minmax"}
    scenario = load_scenario({"logs": logs, "outside": {"kind": "logged"}, "members": members})
    hands = [group.values.values for group in scenario.members if group.name.startswith("b")]
    assert [len(hand) for hand in hands] == [2, 2, 2]
    assert sorted(sum(hands, ())) == pytest.approx([n / 150 for n in range(6)])


def test_inspect_writes_a_scenario_that_runs_and_never_replaces_one():
    saved(SMALL_LOG.replace("bidprice", "offer"))
    command = (
        "inspect",
        "bids.csv",
        "--bid-column",
        "offer",
        "--write-scenario",
        "mine/market.toml",
    )
    assert copace(*command).code == 0
    result = copace("compare", "mine/market.toml", "--policies=hp", "--horizon=50", "--json").json()
    assert result["members"] == ["a", "b"]
    assert "exists already" in copace(*command).err


TRACE = b"value_0,outside\n1,0.5\n"
SEEDS = [form.encode() if isinstance(form, str) else form for form in (*FORMS.values(), TRACE)]
JUNK = st.binary(max_size=6) | st.text('",;\t\r\n\0 .-e1', max_size=6).map(str.encode)


@settings(max_examples=400)
@given(seed=st.sampled_from(SEEDS), at=st.floats(0, 1), cut=st.integers(0, 9), junk=JUNK)
def test_any_damage_gives_a_result_or_our_error(seed, at, cut, junk):
    start = int(at * len(seed))
    content = seed[:start] + junk + seed[start + cut :]
    with contextlib.suppress(InputError):
        assert summary(content, skip_bad_rows=True)["rows"] > 0
    with contextlib.suppress(InputError):
        assert (read_trace(Path("bids.csv")) >= 0).all()


@settings(max_examples=60)
@given(
    amounts=st.lists(st.floats(0, 1e12), min_size=2, max_size=20),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_trace_is_read_to_the_bit(amounts, delimiter, encoding):
    rows = list(zip(amounts, amounts[::-1], strict=True))
    content = text([["value_0", "outside"], *rows], delimiter).encode(encoding)
    assert read_trace(Path(saved(content)), decimal="point").tolist() == list(map(list, rows))
