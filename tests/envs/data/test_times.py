from datetime import datetime

import polars as pl
import pytest

from copace.envs import InputError
from copace.envs.scenarios.trace import parse_trace

# Sorted as text, or with day and month swapped, or without AM and PM, they come out otherwise.
MOMENTS = [
    datetime(2023, 12, 31, 23, 59, 58),
    datetime(2024, 1, 2, 0, 30),
    datetime(2024, 1, 2, 9, 5),
    datetime(2024, 1, 2, 12, 10),
    datetime(2024, 1, 2, 13, 0),
    datetime(2024, 2, 1, 8, 0),
]
SHUFFLE = [3, 5, 0, 2, 4, 1]


def replayed(times, **keys):
    frame = pl.DataFrame({"when": times, "value": range(len(times)), "outside": 1})
    trace = parse_trace({"path": frame, "time": "when"} | keys)
    return trace.values.ravel().tolist(), trace.starts.tolist()


SPELLINGS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%fZ", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M"),
    *(
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%y %H:%M",
        "%d/%m/%y %H:%M",
        "%d-%b-%y %H:%M",
        "%A, %B %d, %Y at %I:%M%p",
    ),
    *("%a %b %d %H:%M:%S UTC %Y", "%Y%m%d%H%M%S000", "%Y%m%dT%H%M%SZ", "%Y%m%d%H"),
]


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda moment, form=form: moment.strftime(form) for form in SPELLINGS),
        lambda moment: moment,
        lambda moment: int((moment - datetime(1970, 1, 1)).total_seconds() * 1000),
    ],
    ids=[*SPELLINGS, "typed", "Unix milliseconds"],
)
def test_any_spelling_orders_the_rows_and_tells_their_days(spell):
    rows, starts = replayed([spell(MOMENTS[at]) for at in SHUFFLE], episodes="day")
    assert ([SHUFFLE[int(row)] for row in rows], starts) == ([0, 1, 2, 3, 4, 5], [0, 1, 5, 6])


def test_zones_count_and_ties_keep_the_files_order():
    times = ["2024-01-02T10:00Z", "2024-01-02T11:00+02:00", "2024-01-02T06:45-03:30"]
    assert replayed([*times, times[0]])[0] == [1, 0, 3, 2]
    assert replayed(["10", "9.5", "-1"])[0] == [2, 1, 0]


def test_months_order_episodes():
    assert replayed(["2024-02", "2023-11"], time=None, episodes="when") == ([1, 0], [0, 1, 2])


def test_an_ambiguous_date_is_refused_by_name_until_it_is_settled():
    times = ["01/02/2024", "02/01/2024"]
    with pytest.raises(InputError, match="'when': '01/02/2024' is ambiguous; say dates = "):
        replayed(times)
    assert replayed(times, dates="day-first")[0] == [1, 0]
    assert replayed(times, dates="month-first")[0] == [0, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/01/2024", "01/13/2024"], "not all day-first or all month-first"),
        (["2024-01-02", "soon"], "'soon' is not a date"),
        (["2024-02-30"], "'2024-02-30' is not a date"),
        (["2024-01-02", "10:00"], "some have none"),
        (["2024-01-02", None], "row 2, column 'when': the entry is missing"),
    ],
)
def test_what_is_no_time_is_refused(times, message):
    with pytest.raises(InputError, match=message):
        replayed(times)
