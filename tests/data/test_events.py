import io

import pandas as pd
import pytest

from pymodels.data.events import read_events
from pymodels.errors import InputError, PymodelsWarning

pytestmark = pytest.mark.filterwarnings("error")

TWO = """ticker,event,date,amount,move
a,Earnings,2026-07-31,1.9,4%
a,dividend,2026-05-11,0.27,
b,dividend,2026-07-06,1.5,"""


def read(text, **options):
    frame = read_events(io.StringIO(text), **options)
    assert list(frame) == ["date", "event", "amount", "move"]
    return [
        (str(row.date.date()), row.event, *(None if pd.isna(x) else x for x in row[3:]))
        for row in frame.itertuples()
    ]


def test_the_dividends_and_events_of_one_asset():
    assert read(TWO, symbol="A") == [
        ("2026-05-11", "dividend", 0.27, None),
        ("2026-07-31", "earnings", None, 0.04),
    ]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date,Dividends\n2026-05-11 00:00:00-04:00,0.27", {}),
        ("Date,Close,Dividends,Stock Splits\n2026-05-08,200,0.0,0\n2026-05-11,201,0.27,0", {}),
        (
            "Ex/EFF Date,Type,Cash Amount,Record Date,Payment Date\n"
            "05/11/2026,Cash,$0.27,05/12/2026,05/14/2026",
            {},
        ),
        ("Pay Date,Ex-Dividend Date,Amount\n2026-05-14,2026-05-11,0.27\n2026-05-14,2026-05-11,0.27", {}),
        ("Tag;Betrag\n11.05.2026;0,27", {"columns": {"amount": "Betrag"}, "date_order": "dmy"}),
    ],
)
def test_lists_of_dividends(text, options):
    assert read(text, **options) == [("2026-05-11", "dividend", 0.27, None)]


def test_a_list_of_dates_holds_events():
    assert read("2026-07-31\n2026-04-30") == [
        (day, "event", None, None) for day in ("2026-04-30", "2026-07-31")
    ]


def test_a_split_is_left_out():
    with pytest.warns(PymodelsWarning, match="splits"):
        assert read("date,event,amount\n2026-05-11,split,4") == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TWO, "several assets.*symbol="),
        ("date,event\n2026-05-11,dividend", "line 2: a dividend needs its amount"),
        ("date,amount\n2026-05-11,-1", "negative"),
        ("date,dividend\n2026-05-11,1.5%", "not a yield"),
        ("date,move\n2026-05-11,4", "such as 0.04"),
        ("date,x\n2026-05-11,0.27", "may be dividends"),
    ],
)
def test_bad_files(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
