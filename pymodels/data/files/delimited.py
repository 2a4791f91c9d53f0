"""Delimited text to rows of cells."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from pymodels.data.files.dates import is_date, split_stamp
from pymodels.data.files.numbers import is_number
from pymodels.data.files.source import require_shape
from pymodels.data.files.vocabulary import role_of
from pymodels.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|", " ")
_NO_SEPARATOR = "\x1f"
_SAMPLE_LINES = 150


class CellGrid(NamedTuple):
    """Rows of text cells, and the line on which each starts."""

    rows: list[Sequence[str]]
    lines: list[int]
    separator: str | None = None
    counts_from_1904: bool = False  # a workbook's choice for its day numbers


def split_text(text: str, name: str) -> CellGrid:
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0\n")
    if re.match(r"\s*(<[!?]|<html|<table|<head|\{\s*\"|\[\s*[\[{])", text[:1000], re.IGNORECASE):
        raise InputError(
            f"{name} is a web page, XML or JSON, not a table; a failed download often is. Save it as CSV."
        )
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}, line {line}: binary data where text should be. Save it as CSV.")
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        separator = _find_separator(text)
    count = text.count("\n") + 1
    require_shape(count, 1 + (text.count(separator) // count if separator != " " else 0), name)
    rows: list[Sequence[str]] = []
    lines: list[int] = []
    done = 0
    # Most cells repeat others, and each text is held once.
    held: dict[str, str] = {}
    try:
        for row, last in _parse((line[0] for line in re.finditer(".*\n|.+", text)), separator):
            if last > done + 1 and any(_holds_records(cell, separator) for cell in row):
                raise csv.Error("a quote is never closed")
            if any(row):
                # Tuples of text leave the garbage collector's care, which keeps large files linear.
                rows.append(tuple(map(held.setdefault, row, row)))
                lines.append(done + 1)
            done = last
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(f"{name}, line {done + 1}: {error}. Mend the quotes on that line.") from None
    return CellGrid(rows, lines, separator)


def _parse(lines: Iterable[str], separator: str) -> Iterator[tuple[Sequence[str], int]]:
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return ((row, reader.line_num) for row in reader)


def _holds_records(cell: str, separator: str) -> bool:
    """Whether a cell of several lines has swallowed rows of data."""
    lines = cell.split("\n", 3)[1:3]
    firsts = [[part.strip('" ') for part in line.split(separator, 30)[:30]] for line in lines]
    return any(sum(map(_is_value, parts)) >= min(2, len(parts)) for parts in firsts)


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or (":" in cell and not split_stamp(cell)[0])


def _find_separator(text: str) -> str:
    """The separator that yields a known header, or else puts the most characters into numbers and dates."""
    sample = [
        line[:2000] for line in itertools.islice(filter(None, text[: 2**17].split("\n")), _SAMPLE_LINES)
    ]
    # In a file of one column, "0,125" is one number.
    marked = [line for line in sample if any(mark in line for mark in _SEPARATORS[:-1])]
    if all(is_number(line) and not is_date(line.split(",")[0]) for line in marked) and not any(
        len(line.split()) > 1 and all(map(_is_value, line.split())) and not is_number(line) for line in sample
    ):
        return _NO_SEPARATOR

    def score(separator: str) -> tuple[bool, float]:
        try:
            rows = [row for line in sample for row, _ in _parse([line], separator) if len(row) > 1]
        except csv.Error:
            return False, -1
        size = sum(len(cell.replace(" ", "")) for row in rows for cell in row if _is_value(cell.strip()))
        if separator == " ":
            # Spaces also occur within dates and numbers, so they must win clearly.
            return False, 0.7 * size
        full = [row for row in rows if len(row) == len(rows[len(rows) // 2])]
        # One known header is enough where every line has as many cells.
        is_headed = any(sum(map(bool, map(role_of, row))) > (len(full) < len(sample)) for row in full[:3])
        return is_headed and 2 * len(full) > len(sample), size

    return max([mark for mark in _SEPARATORS if any(mark in line for line in sample)], key=score)
