import csv
import io
import os

import pandas as pd
import pytest

from pymodels.data.export import to_csv_text, write_atomic
from pymodels.errors import InputError


def cells(frame):
    return list(csv.reader(io.StringIO(to_csv_text(frame))))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_stay_text_in_cells_headers_and_index(text, dtype):
    frame = pd.DataFrame(
        {text: pd.array([text], dtype=dtype), "x": [-1.5]}, index=pd.Index([text], name=text)
    )
    assert cells(frame) == [["'" + text, "'" + text, "x"], ["'" + text, "'" + text, "-1.5"]]
    assert frame.iloc[0, 0] == text


def test_dates_are_written_and_row_numbers_are_not():
    frame = pd.DataFrame({"close": [0.1 + 0.2], "note": ["a\r=b"]})
    assert cells(frame) == [["close", "note"], ["0.30000000000000004", "a\n=b"]]
    assert cells(frame.set_axis(pd.DatetimeIndex(["2024-01-02"], name="date")))[1][0] == "2024-01-02"


def test_levels_of_an_index():
    frame = pd.DataFrame({"n": [1]}, index=pd.MultiIndex.from_tuples([("=a", 2)], names=["k", "d"]))
    assert cells(frame) == [["k", "d", "n"], ["'=a", "2", "1"]]


def test_write_makes_folders_and_replaces(tmp_path):
    path = tmp_path / "new" / "out.csv"
    write_atomic(path, b"old")
    write_atomic(path, "終値\n")
    assert path.read_bytes() == "終値\n".encode()
    assert list(path.parent.iterdir()) == [path]


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "out.csv"
    write_atomic(path, "old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_atomic(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
