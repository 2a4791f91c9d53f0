"""Prices of one asset: among others, under unknown headers, and with dates as numbers."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import pymodels as pm

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2024-03-18", periods=15)
CLOSES = [100 + (n % 4) / 4 for n in range(15)]


def rows(form, days=DAYS, closes=CLOSES):
    return "".join(
        form.format(d=day.date(), t=day, o=c + (-1) ** n / 8, h=c + 1, l=c - 1, c=c, x=3 * c) + "\n"
        for n, (day, c) in enumerate(zip(days, closes, strict=False))
    )


def assert_is_the_history(text, days=DAYS, **options):
    history = pm.read_history(io.StringIO(text), **options)
    assert (history.index.tolist(), history["close"].tolist()) == (days.tolist(), CLOSES)
    return history


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize(
    "start", ["1950-01-02", "1969-12-22", "1971-06-07", "1976-03-01", "1999-03-01", "2024-03-18"]
)
def test_unix_times_in_any_unit(start, unit):
    days = pd.bdate_range(start, periods=15)
    stamps = [int(day.timestamp() + 52200) * unit for day in days]
    assert_is_the_history(
        "time,close\n" + "".join(f"{s},{c}\n" for s, c in zip(stamps, CLOSES, strict=True)), days
    )


@pytest.mark.parametrize("dates", ["1 2 3", "20240227 20240228 20240230", "202401 202402 202403"])
def test_other_numbers_are_no_unix_times(dates):
    with pytest.raises(pm.InputError):
        pm.read_history(io.StringIO("date,close\n" + "".join(f"{date},1\n" for date in dates.split())))


@pytest.mark.parametrize(
    "zone", ["Asia/Tokyo", "Asia/Kolkata", "Europe/Berlin", "Europe/London", "Australia/Sydney"]
)
def test_midnight_written_in_utc_is_the_next_day(zone):
    text = "date,close\n" + rows("{t},{c}", DAYS.tz_localize(zone).tz_convert("UTC"))
    assert_is_the_history(text)
    assert_is_the_history(text, timezone=zone)


def test_bars_stamped_the_evening_before():
    assert_is_the_history("date,close\n" + rows("{t},{c}", DAYS - pd.Timedelta(hours=7)))


def test_a_market_from_sunday_to_thursday_keeps_its_days():
    days = DAYS - pd.Timedelta(days=1)
    text = "date,close\n" + rows("{d} 15:00+03:00,{c}", days)
    with pytest.warns(pm.PymodelsWarning, match="timezone="):
        assert_is_the_history(text, days)
    assert_is_the_history(text, days, timezone="Asia/Riyadh")


@pytest.mark.parametrize("as_numbers", [True, False])
def test_a_workbook_that_counts_from_1904(as_numbers):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["Date", "Close"])
    for day in DAYS:
        book.active.append([(day - pd.Timestamp("1904-01-01")).days if as_numbers else day, 45000])
    book.save(file)
    history = pm.read_history(io.BytesIO(file.getvalue()))
    assert history["close"].to_dict() == dict.fromkeys(DAYS, 45000)


@pytest.mark.parametrize(
    "text",
    [
        rows("{d},{o},{h},{l},{c},5000"),
        rows("{t:%Y.%m.%d},00:00,{o},{h},{l},{c},5000"),
        "".join(
            f"{int(d.timestamp())}000,{row}\n"
            for d, row in zip(DAYS, rows("{o},{h},{l},{c}").split(), strict=True)
        ),
        "päev,avamine,kõrgeim,madalaim,sulgemine\n" + rows("{d},{o},{h},{l},{c}"),
        "v,o,c,h,l,t\n" + rows("5000,{o},{c},{h},{l},{d}"),
        "BAS_DD,TDD_CLSPRC,TDD_OPNPRC,High,TDD_LWPRC\n" + rows("{d},{c},{o},{h},{l}"),
        "Date,Open,High,Low,Last,Close,Volume\n2024-04-05,1,2,1,2,2,9\n\nDate,High,Close\n"
        + rows("{d},{h},{c}"),
    ],
    ids=range(7),
)
def test_bars_are_known_by_their_shape(text):
    assert assert_is_the_history(text)["high"].tolist() == [close + 1 for close in CLOSES]


def test_the_high_and_the_low_are_never_offered_for_the_close():
    text = rows("{d},{l},{h},{o},{c}")
    with pytest.raises(pm.InputError, match=r"any of 'column 4', 'column 5', .* with column=\.$"):
        pm.read_history(io.StringIO(text))
    assert_is_the_history(text, columns={"close": "column 5"})


def test_columns_on_every_reader():
    text = "when,at,a,b,c,close\n" + rows("{d},10:00,{c},1e-4,0.01,{x}")
    history = assert_is_the_history(text, columns={"date": "when", "close": "a", "volume": "c", "rv": None})
    assert list(history) == ["close", "b", "volume", "close_2"]
    assert set(pm.read_returns(io.StringIO(text), columns={"return": "c"})) == {0.01}
    bars = pm.read_intraday(io.StringIO(text), columns={"time": "at", "close": "a", "open": "close"})
    assert bars.iloc[0].to_dict() == {"open": 300, "close": 100}
    assert bars.index[0] == DAYS[0] + pd.Timedelta(hours=10)


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,close\n" + rows("{d},AB,{x}") + rows("{d},A,{c}"),
        "date,Name,close\n" + rows("{d},A.US,{c}\n{d},AB.US,{x}"),
        "date,Papier,close\n" + rows("{d},A,{c}\n{d},AB,{x}"),
        "date,ticker,close\n" + rows("{d},A,{c}") + rows("{d},AB,{x}", DAYS + pd.Timedelta(days=28)),
        "date,AB,A\n" + rows("{d},{x},{c}"),
        "date,AB.Close,A.Close,A.Volume\n" + rows("{d},{x},{c},5"),
        "Price,Close,Close,High,High\nTicker,AB,A,AB,A\nDate,,,,\n" + rows("{d},{x},{c},{x},{h}"),
    ],
    ids=range(7),
)
def test_one_asset_is_picked_and_two_are_never_mixed(text):
    with pytest.raises(pm.InputError, match=r"symbol=|column=") as error:
        pm.read_history(io.StringIO(text))
    assert "duplicates=" not in str(error.value)
    assert_is_the_history(text, symbol="a")


def test_a_symbol_is_checked_where_the_file_names_one():
    assert_is_the_history("date,close\n" + rows("{d},{c}"), symbol="B")
    for text in (
        "date,symbol,close\n" + rows("{d},A,{c}"),
        "Price,Close\nTicker,A\nDate,\n" + rows("{d},{c}"),
    ):
        assert_is_the_history(text, symbol="A")
        with pytest.raises(pm.InputError, match="no 'B'"):
            pm.read_history(io.StringIO(text), symbol="B")


def test_two_unnamed_series_are_not_left_to_duplicates():
    text = "date,close\n" + rows("{d},{x}", DAYS[:9]) + rows("{d},{c}")
    with pytest.raises(pm.InputError, match="several assets") as error:
        pm.read_history(io.StringIO(text))
    assert "duplicates=" not in str(error.value)
    with pytest.warns(pm.PymodelsWarning, match="another series"):
        assert_is_the_history(text, duplicates="last")


def test_a_renamed_ticker_is_one_asset_with_a_warning():
    text = "date,symbol,close\n" + rows("{d},OLD,{c}", DAYS[:8]) + rows("{d},NEW,{c}", DAYS[8:])
    with pytest.warns(pm.PymodelsWarning, match="'NEW' follows 'OLD'"):
        assert_is_the_history(text)
    assert_is_the_history(text, columns={"symbol": None})


def test_ticks_and_returns_of_two_assets():
    ticks = "time,symbol,price\n" + rows("{d} 10:00,A,{c}\n{d} 10:01,B,{c}")
    returns = "symbol,return\n" + rows("A,0.01\nB,0.02")
    for read, text in ((pm.read_intraday, ticks), (pm.read_returns, returns)):
        with pytest.raises(pm.InputError, match="several assets"):
            read(io.StringIO(text))
    assert np.all(pm.read_intraday(io.StringIO(ticks), symbol="B").index.minute == 1)
    assert pm.read_returns(io.StringIO(returns), symbol="B").tolist() == [0.02] * 15
