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
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copace.envs import InputError, load_scenario
from copace.envs.data.io import sources
from copace.envs.scenarios.trace import parse_trace

from ..samples import (
    HEADER,
    ROWS,
    TOTALS,
    ipinyou,
    ipinyou_row,
    saved,
    summary,
    text,
    totals,
    workbook,
)
from helpers import copace

ZSTD = import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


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
    "Feather": pl.read_parquet(parquet()).write_ipc(None).getvalue(),
    "JSON list": json.dumps([dict(zip(HEADER, row, strict=True)) for row in ROWS], indent=1),
    "carets": text(delimiter="^"),
    "gz Parquet": gzip.compress(parquet()),
    "xlsx": workbook(notes=[["Read me"]], data=[["Bids"], [], HEADER, ROWS[0], [], *ROWS[1:]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form):
    assert totals(FORMS[form]) == TOTALS


def test_rows_and_line_numbers_survive_block_boundaries(monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", 101)
    content = text([HEADER, *ROWS * 50, ['"b"', 1, 1], *ROWS * 50, ["b", "x", 1]], end="\r\n")
    result = summary(content.encode("utf-16"), skip_bad_rows=True)
    assert (result["rows"], result["skipped_rows"]) == (301, 1)
    assert "line 303" in result["notes"][0]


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
        (FORMS["Feather"][:-20], "truncated or damaged"),
        (parquet()[:-20], "truncated or damaged"),
        (FORMS["xlsx"][:-99], "not a whole xlsx"),
        (text() + 'b,"1,1\nb,1,1\n', "line 5: a quote is not closed"),
        (ipinyou([ipinyou_row(24, 300, 0, 1458, logtype=2)]), "is a click log"),
    ],
    ids=range(17),
)
def test_an_unusable_file_has_its_own_message(content, message):
    run = copace("inspect", saved(content))
    assert (run.code, run.out) == (2, "")
    assert "bids.csv" in run.err
    assert message in run.err


def test_a_folder_is_read_whole_and_nothing_counts_twice():
    Path("logs").mkdir()
    saved(text(), "logs/a.csv"), saved(FORMS["gz"], "logs/b.csv.gz"), saved("", "logs/README.md")
    result = copace("inspect", "logs", "--json").json()
    assert (result["rows"], result["advertisers"]["Café"]["mean_bid"]) == (6, 750.25)
    assert "README.md" in result["notes"][0]
    saved(text(), "logs/b.csv")
    assert "count twice" in copace("inspect", "logs").err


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


@pytest.mark.parametrize("block_bytes", range(40, 50))
def test_a_long_row_does_not_make_up_for_a_short_one(monkeypatch, block_bytes):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", block_bytes)
    good = "a,2,1\n" * 20
    content = f"bidder,bid,price\n{good}a,5\na,9,9,9\n{good} , , \n{good}a,x,1\n"
    result = summary(content, skip_bad_rows=True)
    assert (result["rows"], result["skipped_rows"]) == (61, 2)
    assert result["advertisers"]["a"]["total_bid"] == 125
    assert "line 23: the row does not have 3 fields" in result["notes"][0]
