"""Finding the header and the columns."""

import pytest

from copace.envs import InputError

from .samples import HEADER, ROWS, TOTALS, ipinyou, ipinyou_row, summary, text, totals, workbook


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


def test_season_1_click_counts_are_not_advertisers():
    rows = [[*ipinyou_row(22, 300, 5, "page"), clicks, 0] for clicks in (0, 1)]
    assert totals(ipinyou(rows)) == {"page": (2, 600, 10)}
