import io

import pandas as pd
import pyarrow
import pytest

import pymodels as pm
from pymodels.data.events import event_rows, read_events
from pymodels.data.scheduled import as_events
from pymodels.errors import InputError, PymodelsWarning
from pymodels.quotes.completion import as_dividends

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


@pytest.mark.parametrize(
    "label", ["Ordinary", "ANNUAL", "Semi-Annual", "Monthly", "Cash Dividend", "Div", ""]
)
@pytest.mark.parametrize("make", [pd.DataFrame, pyarrow.table])
def test_any_ordinary_label_marks_a_dividend(label, make):
    assert read(f"Date,Type,Amount\n2026-05-11,{label},0.31") == [("2026-05-11", "dividend", 0.31, None)]
    table = make({"Date": ["2026-05-11", "2026-06-02"], "Event": [label, "Earnings"], "Amount": [0.31, 1.7]})
    assert event_rows(table)["event"].tolist() == ["dividend", "earnings"]
    assert as_dividends(table) == (pm.Dividend(cash=0.31, date="2026-05-11"),)
    assert as_events(table) == (pm.Event("2026-06-02"),)


def test_an_amount_on_an_ex_date_is_a_dividend_under_any_label():
    assert read("Ex-Date,Type,Amount\n2026-05-11,XQ,0.31") == [("2026-05-11", "dividend", 0.31, None)]


def test_a_table_without_labels_is_what_the_caller_asks_for():
    table = pd.DataFrame({"date": ["2026-05-11"], "amount": 0.31, "move": 0.06})
    assert event_rows(table)["event"].tolist() == ["dividend", "event"]
    assert as_events(table.drop(columns="move")) == (pm.Event("2026-05-11"),)
    with pytest.raises(InputError, match="column named amount"):
        as_dividends(table.drop(columns="amount"))


def test_a_row_with_a_move_is_news_whatever_it_is_about():
    table = pd.DataFrame({"date": ["2026-06-02"], "event": "Vote on a split and a dividend", "move": 0.06})
    assert as_events(table) == (pm.Event("2026-06-02", 0.06),)


def test_a_table_keeps_its_instants():
    stamp = pd.Timestamp("2026-06-02 16:10", tz="America/New_York")
    assert as_events(pd.DataFrame({"date": [stamp], "move": 0.06})) == (pm.Event(stamp, 0.06),)


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("date,remark\n2026-06-05,After the close", "2026-06-08"),
        ("date,event\n2026-06-04,Earnings (after close)", "2026-06-05"),
        ("date,time\n2026-06-04,16:30+02:00", "2026-06-04 16:30"),
        ("date,announcement_time\n2026-06-04,AMC", "2026-06-05"),
        ('reportDate,estimate\n"Jun 4, 2026, 4 PM EDT",1.4', "2026-06-05"),
        ("date,Hour\n2026-06-04,amc", "2026-06-05"),
        ("reportDate,time\n2026-06-04,time-after-hours", "2026-06-05"),
        ("date,time\n2026-06-04,4:05 PM ET", "2026-06-05"),
        ("date,when\n2026-06-04,Before Market Open", "2026-06-04"),
        ("date,when\n2026-06-04,-", "2026-06-04"),
        ("ticker,date\nAMC,2026-06-04", "2026-06-04"),
        ("date,note\n2026-06-04,came after the close of the day before", "2026-06-04"),
        ("Earnings Date,EPS\n2026-06-04 16:00:00-04:00,2.1", "2026-06-05"),
        ("date\n2026-06-04 06:45", "2026-06-04"),
        ("date\n2026-06-04 14:00", "2026-06-04 14:00"),
        ("date\n2026-06-04 16:30+02:00", "2026-06-04 16:30"),
        ("period_end,earnings_date\n2026-03-31,2026-06-04", "2026-06-04"),
        ("date,when,amount\n2026-06-04 20:00,AMC,0.31", "2026-06-04"),
    ],
)
def test_news_counts_on_the_day_whose_return_carries_it(text, date):
    assert read_events(io.StringIO(text))["date"].tolist() == [pd.Timestamp(date)]


def test_a_time_in_utc_needs_the_zone():
    text = "date\n2026-06-04T18:00Z"
    with pytest.warns(PymodelsWarning, match="timezone="):
        read(text)
    events = read_events(io.StringIO(text), timezone="America/New_York")
    assert events["date"].tolist() == [pd.Timestamp("2026-06-04 14:00")]


@pytest.mark.parametrize(
    ("text", "message", "kinds"),
    [
        ("Ex-Date,Type,Amount\n2026-05-11,Special Cash,7", "line 2: a special dividend", ["dividend"]),
        ("Ex-Date,Type,Amount\n2026-05-11,Stock Dividend,1.1", "line 2: splits and stock", []),
        ("Ex-Date,Amount\n2026-02-11,0.3\n2026-05-11,", "line 3: the amount is empty", ["dividend"]),
        ("Date,Type,Amount\n2026-05-11,Buyback,5", "its amount is not used", ["buyback"]),
        ("Payment Date,Amount\n2026-05-11,0.3", "counts on its ex-date", ["dividend"]),
        ("Ex-Date,Amount (cents)\n2026-05-11,30", "read as written", ["dividend"]),
        ("date,when\n2026-05-11,teatime", "'teatime' does not tell", ["event"]),
    ],
)
def test_what_is_left_out_or_in_doubt_is_named(text, message, kinds):
    with pytest.warns(PymodelsWarning, match=message):
        assert [row[1] for row in read(text)] == kinds


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("one,two\n2026-05-11,2026-05-12", {"date": "one"}),
        ("date,x\n2026-05-11,0.3", {"amount": "x"}),
        ("date,x\n2026-05-11,0.3", {"amount": None}),
        ("date,event,x\n2026-05-11,dividend,0.3", {"amount": "x"}),
    ],
)
def test_the_advice_on_columns_works(text, columns):
    with pytest.raises(InputError, match=f'columns={{"{next(iter(columns))}"'):
        read(text)
    assert read(text, columns=columns)[0][0] == "2026-05-11"
