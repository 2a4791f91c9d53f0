"""Workbooks, Parquet, archives and the size limits."""

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from pymodels.data.files import source
from pymodels.data.history import read_history
from pymodels.data.intraday import read_intraday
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
