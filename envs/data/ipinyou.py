"""The headerless layouts of the iPinYou RTB data set (Liao et al. 2014; Zhang et al. 2014)."""

from collections.abc import Sequence

from copace.envs.data.layouts import Layout, Rows

_ROLES = ("logtype", "bid", "price", "bidder")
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
    *(4, 5, 6, 9, 10, 12, 14, 16, 17, 18, 20, 20, 20, 20, 21, 21, 22, 23, 25, 28),
    *(30, 31, 33, 34, 38, 40, 41, 44, 45, 47, 49, 50, 50, 50, 50, 50, 52, 52, 53, 55),
    *(55, 55, 57, 59, 60, 62, 64, 66, 68, 70, 70, 70, 70, 70, 70, 71, 73, 73, 75, 77),
    *(77, 77, 77, 77, 80, 80, 80, 81, 84, 84, 86, 88, 88, 89, 91, 95, 99, 101, 106, 111),
    *(115, 119, 124, 129, 134, 141, 148, 150, 157, 162, 169, 177, 187, 200, 209, 217, 227),
    *(239, 253, 280),
)


def locate(rows: Rows) -> Layout | None:
    filled = [(index, row) for index, row in enumerate(rows) if any(map(str.strip, row))]
    for _, row in filled[:5]:  # A damaged first row is then reported like any other.
        alike = [other for _, other in filled if len(other) == len(row)]
        if not (found := _recognise(row, alike)) and not row[-1].strip():
            row = row[:-1]  # Each line may end in a delimiter.
            found = _recognise(row, alike)
        if found:
            description, positions, bidder = found
            labels = dict(zip(_ROLES, ("logtype", "bidprice", "payprice", bidder), strict=True))
            columns = dict(zip(_ROLES, positions, strict=True))
            return Layout(f"iPinYou {description}", columns, labels, len(row), filled[0][0], False)
    return None


def _recognise(row: Sequence[str], alike: Rows) -> tuple[str, tuple[int, ...], str] | None:
    width = len(row)
    if width in (27, 29) and _is_timestamp(row[4]):
        return "make-ipinyou-data log", (5, 22, 23, 25), "advertiser"
    if width not in (22, 24, 26) or not _is_timestamp(row[1]):
        return None
    # Season 1 has no advertiser, so the key page stands in. Its leaderboard file is as wide as a
    # later season's impressions, but has click counts where they have a four-digit ID.
    counts_only = width == 24 and all(r[22].isdigit() and len(r[22]) < 3 for r in alike)
    kind = "leaderboard" if counts_only or width == 26 else "impressions"
    if width == 22 or counts_only:
        return f"Season 1 {kind}", (2, 19, 20, 21), "keypage"
    return f"Season 2/3 {kind}", (2, 19, 20, 22), "advertiser"


def _is_timestamp(field: str) -> bool:
    return len(field.strip()) == 17 and field.strip().isdigit()
