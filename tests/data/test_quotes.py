import json
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow
import pytest

import pymodels as pm
from pymodels.data.export import to_csv_text
from pymodels.data.quotes import read_quotes
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError, PymodelsWarning
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")

CHAIN = pd.DataFrame(
    {
        "date": pd.Timestamp("2024-03-01").as_unit("ns"),
        "expiry": pd.Timestamp("2024-04-19").as_unit("ns"),
        "type": ["call", "call", "put", "put"],
        "strike": [95.0, 105.0, 95.0, 105.0],
        "bid": [6.0, 1.0, 0.5, 5.0],
        "ask": [6.5, 1.5, 1.0, 5.5],
    }
)
GIVEN = {"date": "2024-03-01", "expiry": "2024-04-19"}
BESIDE = "6,6.5,95,0.5,1\n1,1.5,105,5,5.5\n"


@pytest.mark.parametrize("name", ["cboe_spx_quotedata_2020.dat", "cboe_spx_quotedata_2022.csv"])
def test_exchange_downloads(name):
    expected = json.loads(shared_file("downloads/expected.json").read_text())["quotes"][name]
    quotes = read_quotes(shared_file(f"downloads/{name}"))
    assert len(quotes) == expected["rows"]
    assert set(quotes["date"]) == {pd.Timestamp(expected["date"])}
    assert set(quotes["underlying"]) == {expected["underlying"]}
    assert (quotes["symbol"].str[-9] == quotes["type"].str[0].str.upper()).all()
    sign = np.where(quotes["type"] == "call", 1, -1)
    assert (quotes["ask"] > sign * (quotes["underlying"] - quotes["strike"]) - 15).all()
    assert not (quotes["price"] == 0).any()


def test_downloads_without_date_or_spot():
    path = shared_file("downloads/yfinance_option_chain_spy_puts.csv")
    with pytest.raises(InputError, match="date="):
        read_quotes(path)
    with pytest.warns(PymodelsWarning, match="look American.*SPY"):
        puts = read_quotes(path, date="2025-01-22", spot=607)
    assert (len(puts), set(puts["type"]), set(puts["expiry"])) == (101, {"put"}, {pd.Timestamp("2025-01-22")})
    path = shared_file("downloads/cboe_spx_quotedata_20220401.xlsx")
    quotes = read_quotes(path, date="2022-04-01", spot=4545.86)
    assert (len(quotes), set(quotes["root"]), set(quotes["underlying"])) == (
        11086,
        {"SPX", "SPXW"},
        {4545.86},
    )


def test_research_layout():
    quotes = read_quotes(shared_file("downloads/madeup_optionmetrics_layout.csv"))
    assert quotes["strike"].tolist() == [1600, 1650, 1700, 1750] * 2
    assert (set(quotes["expiry"]), set(quotes["exercise"])) == ({pd.Timestamp("2013-09-20")}, {"european"})


@pytest.mark.parametrize("name", ["spx_options_2019", "nikkei225_options_2026", "dax_chain_2012_nmof"])
def test_tidy_files_equal_what_pandas_reads(name):
    path = shared_file(f"data/{name}.csv")
    expected = pd.read_csv(path, parse_dates=["date", "expiry"])
    pd.testing.assert_frame_equal(read_quotes(path), expected, check_dtype=False, check_like=True)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Call Bid,Call Ask,Strike,Put Bid,Put Ask\n" + BESIDE + "Total,1,200,2,3", GIVEN),
        ("[C_BID],[C_ASK],[STRIKE],[P_BID],[P_ASK]\n" + BESIDE, GIVEN),
        ("Calls,,,Puts,\nBid,Ask,Strike,Bid,Ask\n" + BESIDE, GIVEN),
        ("Bid,Ask,Strike,Bid.1,Ask.1\n0.5,1,95,6,6.5\n5,5.5,105,1,1.5", GIVEN),
        ("Date: 2 March 2024,Expiry: 19.04.2024\nBid,Ask,Strike,Bid,Ask\n" + BESIDE, {}),
        (
            "symbol,bid,ask\nX240419P00105000,5,5.5\nX     240419P00095000,.5,1\n"
            "X240419C00105000,1,1.5\nX240419C00095000,6,6.5",
            {"date": "2024-03-01", "exercise": "american"},
        ),
        (
            "Datum;Verfall;Typ;Basispreis;Geld;Brief\n01.03.2024;19.04.2024;C;95;6;6,5\n"
            "01.03.2024;19.04.2024;C;105;1;1,5\n01.03.2024;19.04.2024;P;95;0,5;1\n"
            "01.03.2024;19.04.2024;P;105;5;5,5\n04.03.2024;19.04.2024;P;105;5;5,5",
            {"date": "2024-03-01"},
        ),
        (CHAIN.to_csv(), {}),
        (CHAIN.rename(columns={"strike": "strike_price", "type": "cp_flag"}).to_csv(), {}),
        (
            CHAIN.assign(strike=CHAIN["strike"] * 1000)
            .to_csv()
            .replace("type,strike", "cp_flag,strike_price"),
            {},
        ),
    ],
)
def test_layouts(save, text, options):
    pd.testing.assert_frame_equal(read_quotes(save(text), **options)[list(CHAIN)], CHAIN)


def test_further_columns_and_a_round_trip(save):
    frame = CHAIN.assign(
        **{"Underlying": "XYZ", "Spot": 100, "Rate (%)": 5, "Div Yield": "1.5%", "My Note": "a"}
    )
    quotes = read_quotes(save(frame.to_csv(index=False)))
    assert quotes.iloc[0, 6:].to_dict() == {
        "underlying": 100,
        "rate": 0.05,
        "dividend": 0.015,
        "root": "XYZ",
        "my_note": "a",
    }
    pd.testing.assert_frame_equal(read_quotes(save(to_csv_text(quotes))), quotes)


def test_duplicates(save):
    path = save(pd.concat([CHAIN, CHAIN[:1].assign(bid=6.25)]).to_csv(index=False))
    with pytest.raises(InputError, match=r"line 6: duplicate.*line 2.*duplicates="):
        read_quotes(path)
    assert read_quotes(path, duplicates="last")["bid"].tolist() == [6.25, 1, 0.5, 5]
    assert len(read_quotes(path, duplicates="keep")) == 5
    with pytest.warns(PymodelsWarning, match="left out 4 rows"):
        assert len(read_quotes(save(pd.concat([CHAIN, CHAIN]).to_csv(index=False)))) == 4


def test_rival_prices_need_a_choice(save):
    path = save(CHAIN.rename(columns={"bid": "last", "ask": "settle"}).to_csv(index=False))
    with pytest.raises(InputError, match="column="):
        read_quotes(path)
    assert read_quotes(path, column="settle")["price"].tolist() == CHAIN["ask"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rate": [0.05, 5, 0.05, 0.05]}, "rate=5 means 500%"),
        ({"strike": [95, 0, 95, 105]}, "strike must be positive"),
        ({"bid": [6, -1, 0.5, 5]}, "bid is negative"),
        ({"ask": [6, "x", 0.5, 5]}, "'x'"),
        ({"type": ["call", "future", "put", "put"]}, "call or put, not 'future'"),
        ({"expiry": ["2024-04-19", "2024-02-16"] * 2}, "expiry 2024-02-16 is before"),
    ],
)
def test_bad_quotes_name_their_row(save, change, message):
    frame = CHAIN.assign(**change)
    with pytest.raises(InputError, match="line 3: .*" + message):
        read_quotes(save(frame.to_csv(index=False)))
    with pytest.raises(InputError, match="row 1: .*" + message):
        tidy_quotes(frame)


def test_quotes_in_memory_keep_their_rows_and_index():
    frame = CHAIN.assign(date="2024-03-01", type=["C", "Call", "p", "PUT"], strike=[95, 105] * 2, mine=1)
    frame = frame.rename(columns={"expiry": "Expiration"})[::-1]
    before = frame.copy()
    pd.testing.assert_frame_equal(tidy_quotes(frame), CHAIN.assign(mine=1)[::-1])
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(tidy_quotes(CHAIN.set_index("date")), CHAIN)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (CHAIN.drop(columns="ask"), "lack price"),
        (CHAIN[:0], "no quotes"),
        (CHAIN.assign(date="01/03/2024"), "must be a date"),
        (CHAIN.assign(underlying=0.1), "different units"),
        ("chain.csv", "read_quotes"),
    ],
)
def test_unusable_frames(frame, message):
    with pytest.raises(InputError, match=message):
        tidy_quotes(frame)


def test_quotes_in_memory_keep_their_instants():
    given = CHAIN.assign(date="2024-03-01 21:15-05:00", expiry="2024-04-19 08:00", settlement=2.5)
    quotes = tidy_quotes(given)
    pd.testing.assert_frame_equal(quotes[list(CHAIN)], CHAIN)
    assert quotes.iloc[0, 6:].to_dict() == {
        "time": pd.Timestamp("2024-03-01 21:15"),
        "timestamp": pd.Timestamp("2024-03-02 02:15Z"),
        "settlement": "08:00",
        "settlement_price": 2.5,
    }
    pd.testing.assert_frame_equal(tidy_quotes(quotes), quotes)


def test_an_arrow_table_serves_for_quotes_and_for_a_book():
    pd.testing.assert_frame_equal(tidy_quotes(pyarrow.table(CHAIN)), CHAIN)
    subject, market = pm.constant_volatility(0.3), pm.Market(100, date="2024-03-01")
    values = {pm.portfolio_risk(subject, book, market, 2).value for book in (CHAIN, pyarrow.table(CHAIN))}
    assert len(values) == 1


def test_a_large_file_takes_little_memory(save):
    strikes = np.arange(1, 201)
    days = [
        CHAIN[:1].merge(pd.Series(strikes, name="k"), "cross").assign(date=day)
        for day in pd.bdate_range("2023-01-02", periods=100)
    ]
    path = save(pd.concat(days).drop(columns="strike").to_csv(index=False))
    tracemalloc.start()
    try:
        read_quotes(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * path.stat().st_size
