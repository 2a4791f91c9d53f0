"""Numbers as people write them: decimal commas, grouped digits, currency signs, percent."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

_MISSING_WORDS = (
    ". .. ... - -- --- \u2013 \u2014 \u2212 \u30fc ? na n/a n.a. n.a #n/a #na <na> <empty> nan nat null "
    "none nil nd n/d n.d. #nv k.a. b/d brak \\n missing holiday closed feiertag 休場 休日"
)
_MISSING = frozenset(["", "#n/a n/a", "market closed", "no data", *_MISSING_WORDS.split()])
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₩₹₽円元\\]|z[łl]|kr\.?|Fr\.|Kč|pts?|pkt|"
    r"USD|EUR|GBP|JPY|PLN|CHF|CAD|AUD|NZD|HKD|CNY|RMB|KRW|INR|SEK|NOK|DKK|CZK|HUF|BRL|MXN|SGD|TWD|ZAR)"
)
_NUMBER = re.compile(
    rf"(?P<before>[+-]?) ?(?:{_CURRENCY} ?)?(?P<sign>[+-]?)"
    r"(?P<digits>[0-9](?:[0-9.,' ]*[0-9])?\.?|[.,][0-9]+)(?P<exponent>[eE][+-]?[0-9]{1,3})?"
    rf"(?P<after>-?) ?(?:(?P<scale>[%KkMB])|{_CURRENCY})?"
)
_SIGNS = str.maketrans("\u2212\u2013\u2019\u25b2\u25b3", "--'--", "\u200b\u200e\u200f\ufeff")
_POWERS = {None: 0, "%": -2, "K": 3, "k": 3, "M": 6, "B": 9}


def _pattern(point: str, group: str) -> re.Pattern[str]:
    # Groups of two serve India's 12,34,567.
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:[{group}' ][0-9]{{3}})+|(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}})"
    return re.compile(rf"(?:{grouped}|[0-9]*)(?:[{point}][0-9]*)?")


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")


class Readings(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where that is impossible."""

    point: float | None
    comma: float | None

    def under(self, mark: str) -> float | None:
        return self.point if mark == "." else self.comma

    @property
    def mark(self) -> str | None:
        """The decimal mark that this cell proves."""
        if (self.point is None) == (self.comma is None):
            return None
        return "." if self.comma is None else ","

    @property
    def is_ambiguous(self) -> bool:
        return self.point is not None and self.comma is not None and abs(self.point - self.comma) > 0


_UNREADABLE = Readings(None, None)
_ABSENT = Readings(math.nan, math.nan)


def exact_text(value: float) -> str:
    """A typed number as a cell that reads the same under either decimal mark."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if value == int(value) and abs(value) < 1e19:
        return str(int(value))
    text = repr(value)
    return text if "e" in text else text + "e0"


def unwrap(cell: str) -> str:
    """A cell without the marks by which spreadsheets keep it text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def is_missing(cell: str) -> bool:
    return unicodedata.normalize("NFKC", cell).casefold() in _MISSING


def is_number(cell: str) -> bool:
    readings = read_number(cell)
    return readings is not _ABSENT and readings != _UNREADABLE


@lru_cache(maxsize=4096)
def read_number(cell: str) -> Readings:
    if len(cell) > 400:
        return _UNREADABLE
    text = unwrap(cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip())
    if text.casefold() in _MISSING:
        return _ABSENT
    bracketed = text.startswith("(") and text.endswith(")")
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text)
    if not match:
        return _UNREADABLE
    signs = match["before"] + match["sign"] + match["after"] + ("-" if bracketed else "")
    if len(signs) > 1:
        return _UNREADABLE
    digits, exponent = match["digits"].replace("'", " "), match["exponent"]
    power = _POWERS[match["scale"]] + (int(exponent[1:]) if exponent else 0)

    def value(pattern: re.Pattern[str], point: str, group: str) -> float | None:
        if not pattern.fullmatch(digits):
            return None
        number = float(f"{signs}{digits.replace(group, '').replace(' ', '').replace(point, '.')}e{power}")
        return number if math.isfinite(number) else None

    point, comma = value(_WITH_POINT, ".", ","), value(_WITH_COMMA, ",", ".")
    if exponent:
        # Nobody groups the digits before an exponent, so its mark is a decimal one and proves nothing.
        point = comma = comma if "," in digits else point
    return Readings(point, comma)


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some of the cells prove."""
    return {mark for cell in cells if (mark := read_number(cell).mark)}
