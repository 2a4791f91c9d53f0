"""Whatever a file holds, a reader returns sound data or raises a PymodelsError.

Set PYMODELS_FUZZ to the number of mutations a sample for a longer run.
"""

import io
import os
import random
import re

import numpy as np
import pandas as pd
import pytest

from pymodels.data.history import read_history, read_returns
from pymodels.data.intraday import read_intraday
from pymodels.data.quotes import read_quotes
from pymodels.data.realized import realized_measures
from pymodels.errors import PymodelsError

pytestmark = pytest.mark.filterwarnings("error", "ignore::pymodels.errors.PymodelsWarning")

HISTORY = "date,close,rv5,Vol.\n2024-01-02,10.5,1e-4,1K\n2024-01-03,10.25,,2K\n2024-01-04,11,2e-4,3K\n"


def binary(write):
    file = io.BytesIO()
    write(pd.read_csv(io.StringIO(HISTORY), parse_dates=["date"]), file)
    return file.getvalue()


SAMPLES = {
    "history": HISTORY.encode(),
    "german": "K\nDatum;Schluss;Eröffnung\n13.03.2024;1.234,5;1.230\n14.03.2024;1.240;-\nSumme;1;2".encode(
        "cp1252"
    ),
    "multirow": b"Price,Close,Close\nTicker,A,B\nDate,,\n01/13/2024,1,1\n01/14/2024,2,2\n",
    "returns": b"return_pct,monday\n0.5,0\n-1.25,1\n0.75,0\n",
    "beside": b'X,Last: 100.5,Change: 1\n"Date: June 11, 2022, 8:47 PM EDT"\n'
    b"Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask\n"
    b"07/15/2022,X220715C00095000,6,7,95,X220715P00095000,1,2\n"
    b"07/15/2022,X220715C00105000,1,2,105,X220715P00105000,5,6\n",
    "research": b"date,exdate,cp_flag,strike_price,best_bid,best_offer,rate,exercise_style\n"
    b"20130814,20130921,C,95000,6,7,0.01,E\n20130814,20130921,C,105000,1,2,0.01,E\n",
    "symbols": b"date,symbol,last\n2022-06-10,X220715C00095000,6\n2022-06-10,X220715P00095000,0\n",
    "bars": b"time,open,close\n2024-03-13 09:30:00-04:00,10,11\n2024-03-13 09:31:00-04:00,11,10\n",
    "ticks": b"date,time,price\n20240313,093000,10\n20240313,093100,11\n20240313,093200,10\n",
    "xlsx": binary(pd.DataFrame.to_excel),
    "parquet": binary(pd.DataFrame.to_parquet),
}
PIECES = [
    *(bytes([byte]) for byte in b',;\t\n\r" .-:/%#0\0\xff\x81'),
    *b"1e999 1e308 1e-320 nan inf 9999-12-31 1700-01-01 24:00 45000 1709908200".split(),
    *b"time bid price symbol underlying Calls rv open put".split(),
    *b"date close strike type 99999999999999999999 sep=, X229999C00000000".split(),
    *(word.encode() for word in ("²", "٣", "令和", "\u2028", "終値")),
    b"",
]


def mutate(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        mark = rng.choice([rb"(\n)", rb"([,;\n])", rb"([,;\n])", rb"(\W)", rb"(?s)(.)"])
        parts = re.split(mark, data)
        here, there = (rng.randrange(0, len(parts), 2) for _ in range(2))
        action = rng.randrange(6)
        if action < 3:
            parts[here] = rng.choice([*PIECES, parts[there], rng.randbytes(1)])
        elif action == 3:
            del parts[here : here + rng.choice([1, 2, 2, 50])]
        elif action == 4:
            parts[here], parts[there] = parts[there], parts[here]
        else:
            parts = [parts[there] if part == parts[here] else part for part in parts]
        data = b"".join(parts)
    return data


def read_measures(file):
    return realized_measures(read_intraday(file), hours="09:30-16:00", timezone="America/New_York")


def read_every_way(data):
    """The number of readers that accept the data."""
    accepted = 0
    for read, column in (
        (read_history, "close"),
        (read_quotes, "strike"),
        (read_measures, "close"),
        (read_returns, None),
    ):
        try:
            result = read(io.BytesIO(data))
        except PymodelsError:
            continue
        values = np.log(result[column]) if column else result
        assert len(values), data
        assert np.isfinite(values).all(), data
        assert result.index.is_monotonic_increasing, data
        assert result.index.is_unique, data
        accepted += 1
    return accepted


@pytest.mark.parametrize(
    "data",
    [
        b"time,close\n1700-01-01 10:00,1\n2200-01-01 10:00,2",  # the gap overflows 64 bits of nanoseconds
        b"date,close\n" + b"1" * 5000 + b",1\n2024-01-02,1",
        b'sep="\na"b\n1"2',
        b"\xd0\xcf\x11\xe0" + bytes(600),
    ],
    ids=range(4),
)
def test_extremes_are_no_intraday_prices(data):
    with pytest.raises(PymodelsError):
        read_measures(io.BytesIO(data))


@pytest.mark.parametrize("name", SAMPLES)
def test_mutations(name):
    assert read_every_way(SAMPLES[name])
    rng = random.Random(name)
    for _ in range(int(os.environ.get("PYMODELS_FUZZ", 25))):
        read_every_way(mutate(SAMPLES[name], rng))
