import json

import numpy as np
import pandas as pd
import pytest

from pymodels.data.history import read_history, read_returns
from pymodels.errors import InputError, PymodelsWarning
from tests.shared import shared_file

pytestmark = pytest.mark.filterwarnings("error")


def test_downloads():
    for name, expected in json.loads(shared_file("downloads/expected.json").read_text())["histories"].items():
        history = read_history(shared_file(f"downloads/{name}"))
        first, last = history.index[[0, -1]].strftime("%Y-%m-%d")
        assert {
            "rows": len(history),
            "first": first,
            "last": last,
            "last_close": history["close"].iloc[-1],
        } == expected


@pytest.mark.parametrize("name", ["sp500_realized", "nikkei225_realized", "vix_daily", "wig20_daily"])
def test_tidy_files_equal_what_pandas_reads(name):
    path = shared_file(f"data/{name}.csv")
    expected = pd.read_csv(path, index_col="date", parse_dates=True)
    expected = expected.rename(columns={"rv5": "rv"}).set_axis(expected.index.as_unit("ns"))
    pd.testing.assert_frame_equal(read_history(path), expected, rtol=1e-12, atol=0)


def test_further_numeric_columns_are_kept_under_plain_names(save):
    text = "Date,Close,RV5,Vol.,VIX Level,Note\n2024-01-02,10,,1.5M,13,a\n2024-01-03,11,1e-4,2K,14,b\n"
    history = read_history(save(text))
    assert history.fillna(-1).to_dict("list") == {
        "close": [10, 11],
        "rv": [-1, 1e-4],
        "volume": [1.5e6, 2e3],
        "vix_level": [13, 14],
    }
    assert history.index.name == "date"


@pytest.mark.parametrize(
    ("text", "message", "option", "close"),
    [
        (
            "Date,Close,Adj Close\n2024-01-02,2,1",
            "line 2: the close may be.*column=",
            {"column": "adj close"},
            1,
        ),
        ("Date,A,B\n2024-01-02,2,1", "column=", {"column": "B"}, 1),
        ("2024-01-02,2,1\n2024-01-03,2,1", "column=", {"column": "column 3"}, 1),
        (
            "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-02,2,1",
            "'Close A', 'Close B'",
            {"column": "Close B"},
            1,
        ),
        ("date,close\n2024-01-02,2\n2024-01-02,3", "line 3.*line 2.*duplicates=", {"duplicates": "last"}, 3),
        ("date,close\n2024-01-02,2\n2024-01-02,3", "duplicates=", {"duplicates": "first"}, 2),
        ("date,close,rv10,rv15\n2024-01-02,2,1e-4,2e-4", "rv_column=", {"rv_column": "rv15"}, 2),
        (
            "from,to,close\n2024-01-02,2024-01-03,2",
            'columns={"date": "from"}',
            {"columns": {"date": "from"}},
            2,
        ),
        ("from,to,close\n2024-01-02,2024-01-03,2", "columns of dates", {"date_column": "to"}, 2),
        ("date;close\n2024-01-02;1,234", "line 2.*1234 or 1.234.*decimal=", {"decimal": ","}, 1.234),
        ("date;close\n2024-01-02;1.234", "decimal=", {"decimal": ","}, 1234),
        ("date,close\n01/02/2024,2", 'line 2.*date_order="dmy" for 2024-02-01', {"date_order": "mdy"}, 2),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(save, text, message, option, close):
    with pytest.raises(InputError, match=message):
        read_history(save(text))
    assert read_history(save(text), **option)["close"].iloc[0] == close


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2024-01-02,1\n2024-01-03,0", r"positive.*2024-01-03.*line 3"),
        ("2024-01-02,1\n2024-01-03,oops\n2024-01-04,1", "line 3: 'oops'"),
        ("2024-01-02,1\n2024-02-30,1\n2024-03-04,1", "line 3: '2024-02-30' is not a date"),
        ("2024-01-02,1\n31 Febuary 2024,1", "line 3"),
        ("2024-01-02,1\n,1\n2024-01-04,1", "line 3: nothing in column 'date'"),
        ("2024-01-02,4,742.83\n2024-01-03,4,704.81", "line 2: more cells"),
        ('2024-01-02,1\n2024-01-03,"1\n2024-01-04,1\n2024-01-05,1', "line 3.*quote"),
        ("2024-01-02,1\n2024-01-03;1\n2024-01-04,1\n2024-01-05,1", "line 3"),
        ("13/01/2024,1\n01/14/2024,1", "line 3.*order that '13/01/2024' on line 2"),
        ('2024-01-02,1.5\n2024-01-03,"1,5"', "mixes decimal points and commas"),
        ("2024-01-02,1.5%\n2024-01-03,0.5%", "returns, not prices"),
        ("\n".join(f"2024-01-1{d},{(-1) ** d / 100}" for d in range(8)), "look like returns"),
        ("\n".join(f"2024-01-02 10:0{m},{m + 1}" for m in range(8)), "read_intraday"),
        ("2024-01-02,1\nclose,date\n1,2024-01-03\n2024-01-04,1", "line 3: a second header"),
        ("", "no rows"),
    ],
)
def test_bad_rows_are_errors_with_their_line(save, rows, message):
    with pytest.raises(InputError, match=message):
        read_history(save("date,close\n" + rows))


def test_several_assets_are_never_mixed(save):
    with pytest.raises(InputError, match="several assets"):
        read_history(save("date,symbol,close\n2024-01-02,A,1\n2024-01-02,B,2"), duplicates="last")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,close\n2024-01-02,100\n2024-01-03,101\n2024-01-04,50", "2024-01-04.*line 4.*split"),
        ("date,close,rv\n2024-01-02,100,1e-4\n2024-01-03,101,0\n2024-01-04,99,", "zero.*line 3"),
        ("date,close\n2024-01-07 11:00Z,10\n2024-01-08 11:00Z,10\n2024-01-14 11:00Z,10", "a day early"),
    ],
)
def test_doubts_are_warnings(save, text, message):
    with pytest.warns(PymodelsWarning, match=message):
        assert len(read_history(save(text))) == 3


@pytest.mark.parametrize("name", ["dem_gbp_returns", "nikkei_laurent_returns"])
def test_published_returns(name):
    path = shared_file(f"data/{name}.csv")
    np.testing.assert_allclose(read_returns(path), pd.read_csv(path)["return_pct"] / 100, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0.015\n-0.005\n0.0025", {}),
        ("Rendite\n0,015\n-0,005\n0,0025", {}),
        ("0,015\n-0,005\n0,0025", {}),
        ("return (%)\n1.5\n-0.5\n0.25", {}),
        ("x,y\n1.5%,1\n-0.5%,1\n0.25%,1", {"column": "x", "percent": True}),
        (",x\n0,\n1,1.5\n2,-0.5\n3,0.25", {"percent": True}),
        (
            "date,x,log return\n20240104,1,.0025\n20240103,1,-.005\n20240102,1,.015\n20240101,1,",
            {},
        ),
    ],
)
def test_returns_come_out_as_decimals_in_order(save, text, options):
    assert read_returns(save(text), **options).tolist() == pytest.approx([0.015, -0.005, 0.0025])


def test_undeclared_percent_is_refused(save):
    with pytest.raises(InputError, match="percent=True"):
        read_returns(save("r\n" + "1.5\n-0.5\n" * 5))
