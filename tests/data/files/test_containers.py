"""Workbooks, Parquet, archives and the size limits."""

import gzip
import io
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

from pymodels.data.files import source
from pymodels.data.history import read_history, read_returns
from pymodels.data.intraday import read_intraday
from pymodels.data.quotes import read_quotes
from pymodels.errors import InputError, LimitError, PymodelsWarning

# Three decimals would be ambiguous as text, but these are typed.
HISTORY = pd.DataFrame(
    {"close": [1.125, 1.135]}, index=pd.DatetimeIndex(["2024-01-02", "2024-01-03"], name="date").as_unit("ns")
)
TEXT = HISTORY.to_csv().encode()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(*contents):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(f"{number}.csv", content)
    return file.getvalue()


ROWS = [["Prices"], [], ["Date", "Close"], *map(list, HISTORY.itertuples())]


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT),
        zipped(TEXT),
        workbook(notes=[["Saved", 2024]], data=ROWS),
        workbook(data=[[line] for line in TEXT.decode().split()]),
        HISTORY.to_parquet(),
        HISTORY.rename_axis(None).astype("float32").to_parquet(),
        HISTORY.tz_localize("Asia/Tokyo").assign(name="x").to_parquet(),
    ],
    ids=["gzip", "zip", "xlsx", "csv-in-xlsx", "parquet", "float32", "zoned"],
)
def test_containers_are_told_by_content(save, content):
    pd.testing.assert_frame_equal(read_history(save(content)), HISTORY)


def test_parquet_keeps_instants():
    prices = HISTORY.set_axis(HISTORY.index + pd.Timedelta("9h1ns")).tz_localize("Asia/Tokyo")
    assert read_intraday(io.BytesIO(prices.to_parquet())).index.tolist() == prices.index.tolist()


def test_several_sheets_need_a_choice(save):
    path = save(workbook(one=ROWS[:-1], two=ROWS))
    for sheet in (None, "three"):
        with pytest.raises(InputError, match=r"sheet= one of.*'one', 'two'"):
            read_history(path, sheet=sheet)
    assert len(read_history(path, sheet="two")) == 2


def test_a_formula_error_is_not_a_silent_holiday(save):
    with pytest.warns(PymodelsWarning, match="B6"):
        read_history(save(workbook(data=[*ROWS, ["2024-01-04", "#DIV/0!"]])))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"<!DOCTYPE html><html>Too many requests", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        (gzip.compress(TEXT)[:-9], "damaged"),
        (workbook(data=ROWS)[:900], "damaged"),
        (HISTORY.to_parquet()[:-20], "cannot be read as Parquet"),
        (zipped(TEXT, TEXT), "archive of 2 files"),
    ],
    ids=range(7),
)
def test_what_is_no_table(save, content, message):
    with pytest.raises(InputError, match=message):
        read_history(save(content))


def test_what_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv", HISTORY):
        with pytest.raises(InputError, match="path"):
            read_history(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped, lambda text: workbook(a=[[text.decode()]])])
def test_size_limit_counts_unpacked_bytes(save, monkeypatch, pack):
    monkeypatch.setattr(source, "MAX_BYTES", 25_000)
    with pytest.raises(LimitError, match="limit"):
        read_history(save(pack(TEXT * 600)))


def test_cell_limit(save, monkeypatch):
    monkeypatch.setattr(source, "MAX_CELLS", 3)
    for content in (TEXT, HISTORY.to_parquet()):
        with pytest.raises(LimitError, match="cells"):
            read_history(save(content))


def test_one_far_cell_is_refused_before_it_is_allocated(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(LimitError, match="16,384 columns"):
        read_history(tmp_path / "far.xlsx")


@pytest.mark.parametrize("period", ["D", "M"])
def test_parquet_keeps_periods(period):
    days = pd.date_range("2021-03-01", periods=3, freq="MS", name="date")
    file = io.BytesIO(pd.DataFrame({"close": [7.0, 7.1, 7.2]}, days.to_period(period)).to_parquet())
    assert read_history(file).index.tolist() == days.tolist()


@pytest.mark.parametrize("epoch", ["1960-01-01", "1970-01-01"])
def test_early_day_numbers_must_fall_on_trading_days(save, epoch):
    def counted(days, since):
        return save("date,close\n" + "".join(f"{n},5\n" for n in (days - pd.Timestamp(since)).days))

    with pytest.raises(InputError, match="day numbers"):
        read_history(counted(pd.bdate_range("2021-03-01", periods=9), epoch))
    early = pd.bdate_range("1955-03-01", periods=9)
    assert read_history(counted(early, "1899-12-30")).index.tolist() == early.tolist()


@pytest.mark.parametrize(
    ("stored", "style"), [(0.007, "0.00%"), (0.007, "0.000 %"), (0.7, '0.0"%"'), (0.7, "0.0")]
)
def test_a_percentage_is_divided_once(tmp_path, stored, style):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    sheet["C3"], sheet["C4"], sheet["C5"] = "Return (%)", stored, -stored
    sheet["C4"].number_format = sheet["C5"].number_format = style
    book.save(tmp_path / "returns.xlsx")
    assert read_returns(tmp_path / "returns.xlsx").tolist() == pytest.approx([0.007, -0.007])


def test_a_formula_without_a_value_is_named_on_the_sheet_that_is_read(save):
    path = save(workbook(data=[*ROWS, ["2024-01-04", "=B5*2"]], sound=ROWS))
    with pytest.warns(PymodelsWarning, match="B6.*never calculated"):
        read_history(path, sheet="data")
    with warnings.catch_warnings(action="error"):
        read_history(path, sheet="sound")


def test_sheets_named_for_the_sides_are_one_chain(save):
    path = save(workbook(Puts=[["Strike", "Last"], [40, 1]], Calls=[["Strike", "Last"], [40, 3]]))
    given = {"date": "2024-03-01", "expiry": "2024-04-19"}
    assert read_quotes(path, **given).set_index("type")["price"].to_dict() == {"call": 3, "put": 1}
    assert read_quotes(path, sheet="puts", **given)["type"].tolist() == ["put"]
