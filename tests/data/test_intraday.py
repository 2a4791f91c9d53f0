import pandas as pd
import pytest

from pymodels.data.intraday import read_intraday
from pymodels.errors import InputError, PymodelsWarning


@pytest.mark.parametrize(
    "text",
    [
        "timestamp,price\n2024-03-13 13:00:00,11\n2024-03-13 09:30:00,10",
        "Date,Time,Last\n03/13/2024,9:30 AM,10\n03/13/2024,1:00 PM,11",
        "<DATE>;<TIME>;<CLOSE>\n20240313;93000;10\n20240313;130000;11",
        "Datum;Uhrzeit;Kurs\n13.03.2024 00:00:00;0930;10,0\n13.03.2024 00:00:00;1300;11,0",
        "20240313 093000;10\n20240313 130000;11",
        "time,close\n202403130930,10\n202403131300,11",
        "2024.03.13,09:30,10\n2024.03.13,13:00,11",
        "time,close\n45364.395833333,10\n45364.541666667,11",
    ],
)
def test_times(save, text):
    prices = read_intraday(save(text))
    assert prices["close"].to_dict() == {
        pd.Timestamp("2024-03-13 09:30"): 10,
        pd.Timestamp("2024-03-13 13:00"): 11,
    }


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-03-08 09:30:00-05:00", "2024-03-11 09:30:00-04:00"),
        ("2024-03-08T14:30:00Z", "2024-03-11T13:30:00.000Z"),
        ("2024-03-08 09:30 EST", "2024-03-11 09:30:00 GMT-0400"),
        ("1709908200", "1710163800000"),
    ],
)
def test_offsets_give_instants(save, stamps):
    prices = read_intraday(save("time,open,close\n" + "".join(f"{stamp},9,10\n" for stamp in stamps)))
    assert prices.index.tolist() == [pd.Timestamp("2024-03-08 14:30Z"), pd.Timestamp("2024-03-11 13:30Z")]
    assert list(prices) == ["open", "close"]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("2024-03-13 09:30,11", "line 3: duplicate.*duplicates="),
        ("2024-03-13 09:31Z,11", "line 2.*no UTC offset"),
        ("2024-03-13 25:31,11", "line 3.*not a time"),
        ("2024-03-13 09:31,0", "line 3.*positive"),
    ],
)
def test_bad_rows(save, second, message):
    with pytest.raises(InputError, match=message):
        read_intraday(save("time,close\n2024-03-13 09:30,10\n" + second))


def test_daily_prices_are_refused(save):
    with pytest.raises(InputError, match="read_history"):
        read_intraday(save("date,close\n2024-03-13,10\n2024-03-14,11"))


@pytest.mark.filterwarnings("error")
def test_the_open_follows_the_chosen_price(save):
    path = save("time,open,close,adj close,vwap\n2024-03-13 09:30,8,10,5,9")
    assert read_intraday(path, column="adj close").iloc[0].to_dict() == {"open": 4, "close": 5}
    with pytest.warns(PymodelsWarning, match='columns={"open": "open"}'):
        assert list(read_intraday(path, column="vwap")) == ["close"]
    assert list(read_intraday(path, column="vwap", columns={"open": "open"})) == ["open", "close"]
    assert list(read_intraday(path, column="vwap", columns={"open": None})) == ["close"]
