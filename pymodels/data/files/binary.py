"""Excel workbooks and Parquet files to rows of cells."""

import contextlib
import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from pymodels.data.files.delimited import CellGrid
from pymodels.data.files.numbers import exact_text
from pymodels.data.files.source import require_shape, require_size
from pymodels.errors import InputError, keyword, warn

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_MAGIC = b"PAR1"

_CELL = re.compile(rb"<(?:\w+:)?c\s([^<>]*)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
_ATTRIBUTE = re.compile(rb"""(\w+)\s*=\s*["']([^"']*)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]*)")
#: Those that every workbook has without listing them.
_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}
_CELL_ADDRESS = re.compile(rb"""\br\s*=\s*["']([A-Za-z]+)([0-9]+)["']""")
# The record of the date system, and the start of the next, which says how precisely to calculate.
_XLS_DATE_MODE_1904 = re.compile(rb"\x22\x00\x02\x00\x01\x00\x0e\x00\x02\x00")


@contextlib.contextmanager
def _reporting_damage(name: str, kind: str) -> Iterator[None]:
    """Native parsers raise many types on a damaged file, and a Rust panic is not even an Exception."""
    try:
        yield
    except (InputError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"{name} cannot be read as {kind} ({error}). Save it again, without a password, or as CSV."
        ) from error


def read_workbook(data: bytes, sheet: str | None, name: str) -> dict[str, CellGrid]:
    """The sheet asked for, or else all visible sheets that hold anything, by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reporting_damage(name, "an Excel workbook"):
        parts = _parts_of(data, name) if data.startswith(b"PK") else {}
        # The parser applies a workbook's date system to cells formatted as dates, but not to bare numbers.
        is_1904 = bool(
            re.search(rb"""date1904\s*=\s*["'](1|true)""", _part(parts, "workbook.xml"))
            if parts
            else _XLS_DATE_MODE_1904.search(data)
        )
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            about.name
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
        if sheet is not None:
            titles = [title for title in book.sheet_names if title.casefold() == str(sheet).casefold()]
            if not titles:
                raise InputError(
                    f"{name} has no sheet {sheet!r}. Give {keyword('sheet')} one of {book.sheet_names}."
                )
        grids = {}
        for title in titles:
            page = book.get_sheet_by_name(title)
            rows, (top, left) = page.to_python(), page.start or (0, 0)
            for row, column in _percent_cells(parts, title, name) if parts else ():
                if isinstance(value := rows[row - top][column - left], int | float):
                    rows[row - top][column - left] = exact_text(float(Decimal(repr(value)) * 100)) + "%"
            texts = [tuple(map(cell_text, row)) for row in rows]
            if lines := [line for line, row in enumerate(texts, top + 1) if any(row)]:
                grids[title] = CellGrid(list(filter(any, texts)), lines, counts_from_1904=is_1904)
        return grids


def _parts_of(data: bytes, name: str) -> dict[str, bytes]:
    """The files within an xlsx, whose sheets are within the limits.

    The parser allocates a sheet's whole rectangle, so one far cell could exhaust the memory.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), name)
        # Reading stops at the declared size, and fails if more was packed.
        parts = {one.filename: archive.open(one).read(one.file_size + 1) for one in archive.infolist()}
    for content in parts.values():
        rows = columns = 0
        for match in _CELL_ADDRESS.finditer(content) if b"sheetData" in content else ():
            rows, columns = max(rows, int(match[2])), max(columns, _column_number(match[1]))
        require_shape(rows, columns, name)
    return parts


def _part(parts: dict[str, bytes], ending: str) -> bytes:
    return next((part for path, part in parts.items() if path.lower().endswith(ending.lower())), b"<none/>")


def _percent_cells(parts: dict[str, bytes], title: str, name: str) -> Iterator[tuple[int, int]]:
    """The row and column of each cell of a sheet that shows a percentage, which the parser does not tell.

    Nor does it tell of formulas that have no value, so they get their warning here.
    """

    def elements(ending: str, path: str) -> list[dict[str, str]]:
        found = ElementTree.fromstring(_part(parts, ending)).iterfind(path)
        return [{key.rpartition("}")[2]: value for key, value in one.items()} for one in found]

    links = {one["Id"]: one["Target"] for one in elements("workbook.xml.rels", "*")}
    paths = {one["name"]: links[one["id"]] for one in elements("workbook.xml", "{*}sheets/*")}
    formats = {one["numFmtId"]: one["formatCode"] for one in elements("styles.xml", "{*}numFmts/*")}
    formats = _PERCENT_FORMATS | formats
    codes = [formats.get(one.get("numFmtId", ""), "") for one in elements("styles.xml", "{*}cellXfs/*")]
    # A sign in quotes or after a backslash is only printed, and scales nothing.
    styles = {b"%d" % k for k, code in enumerate(codes) if "%" in re.sub(r'"[^"]*"|[\\_*].', "", code)}
    # Some scripts store 0 for every formula, and ask the spreadsheet to calculate when it opens the file.
    unset = (b"", b"0") if b"fullCalcOnLoad" in _part(parts, "workbook.xml") else (b"",)
    lost = []
    for match in _CELL.finditer(_part(parts, paths[title].lstrip("/."))):
        about, value = dict(_ATTRIBUTE.findall(match[1])), b"".join(_VALUE.findall(match[2]))
        is_unset = value in unset and about.get(b"t") != b"str" and _FORMULA.search(match[2])
        if is_unset or (about.get(b"t") == b"e" and value != b"#N/A"):
            lost.append(about.get(b"r", b"?").decode())
        elif value and about.get(b"s") in styles and (address := _CELL_ADDRESS.search(match[1])):
            yield int(address[2]) - 1, _column_number(address[1]) - 1
    if lost:
        warn(
            f"{name}, sheet {title!r}: {len(lost)} formulas, first in cell {lost[0]}, have an error or were "
            "never calculated, so their values are missing. Correct and save them in a spreadsheet."
        )


@lru_cache(maxsize=1024)
def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def cell_text(value: Any) -> str:
    if isinstance(value, float):
        return exact_text(value)
    if isinstance(value, dt.datetime) and value.microsecond:
        # A spreadsheet's times are fractions of a day, a hair off the second they stand for.
        value += dt.timedelta(microseconds=round(value.microsecond, -3) - value.microsecond)
    return "" if value is None else str(value)


def read_parquet(data: bytes, name: str) -> CellGrid:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{name} is Parquet, which needs: pip install 'pymodels-garch[parquet]'") from None
    with _reporting_damage(name, "Parquet"):
        parquet: Any = pyarrow.parquet
        # Arrow takes periods for bare counts until pandas has handed it one.
        pyarrow.array(pd.PeriodIndex([], freq="D"))
        about = parquet.read_metadata(io.BytesIO(data))
        require_shape(about.num_rows, about.num_columns, name)
        require_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), name)
        # Text stays a dictionary, so that one long value in every row is held once.
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=about.schema.names).read()
        header = [re.sub(r"__index_level_\d+__", "", title) for title in table.column_names]
        rows: list[Sequence[str]] = [header, *zip(*map(_column_text, table.columns), strict=True)]
        return CellGrid(rows, list(range(len(rows))))


def _column_text(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        cells: list[str] = []
        for chunk in column.chunks:
            words = _column_text(chunk.dictionary)
            cells += ["" if code is None else words[code] for code in chunk.indices.to_pylist()]
        return cells
    if getattr(column.type, "extension_name", None) == "pandas.period":
        column = pyarrow.array(column.to_pandas().dt.start_time)
    if pyarrow.types.is_decimal(column.type) or pyarrow.types.is_float32(column.type):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    if pyarrow.types.is_timestamp(column.type):
        column = column.cast(pyarrow.string())
    return [cell_text(value) for value in column.to_pylist()]
