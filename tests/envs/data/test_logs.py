"""Tables as people save them. Every row here is made up."""

import bz2
import contextlib
import gzip
import io
import json
import lzma
import sys
import tarfile
import zipfile
from importlib import import_module
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copace.envs import InputError, load_scenario
from copace.envs.data import sources
from copace.envs.data.formats import LogFormat
from copace.envs.data.logs import read_logs
from copace.envs.scenarios.trace import parse_trace

from helpers import copace

ZSTD = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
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


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return buffer.getvalue()


def tarred(content):
    buffer, member = io.BytesIO(), tarfile.TarInfo("logs/bids.csv")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        archive.addfile(member, io.BytesIO(content))
    return gzip.compress(buffer.getvalue(), mtime=0)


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
    "two code pages": text([HEADER, ROWS[0]]).encode() + text(ROWS[1:]).encode("cp1252"),
    "an accent on its own": text().replace("é", "e\u0301", 1),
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
    "xz": lzma.compress(text().encode()),
    "zst": ZSTD.compress(text().encode()),
    "tar.gz": tarred(text().encode()),
    "zip of two": zipped(
        **{"a.CSV": text([HEADER, ROWS[0]]), "b.csv": text([HEADER, *ROWS[1:]])},
        **{"__MACOSX/._a.CSV": "\0", "README.md": "Bids"},
    ),
    "zip of xlsx": zipped(**{"bids.xlsx": workbook(data=[HEADER, *ROWS])}),
    "JSON lines": "\n".join(json.dumps(dict(zip(HEADER, row, strict=True))) for row in ROWS),
    "runs of spaces": text(delimiter="   ", end=" \n"),
    "units": text([["Advertiser", "Bid [in €]", "price_eur"], *ROWS]),
    "currency signs": text([HEADER, *([a, f"€{b}", f"{c}\xa0EUR"] for a, b, c in ROWS)]).encode(
        "cp1252"
    ),
    "Parquet": parquet(),
    "gz Parquet": gzip.compress(parquet()),
    "xlsx": workbook(notes=[["Read me"]], data=[["Bids"], [], HEADER, ROWS[0], [], *ROWS[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form):
    assert totals(FORMS[form]) == TOTALS


def test_rows_and_line_numbers_survive_block_boundaries(monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK", 101)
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
        ("b,,1", "column 'bidprice': the entry is missing"),
        ("b", "column 'bidprice': the entry is missing"),
        ("b,1,free", "column 'payprice': 'free' is not a number"),
        ("b,-1,1", "column 'bidprice': '-1' is negative"),
        ("b,free,1", "column 'bidprice': 'free' is not a number"),
        ("b,inf,1", "column 'bidprice': 'inf' is not a number"),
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


def test_ipinyous_bid_log_has_no_price():
    row = ["id", "20130606000104000", "user", *["null"] * 15, 227, 3358, "null"]
    assert totals(ipinyou([row, row])) == {"3358": (2, 454, None)}
    assert totals(text([row, row], "\t", end="\t\n")) == {"3358": (2, 454, None)}


@pytest.mark.parametrize("saved_as", [{"delimiter": ","}, {"cell": '"{}"'.format}], ids=range(2))
def test_a_headerless_log_that_was_saved_again_is_checked_like_a_raw_one(saved_as):
    def again(*rows):
        plain = [[str(cell).replace('"', "") for cell in row] for row in rows]
        return text(plain, **{"delimiter": "\t"} | saved_as)

    row = ipinyou_row(24, 3, 1, 1458)
    assert totals("Impressions\n" + again(row)) == {"1458": (1, 3, 1)}
    with pytest.raises(InputError, match=r"line 2.*row of totals"):
        summary(again(row, ipinyou_row(24, 60, 20, 29160, logtype=20)))
    with pytest.raises(InputError, match="line 2: the row does not have 24 fields"):
        summary(again(row, row[:3] + row[5:]))


def test_a_blank_heading_is_named_by_its_position():
    content = text([["", "Bid Value", "price"], *ROWS])
    with pytest.raises(InputError, match="no bidder column among 'column 1'"):
        summary(content)
    assert totals(content, bidder_column="column 1") == TOTALS
    assert totals(content, bidder_column="") == TOTALS


def test_a_decimal_comma_that_shows_late_is_not_missed(monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK", 64)
    early = "bidder\tbid\n" + "a\t1.250\n" * 20
    assert totals(early + "a\t0.5\n")["a"][1] == 25.5
    with pytest.raises(InputError, match=r"line 2.*'1\.250'.*--decimal"):
        summary(early + "a\t0,5\n")


def test_frames_and_arrays_read_like_files():
    frame = pl.DataFrame(ROWS, dict(zip(HEADER, (str, float, float), strict=True)), orient="row")
    expected = load_scenario("ipinyou-prices", logs=saved(text()))
    for source in (frame, frame.lazy(), frame.to_numpy(structured=True), np.array(ROWS, object)):
        assert load_scenario("ipinyou-prices", logs=source) == expected
    document = {
        "outside": {"kind": "logged"},
        "members": [{"rho": 1, "values": {"kind": "logged"}}],
    }
    for source in (frame, Path("bids.csv")):
        assert load_scenario(document | {"logs": {"path": source}}).outside == expected.outside


def test_a_pandas_frame_reads_like_a_file():
    frame = pytest.importorskip("pandas").DataFrame([*ROWS, ["b", 1, None]], columns=HEADER)
    expected = load_scenario("ipinyou-prices", logs=saved(text() + "b,1,\n"))
    assert load_scenario("ipinyou-prices", logs=frame) == expected
    assert load_scenario("ipinyou-prices", logs=frame.set_index("advertiser")) == expected


@pytest.mark.parametrize("logs", [[], "", 3, np.zeros(3)], ids=range(4))
def test_what_is_no_table_never_gives_the_built_in_sample(logs):
    with pytest.raises(InputError, match=r"no file|a table is|must be shaped"):
        load_scenario("ipinyou", logs=logs)


def test_a_path_may_start_at_home(monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(Path.cwd()))
    assert copace("inspect", f"~/{saved(text())}", "--write-scenario", "~/a/m.toml").code == 0
    assert load_scenario("~/a/m.toml").size == 2


def test_a_row_of_totals_does_not_pass_unnoticed():
    assert "row of totals" in summary(text() + "Total,1500.625,115.25\n")["notes"][0]
    with pytest.raises(InputError, match="line 5: the row holds the totals"):
        summary(text() + ",1500.625,115.25\n")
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
        (FORMS["xz"][:-9], "truncated"),
        (FORMS["zst"][:-9], "truncated"),
        (FORMS["tar.gz"][:-4], "truncated"),
        (FORMS["JSON lines"][:-9], "line 3: JSON is read as one whole object a line"),
        ("bidder,bid\na,$1\na,2 €\n", "two currencies, $ (bids.csv, line 2"),
        ("bidder,Bid (USD),Price (EUR)\na,1,2\n", "two currencies"),
        ("bidder,bid,currency\na,1,usd\na,1,CAD\n", "two currencies"),
        (parquet()[:-20], "truncated or damaged"),
        (FORMS["xlsx"][:-99], "not a whole xlsx"),
        (text() + 'b,"1,1\nb,1,1\n', "line 5: a quote is not closed"),
        (ipinyou([ipinyou_row(24, 300, 0, 1458, logtype=2)]), "is a click log"),
    ],
    ids=range(16),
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


def test_a_logged_distribution_keeps_its_factor():
    logged = {"kind": "logged", "factor": {"kind": "constant", "value": 2}}
    document = {"logs": {"path": saved(SMALL_LOG)}, "outside": logged}
    scenario = load_scenario(document | {"members": [{"rho": 1, "values": logged}]})
    assert scenario.outside.factor.value == scenario.members[0].values.factor.value == 2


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


@settings(max_examples=200)
@given(seed=st.sampled_from(SEEDS), at=st.floats(0, 1), cut=st.integers(0, 9), junk=JUNK)
def test_any_damage_gives_a_result_or_our_error(seed, at, cut, junk):
    start = int(at * len(seed))
    content = seed[:start] + junk + seed[start + cut :]
    with contextlib.suppress(InputError):
        assert summary(content, skip_bad_rows=True)["rows"] > 0
    with contextlib.suppress(InputError):
        assert (parse_trace("bids.csv").values >= 0).all()


@settings(max_examples=60)
@given(
    amounts=st.lists(st.floats(0, 1e12), min_size=2, max_size=20),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_a_trace_is_read_to_the_bit(amounts, delimiter, encoding):
    rows = list(zip(amounts, amounts[::-1], strict=True))
    content = text([["value_0", "outside"], *rows], delimiter).encode(encoding)
    trace = parse_trace(saved(content), decimal="point")
    assert list(zip(trace.values[:, 0], trace.outside[:, 0], strict=True)) == rows
