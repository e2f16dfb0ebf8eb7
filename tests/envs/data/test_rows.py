"""Amounts, names and bad rows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from copace.envs import InputError
from copace.envs.data.io import sources
from copace.envs.scenarios.trace import parse_trace

from .samples import TOTALS, ipinyou, ipinyou_row, saved, summary, text, totals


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


def test_a_decimal_comma_that_shows_late_is_not_missed(monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", 64)
    early = "bidder\tbid\n" + "a\t1.250\n" * 20
    assert totals(early + "a\t0.5\n")["a"][1] == 25.5
    with pytest.raises(InputError, match=r"line 2.*'1\.250'.*--decimal"):
        summary(early + "a\t0,5\n")


def test_a_row_of_totals_does_not_pass_unnoticed():
    assert "row of totals" in summary(text() + "Total,1500.625,115.25\n")["notes"][0]
    with pytest.raises(InputError, match="line 5: the row holds the totals"):
        summary(text() + ",1500.625,115.25\n")
    with pytest.raises(InputError, match=r"line 2.*row of totals"):
        summary(ipinyou([ipinyou_row(24, 3, 1, 1458), ipinyou_row(24, 60, 20, 29160, logtype=20)]))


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
