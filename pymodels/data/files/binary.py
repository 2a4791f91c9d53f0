"""Excel workbooks and Parquet files to rows of cells."""

import contextlib
import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from typing import Any

from pymodels.data.files.delimited import Grid
from pymodels.data.files.numbers import exact_text
from pymodels.data.files.source import require_shape, require_size
from pymodels.errors import InputError, warn

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_MAGIC = b"PAR1"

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


def read_workbook(data: bytes, sheet: str | None, name: str) -> dict[str, Grid]:
    """The sheet asked for, or else all visible sheets that hold anything, by name."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reporting_damage(name, "an Excel workbook"):
        if data.startswith(b"PK"):
            _require_modest_sheets(data, name)
        is_1904 = _counts_from_1904(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [
            about.name
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        ]
        if sheet is not None:
            titles = [title for title in book.sheet_names if title.casefold() == str(sheet).casefold()]
            if not titles:
                raise InputError(f"{name} has no sheet {sheet!r}. Give sheet= one of {book.sheet_names}.")
        grids = {}
        for title in titles:
            page = book.get_sheet_by_name(title)
            if page.start is not None:
                rows = [tuple(map(_cell_text, row)) for row in page.to_python()]
                used = [number for number, row in enumerate(rows) if any(row)]
                lines = [page.start[0] + i + 1 for i in used]
                grids[title] = Grid([rows[i] for i in used], lines, counts_from_1904=is_1904)
        return grids


def _counts_from_1904(data: bytes) -> bool:
    """The parser applies a workbook's date system to cells formatted as dates, but not to bare numbers."""
    if not data.startswith(b"PK"):
        return _XLS_DATE_MODE_1904.search(data) is not None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        books = [archive.read(name) for name in archive.namelist() if name.lower().endswith("workbook.xml")]
    return any(re.search(rb"""date1904\s*=\s*["'](1|true)""", book) for book in books)


def _require_modest_sheets(data: bytes, name: str) -> None:
    """The parser allocates a sheet's whole rectangle, so one far cell could exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(sum(member.file_size for member in archive.infolist()), name)
        for member in archive.infolist():
            # Reading stops at the declared size, and fails if more was packed.
            with archive.open(member) as file:
                content = file.read(member.file_size + 1)
            if b"sheetData" not in content:
                continue
            if broken := re.search(
                rb'<c r="(\w+)"[^<>]* t="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>(?!#N/A)', content
            ):
                message = f"{name}: formula errors, first in cell {broken[1].decode()}, were read as empty."
                warn(message)
            rows, letters = 0, set()
            for match in _CELL_ADDRESS.finditer(content):
                rows = max(rows, int(match[2]))
                letters.add(match[1])
            require_shape(rows, max(map(_column_number, letters), default=0), name)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters.upper()[:-9:-1]))


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return exact_text(value)
    if isinstance(value, dt.datetime) and value.microsecond:
        # A spreadsheet's times are fractions of a day, a hair off the second they stand for.
        value += dt.timedelta(microseconds=round(value.microsecond, -3) - value.microsecond)
    return "" if value is None else str(value)


def read_parquet(data: bytes, name: str) -> Grid:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"{name} is Parquet, which needs: pip install 'pymodels-garch[parquet]'") from None
    with _reporting_damage(name, "Parquet"):
        parquet: Any = pyarrow.parquet
        about = parquet.read_metadata(io.BytesIO(data))
        require_shape(about.num_rows, about.num_columns, name)
        require_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), name)
        # Text stays a dictionary, so that one long value in every row is held once.
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=about.schema.names).read()
        header = [re.sub(r"__index_level_\d+__", "", title) for title in table.column_names]
        rows: list[Sequence[str]] = [header, *zip(*map(_column_text, table.columns), strict=True)]
        return Grid(rows, list(range(len(rows))))


def _column_text(column: Any) -> list[str]:
    import pyarrow

    if pyarrow.types.is_dictionary(column.type):
        cells: list[str] = []
        for chunk in column.chunks:
            words = _column_text(chunk.dictionary)
            cells += ["" if code is None else words[code] for code in chunk.indices.to_pylist()]
        return cells
    if pyarrow.types.is_decimal(column.type) or pyarrow.types.is_float32(column.type):
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    if pyarrow.types.is_timestamp(column.type):
        column = column.cast(pyarrow.string())
    return [_cell_text(value) for value in column.to_pylist()]
