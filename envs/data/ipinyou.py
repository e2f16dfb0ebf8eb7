"""The headerless layouts of the iPinYou RTB data set (Liao et al. 2014; Zhang et al. 2014)."""

from collections.abc import Sequence

from copace.envs.data.io.tables import Row

_SEASON_1 = {1: "timestamp", 2: "logtype", 19: "bidprice", 20: "payprice", 21: "keypage"}
_LATER_SEASONS = _SEASON_1 | {22: "advertiser"}
_MAKE_IPINYOU = {0: "click", 4: "timestamp", 5: "logtype", 22: "bidprice", 23: "payprice"}
# By the number of fields: what the file is, and the headings that it would have, by position.
_LAYOUTS = {
    21: ("Season 2/3 bids", {1: "timestamp", 18: "bidprice", 19: "advertiser"}),
    22: ("Season 1 impressions", _SEASON_1),
    24: ("Season 2/3 impressions", _LATER_SEASONS),
    26: ("Season 2/3 leaderboard", _LATER_SEASONS | {24: "clicks"}),
    27: ("make-ipinyou-data log", _MAKE_IPINYOU | {25: "advertiser"}),
    29: ("make-ipinyou-data log", _MAKE_IPINYOU | {25: "advertiser"}),
}
_SEASON_1_LEADERBOARD = ("Season 1 leaderboard", _SEASON_1 | {22: "clicks"})
# Summary figures of 42,000 Season 2 training impressions: rows by advertiser and bid price.
SAMPLE_BIDS = {
    "1458": {300: 10_567},
    "3358": {227: 3_156, 238: 1_846, 241: 1_022},
    "3386": {300: 9_872},
    "3427": {227: 2_436, 238: 3_160, 241: 3_368},
    "3476": {238: 1_953, 249: 2_139, 254: 2_481},
}
# The same sample's paying prices, at percentiles 0.5, 1.5, ... 99.5.
SAMPLE_PRICE_PERCENTILES = (
    4, 5, 6, 9, 10, 12, 14, 16, 17, 18, 20, 20, 20, 20, 21, 21, 22, 23, 25, 28,
    30, 31, 33, 34, 38, 40, 41, 44, 45, 47, 49, 50, 50, 50, 50, 50, 52, 52, 53, 55,
    55, 55, 57, 59, 60, 62, 64, 66, 68, 70, 70, 70, 70, 70, 70, 71, 73, 73, 75, 77,
    77, 77, 77, 77, 80, 80, 80, 81, 84, 84, 86, 88, 88, 89, 91, 95, 99, 101, 106, 111,
    115, 119, 124, 129, 134, 141, 148, 150, 157, 162, 169, 177, 187, 200, 209, 217, 227,
    239, 253, 280,
)  # fmt: skip


def recognise(rows: Sequence[Row]) -> tuple[str, list[str]] | None:
    """Return which iPinYou file these non-blank rows are from and its header, or else None."""
    for row in rows[:5]:  # A damaged first row is then reported like any other.
        same_width = [other for other in rows if len(other) == len(row)]
        # Each line may end in a delimiter.
        for width in [len(row)] if row[-1].strip() else [len(row), len(row) - 1]:
            name, headings = _LAYOUTS.get(width, ("", {}))
            # Season 1's leaderboard file is as wide as a later season's impressions, but has
            # click counts where they have a four-digit ID.
            if width == 24 and all(
                len(other[22]) < 3 and other[22].isdigit() for other in same_width
            ):
                name, headings = _SEASON_1_LEADERBOARD
            if headings and all(_fits(headings[index], row[index].strip()) for index in headings):
                return f"iPinYou {name}", [headings.get(index, "") for index in range(width)]
    return None


def _fits(heading: str, field: str) -> bool:
    if heading == "timestamp":
        return len(field) == 17 and field.isdigit()
    return heading != "logtype" or (len(field) < 4 and field.isdigit())
