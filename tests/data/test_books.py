import io

import numpy as np
import pandas as pd
import pytest

import pymodels as pm

WANTED = [
    ("put", 40.0, "2027-03-19", -700.0),
    ("call", 52.5, "2027-01-15", 200.0),
    ("stock", 0.0, "NaT", 150.0),
]
FILES = {
    "in columns": "type,strike,expiry,qty,multiplier\n"
    "P,40,2027-03-19,-7,100\nC,52.5,2027-01-15,2,100\nstock,,,150,\n",
    "in symbols": "Symbol,Position\nLOW   270319P00040000,-7\n-LOW270115C52.5,2\nLOW,150\nGrand Total,145\n",
    "month first": "Symbol,Quantity\nLOW 03/19/2027 40.00 P,(7)\n"
    "LOW 01/15/2027 52.50 C,2\nLOW,150\nCash,--\n",
    "sides": "Side;Put/Call;Strike;Expiry;Contracts;Contract size\nSell;Put;40;19.03.2027;7;100\n"
    "Buy;Call;52,5;15.01.2027;2;100\nBuy;Stock;;;150;1\n",
    "two types": "Type,Right,Strike,Expiry,Holding\nOption,Put,40,20270319,-700\n"
    "Option,Call,52.5,20270115,200\n"
    "Equity,NA,0,NA,150\n",
    "account types": "Symbol,Quantity,Type\nLOW270319P40,-7,Margin\nLOW270115C52.5,2,Cash\nLOW,150,Cash\n",
    "balances": "Account,Symbol,Description,Quantity,Value\nA,FUND**,Held in money market,,500\n"
    "A,LOW270319P40,,-7,1\nA,LOW270115C52.5,,2,1\nA,LOW,,150,1\nA,Pending Activity,,,5\n",
    "two assets": "Symbol,Quantity\nHD,5\nLOW270319P40,-7\nHD270319P40,1\nLOW270115C52.5,2\nLOW,150\n",
}


def read(text, **options):
    return pm.read_book(io.StringIO(text), **options)


@pytest.mark.parametrize("name", FILES)
def test_one_book_in_many_layouts(name):
    book = read(FILES[name], symbol="LOW")
    columns = book["type"], book["strike"].fillna(0), [str(x)[:10] for x in book["expiry"]], book["quantity"]
    assert list(zip(*columns, strict=True)) == WANTED


@pytest.mark.parametrize("name", ["in columns", "in symbols", "two types", "account types"])
@pytest.mark.parametrize("change", [lambda table: table, pd.DataFrame.convert_dtypes])
def test_a_table_means_what_its_file_does(name, change):
    process, market = pm.constant_volatility(0.3), pm.Market(45, 0.04, date="2026-12-01")
    table = change(pd.read_csv(io.StringIO(FILES[name])))
    assert np.array_equal(
        pm.greeks(process, table, market).value, pm.greeks(process, read(FILES[name]), market).value
    )


@pytest.mark.parametrize("first", ["stock,,,300", "underlying,,,300"])
def test_a_first_row_of_stock_is_no_header(first):
    assert read(f"type,strike,days,quantity\n{first}\nput,90,20,1\n")["quantity"].tolist() == [300, 1]


def test_a_ticker_that_spells_a_header_is_a_position():
    assert read("Symbol,Quantity\nOPEN,300\n")["type"].tolist() == ["stock"]


def test_an_index_option_is_european():
    book = read("Symbol,Quantity\nSPXW  270319P05000000,1\nSPX   270319P05000000,1\n")
    assert book["exercise"].tolist() == ["european"] * 2


def test_a_multiplier_is_never_guessed_in_silence():
    text = "Symbol,Quantity\nBTC-26MAR27-80000-C,2\n"
    with pytest.warns(pm.PymodelsWarning, match="multiplier"):
        assert read(text)["quantity"].tolist() == [2]
    assert read(text, multiplier=0.1)["quantity"].tolist() == [0.2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FILES["two assets"], "line 3: .*several assets.*'HD', 'LOW'"),
        ("Type,Strike,Days,Contracts\nput,100,63,-10\n", "line 2: .*multiplier"),
        ("Symbol,Quantity\nLOW1  270319P00040000,1\n", "line 2: .*multiplier"),
        ("Symbol,Quantity\nLOW270319P40,\nLOW,5\n", "line 2: .*no quantity"),
        ("Symbol,Strike,Quantity\nLOW270319P40,45,1\n", "line 2: .*another strike"),
        ("Symbol,SecType,Quantity\nLOW,STK,1\nLOW,FUT,1\n", "line 3: .*type"),
        ("type,strike,days,quantity\nput,90,20,1\n,,,300\n", "line 3: .*type"),
        ("type,strike,days,quantity,side\nput,90,20,-1,long\n", "line 2: .*negative"),
        ("type,strike,days,quantity,side\nput,90,20,1,short\nput,90,20,1,flat\n", "line 3: .*neither"),
        ("type,strike,expiry,quantity\nput,90,Mar 2027,1\n", "line 2: .*not a day"),
    ],
)
def test_a_doubtful_row_is_named(text, message):
    with pytest.raises(pm.InputError, match=message):
        read(text)
