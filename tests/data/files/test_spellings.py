"""One small history, written in every way that people and programs write it."""

import datetime as dt
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymodels.data.history import read_history
from pymodels.errors import InputError, PymodelsWarning

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.to_datetime(["2024-03-12", "2024-03-13", "2024-03-14"])
CLOSES = [1234.5, 1240.25, 1229.0]
ROWS = "2024-03-12,1234.5\n2024-03-13,1240.25\n2024-03-14,1229\n"


def assert_is_the_history(path, **options):
    history = read_history(path, **options)
    assert history.index.tolist() == DAYS.tolist()
    assert history["close"].tolist() == CLOSES


@pytest.mark.parametrize(
    "pattern",
    [
        *(
            "%Y/%m/%d",
            "%Y.%m.%d",
            "%Y%m%d",
            "%Y%m%d.0",
            "%d.%m.%Y",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "3/%d/24",
            "%d.%m.%y",
        ),
        *("%y/%m/%d", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%A, %B %dth %Y", "%d. März %Y", "%d marca %Y r."),
        *("mar. %d mars %Y", "%d de marzo de %Y", "%Y年3月%d日", "%Y/%m/%d(火)", "令和6年3月%d日", "R6.3.%d"),
        *(
            "%Y년 3월 %d일",
            "%Y-%m-%dT00:00:00+09:00",
            "%Y-%m-%d 16:00:00.000",
            "%m/%d/%Y 4:00 PM",
            "'%Y-%m-%d",
        ),
        "%d%m%Y",
    ],
)
def test_dates(save, pattern):
    rows = [f"{day.strftime(pattern)};{close}" for day, close in zip(DAYS, CLOSES, strict=True)]
    assert_is_the_history(save("\n".join(["date;close", *rows])))


@pytest.mark.parametrize(("first", "step"), [(45363, 1), (1710201600, 86400), (1710201600000, 86400000)])
def test_serial_dates(save, first, step):
    rows = [f"{first + n * step},{close}" for n, close in enumerate(CLOSES)]
    assert_is_the_history(save("\n".join(["date,close", *rows])))


@pytest.mark.parametrize(
    "cells",
    [
        "1,234.5|1,240.25|1,229",
        "1.234,5|1.240,25|1.229",
        "1 234,5|1\xa0240,25|1\u202f229",
        "1'234.5|1\u2019240.25|1'229",
        "$1,234.50|$ 1,240.25|US$1,229.00",
        "1.234,50 €|1240,25 zł|1229 EUR",
        "1.2345E+03|1,24025e3|+1229",
        "\uff11\uff12\uff13\uff14.5円|¥1240.25|'1229",
    ],
)
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_numbers_and_separators(save, cells, separator):
    rows = [f'{day.date()}{separator}"{cell}"' for day, cell in zip(DAYS, cells.split("|"), strict=True)]
    assert_is_the_history(save("\r\n".join([f"date{separator}close", *rows])))


def test_a_named_month_is_followed_by_the_year_unless_told(save):
    path = save("date,close\n15-Jan-24,1")
    assert read_history(path).index[0] == pd.Timestamp("2024-01-15")
    assert read_history(path, date_order="ymd").index[0] == pd.Timestamp("2015-01-24")


def test_another_column_proves_the_decimal_mark(save):
    assert read_history(save("Datum;Schluss;Hoch\n2024-01-02;16.769;16.963,47"))["close"].iloc[0] == 16769


@pytest.mark.parametrize(
    ("header", "encoding"),
    [
        *(
            ("Date,Clôture", code)
            for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")
        ),
        *(("Data,Zamknięcie", code) for code in ("cp1250", "iso8859_2", "cp852")),
        *(("日付,終値", code) for code in ("cp932", "euc_jp", "utf-16-le")),
        ("日期,收盘价", "gbk"),
        ("日期,收盤價", "cp950"),
        ("날짜,종가", "cp949"),
        ("Дата,Закрытие", "cp1251"),
    ],
)
def test_encodings_and_languages(save, header, encoding):
    # The third column leaves the header as the only clue to the close.
    assert_is_the_history(save(f"{header},x\n" + ROWS.replace("\n", ",7\n"), encoding))


def test_an_uncertain_code_page_warns_until_it_is_given(save):
    path = save("Société\ndate,close\n" + ROWS, "cp1252")
    with pytest.warns(PymodelsWarning, match="line 1.*encoding="):
        assert_is_the_history(path)
    assert_is_the_history(path, encoding="latin-1")
    for encoding in ("utf-8", "klingon"):
        with pytest.raises(InputError, match="encoding="):
            read_history(path, encoding=encoding)


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ",SPX\n" + ROWS,
        "Date,7203\n" + ROWS,
        "<DATE>,<CLOSE>\r" + ROWS.replace("\n", "\r"),
        "# date,SPY.Close\n" + ROWS,
        "Prices\nSymbol,SPX\nExported,2024-03-15\n\nDATE,SP500\n,USD\n"
        + ROWS
        + "\nTotal,3703.75\nSource: us, all, 2024",
        "sep=;\ndate;Close (USD);\n" + ROWS.replace(",", ";").replace("\n", ";\n;;\n"),
        "date,close\n2024-03-11,.\n" + ROWS + "# again\ndate,close\n" + ROWS + "2024-03-15,null\n2024-03-12,",
        "date,close\n" + "\n".join(reversed(ROWS.split())),
        "date     close\n" + ROWS.replace(",", "   "),
        "close,x\n" + ROWS.replace("\n", ",7\n"),
        '"date","x"\n' + "".join(f'"{n}",{row}\n' for n, row in enumerate(ROWS.split(), 1)),
        ",date,x\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.split())),
        "Ticker,A,A\nPrice,Close,Open\nDate,,\n" + ROWS.replace("\n", ",7\n"),
    ],
)
def test_layouts(save, text):
    assert_is_the_history(save(text))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    start=st.dates(dt.date(1960, 1, 1), dt.date(2040, 1, 1)),
    count=st.integers(1, 40),
    level=st.floats(0.5, 1e6),
    places=st.integers(0, 4),
    pattern=st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y-%m-%d"]),
    marks=st.sampled_from([(",", "."), (".", ","), ("", ","), (" ", ","), ("", ".")]),
)
def test_a_file_is_read_rightly_or_refused_as_ambiguous(start, count, level, places, pattern, marks):
    days = pd.bdate_range(start, periods=count)
    closes = [float(f"{close:.{places}f}") for close in (level + 1) * np.linspace(1, 1.1, count)]
    swap = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [
        f"{d.strftime(pattern)};{f'{c:,.{places}f}'.translate(swap)}"
        for d, c in zip(days, closes, strict=True)
    ]
    text, order = "\n".join(["date;close", *rows]), pattern[1::3].lower()
    settled = read_history(io.StringIO(text), date_order=order, decimal=marks[1])
    assert (settled.index.tolist(), settled["close"].tolist()) == (days.tolist(), closes)
    try:
        outcome = read_history(io.StringIO(text))
    except InputError as error:
        outcome = str(error)
    assert (
        ("date_order=" in outcome or "decimal=" in outcome)
        if isinstance(outcome, str)
        else outcome.equals(settled)
    )
