"""The spellings of one date and one time of day."""

import datetime as dt
import itertools
import re
from collections.abc import Sequence
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from pymodels.data.files.numbers import unwrap
from pymodels.data.files.vocabulary import fold, month_of

ORDERS = ("dmy", "mdy", "ymd")
ISO_DATE = re.compile(r"(19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}")

_UTC_OFFSETS = {"z": 0, "utc": 0, "gmt": 0, "bst": 60, "cet": 60, "mez": 60, "cest": 120, "mesz": 120}
_UTC_OFFSETS |= {"edt": -240, "est": -300, "cdt": -300, "pdt": -420, "pst": -480}
_UTC_OFFSETS |= {"hkt": 480, "sgt": 480, "jst": 540, "kst": 540}
_CLOCK = re.compile(
    r"(?<![\d:])\d{1,2}:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?: ?[AaPp]\.?[Mm]\b\.?)?"
    r"(?: ?(?:[A-Z]{1,3}T|UTC|Z|MES?Z|Uhr)\b)?(?: ?[+-]\d\d?(?::?\d\d)?(?!\d))?"
    r"|(?<![\d:.])\d{1,2} ?[AP]M\b(?: ?[A-Z]{1,3}T\b)?"
    r"|(?<=^\d{8}[ T])\d{4}(?:\d\d)?Z?$"
)
_CLOCK_PARTS = re.compile(
    r"(\d\d?)(?::?(\d\d)|(?= ?[ap]m))(?::?(\d\d)(?:[.,](\d+))?)?"
    r" ?(?:([ap])\.?m\b\.?)? ?([a-z]*) ?(?:([+-])(\d\d?):?(\d\d)?)?"
)
# 20240131 after a spreadsheet has formatted it as a number.
_COMPACT_AS_NUMBER = re.compile(r"(19|20)([,. ]?)[0-9]{3}\2[0-9]{3}([.,]0+)?")
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?(?:Z|[+-]\d\d:\d\d)?)?")
_ERAS = {"令和": 2018, "r": 2018, "平成": 1988, "h": 1988, "昭和": 1925, "s": 1925}
_ERA = re.compile(r"(令和|平成|昭和|[rhs]) ?(\d{1,2}|元)(?=[年./])")
_WEEKDAY_NAMES = (
    "monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch donnerstag freitag "
    "samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes martes miercoles jueves "
    "viernes poniedzialek wtorek sroda czwartek piatek pt"
)
_FILLERS = {"t", "st", "nd", "rd", "th", "er", "de", "of", "at", "r", "w", "m", "q", "\u0433", *"년월일"}
_FILLERS |= {name[:size] for name in _WEEKDAY_NAMES.split() for size in range(2, 13)}
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_EXCEL_1904_EPOCH = dt.datetime(1904, 1, 1)
_UNIX_EPOCH = dt.datetime(1970, 1, 1)
_FIRST_YEAR, _LAST_YEAR = 1700, 2200


class TimeOfDay(NamedTuple):
    nanoseconds: int
    utc_offset: int | None  # in minutes


def split_stamp(cell: str) -> tuple[str, str]:
    """The date and the time of day in a cell, as text; the time may be empty."""
    if _ISO_STAMP.fullmatch(cell):
        return cell[:10], cell[11:]
    match = _CLOCK.search(cell)
    return (cell[: match.start()] + cell[match.end() :], match[0]) if match else (cell, "")


def is_date(cell: str) -> bool:
    return len(cell) < 80 and bool(read_date(split_stamp(cell)[0]))


def is_stamp(cell: str) -> bool:
    """Whether a cell is a date, or a number that stands for one."""
    return is_date(serial_as_text(cell))


def serial_as_text(cell: str, *, from_1904: bool = False) -> str:
    """An Excel day number or a Unix time in ISO spelling; any other cell as it is."""
    if not cell[:5].isdigit():
        return cell
    if re.fullmatch(r"[1-7][0-9]{4}([.,][0-9]+(e0)?)?", cell):
        seconds = round(float(cell.replace(",", ".")) * 86400)
        return str((_EXCEL_1904_EPOCH if from_1904 else _EXCEL_EPOCH) + dt.timedelta(seconds=seconds))
    if match := re.fullmatch(r"([3-9][0-9]{8}|[12][0-9]{9})((?:[0-9]{3})*|\.[0-9]+(?:e0)?)", cell):
        fraction = match[2].removesuffix("e0").lstrip(".")[:9]
        # Twelve or fourteen digits that start like a year are a date and a time run together.
        if len(cell) != 12 or "." in cell:
            return f"{_UNIX_EPOCH + dt.timedelta(seconds=int(match[1]))}.{fraction or 0}Z"
    if re.fullmatch(r"(19|20)[0-9]{10}([0-9]{2})?", cell):
        return f"{cell[:8]} {cell[8:]}"
    return cell


def unix_unit(cells: Sequence[str]) -> int | None:
    """Ticks a second, if these numbers are Unix times that are too short or too early to be told singly."""
    if all(map(is_stamp, cells)):
        return None
    values = sorted({Decimal(cell) for cell in cells})
    largest = max(map(abs, values))
    # Around 1970 only the steps show the unit.
    steps = [later - earlier for earlier, later in itertools.pairwise(values)]
    closest = min(steps, default=0) if values[0] <= 0 <= values[-1] else 0
    for unit in (1, 10**3, 10**6, 10**9):
        if largest < 4 * 10**9 * unit and closest <= 500 * 86400 * unit:
            # Mistyped dates such as 20240230 do not all fall on whole minutes, and 150000 is a time of day.
            on_minutes = len(values) > 2 and all(value % (60 * unit) == 0 for value in values)
            return unit if largest >= 10**11 or (on_minutes and largest > 240_000) else None
    return None


def unix_as_text(cell: str, unit: int) -> str:
    microseconds = int(Decimal(cell) * 10**6 / unit)
    try:
        return f"{_UNIX_EPOCH + dt.timedelta(microseconds=microseconds)}Z"
    except OverflowError:
        return cell


@lru_cache(maxsize=4096)
def read_clock(text: str) -> TimeOfDay | None:
    match = _CLOCK_PARTS.fullmatch(text.lower())
    if not match:
        return None if text else TimeOfDay(0, None)
    hour, minute, second = (int(part or 0) for part in match.group(1, 2, 3))
    fraction, half, zone, sign = match.group(4, 5, 6, 7)
    if half:
        hour = hour % 12 + (12 if half == "p" else 0) if hour <= 12 else 99
    offset = _UTC_OFFSETS.get(zone)
    if sign:
        offset = int(sign + "1") * (60 * int(match[8]) + int(match[9] or 0))
    seconds = 3600 * hour + 60 * minute + second
    if max(minute, second) > 59 or seconds > 86400 or abs(offset or 0) > 14 * 60:
        return None
    return TimeOfDay(seconds * 10**9 + int((fraction or "").ljust(9, "0")), offset)


@lru_cache(maxsize=4096)
def read_date(text: str) -> dict[str, dt.date]:
    """The day that a text means under each order of day, month and year in which it is valid."""
    if len(text) > 80:
        return {}
    text = fold(unwrap(text)).strip()
    if _COMPACT_AS_NUMBER.fullmatch(text):
        text = re.sub(r"\D", "", text)[:8]
    if era := _ERA.match(text):
        text = f"{_ERAS[era[1]] + int(era[2].replace('元', '1'))}{text[era.end() :]}"
    text = re.sub(r"[年月火水木金土日曜]", " ", text)
    if re.search(r"[^\w\s,./\-()@'\u2010-\u2015]|^-", text):
        return {}
    tokens = [t for t in re.findall(r"[0-9]+|[^\W0-9_]+", text) if t not in _FILLERS or month_of(t)]
    if len(tokens) == 4 and tokens[0] == "mar":
        del tokens[0]  # Tuesday in French and Spanish
    words = [token for token in tokens if not token.isascii() or not token.isdigit()]
    if len(tokens) == 1 and not words and re.fullmatch(r"[0-9]{8}[ t]?", text):
        return _read_compact(tokens[0])
    if len(tokens) != 3 or len(words) > 1:
        return {}
    return _read_named(tokens, words[0]) if words else _read_numeric(*tokens)


def _read_compact(digits: str) -> dict[str, dt.date]:
    if digits[:2] in ("18", "19", "20") and (day := _day(digits[:4], digits[4:6], digits[6:])):
        return dict.fromkeys(ORDERS, day)
    return _read_numeric(digits[:2], digits[2:4], digits[4:]) if digits[4:6] in ("19", "20") else {}


def _read_named(tokens: list[str], word: str) -> dict[str, dt.date]:
    first, second = (token for token in tokens if token is not word)
    month = str(month_of(word) or 0)
    usual = _day(first, month, second) if len(first) == 4 else _day(second, month, first)
    year_first = _day(first, month, second) if len(second) < 4 else usual
    return {order: day for order, day in zip(ORDERS, (usual, usual, year_first), strict=True) if day}


def _read_numeric(first: str, second: str, third: str) -> dict[str, dt.date]:
    if len(first) == 4:
        day = _day(first, second, third)
        return dict.fromkeys(ORDERS, day) if day else {}
    days = _day(third, second, first), _day(third, first, second), _day(first, second, third)
    return {order: day for order, day in zip(ORDERS, days, strict=True) if day}


def _day(year: str, month: str, day: str) -> dt.date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 50 else 1900
    try:
        return dt.date(number, int(month), int(day)) if _FIRST_YEAR <= number <= _LAST_YEAR else None
    except ValueError:
        return None
