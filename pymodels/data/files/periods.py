"""Dates within running text, and expiries that give less than a day: "202304", "Apr 2023", "J3"."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import NamedTuple

from pymodels.data.files.vocabulary import fold, month_of

_MONTH = r"(?<![^\W\d_])[^\W\d_]{3,10}\.?"
_YEAR = r"'?(?:[0-9]{4}|[0-9]{2})"
DATE_TEXT = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}|[0-9]{4}[年년] ?[0-9]{1,2}[月월] ?[0-9]{1,2}[日일]"
    rf"|[0-9]{{1,2}}\.?[- ]?{_MONTH}[-, ]*{_YEAR}"
    rf"|{_MONTH}[- ]?[0-9]{{1,2}}(?:st|nd|rd|th)?(?:[-, ]+|(?=')){_YEAR}"
)
MONTH_TEXT = rf"[0-9]{{4}}(?:年|[-/])[0-9]{{1,2}}月?|{_MONTH}[- ]?{_YEAR}"
FUTURES_MONTH = r"[FGHJKMNQUVXZ][0-9]{1,2}"

_NUMERIC = re.compile(r"((?:19|20)?[0-9]{2})[-/.年]?([0-9]{2}|(?<![0-9])[0-9])(?:月限?)? ?(?:w([1-5]))?")
_NAMED = re.compile(rf"({_MONTH})[- ]?'?([0-9]{{1,2}}|[0-9]{{4}})")


class _Period(NamedTuple):
    month: int
    year: str  # its last digits; after a month's name they may be the day instead
    may_be_day: bool = False
    week: int | None = None

    def closeness(self, day: dt.date) -> int:
        """0 if the day is not in the period, and higher the more exactly the period names it."""
        if self.month != day.month:
            return 0
        if self.may_be_day and int(self.year) == day.day:
            return 2
        if not str(day.year).endswith(self.year):
            return 0
        return 1 if self.week is None else 2 if self.week == (day.day + 6) // 7 else 0


def _read_period(text: str) -> _Period | None:
    if re.fullmatch(FUTURES_MONTH, text):
        return _Period("FGHJKMNQUVXZ".index(text[0]) + 1, text[1:])
    if (match := _NUMERIC.fullmatch(fold(text))) and 1 <= int(match[2]) <= 12:
        return _Period(int(match[2]), match[1], week=int(match[3]) if match[3] else None)
    if (match := _NAMED.fullmatch(fold(text))) and (month := month_of(match[1].rstrip("."))):
        return _Period(month, match[2], may_be_day=True)
    return None


def is_period(text: str) -> bool:
    return _read_period(text) is not None


def period_of(day: dt.date, texts: Iterable[str]) -> str | None:
    """The one of several periods in which an expiry falls."""
    periods = {text: period for text in texts if (period := _read_period(text))}
    ranks = {text: period.closeness(day) for text, period in periods.items()}
    if len(ranks) == 1 and not any(ranks.values()):
        # Options on futures often expire in the month before the one that names them.
        later = day.replace(day=1) + dt.timedelta(days=31)
        ranks = {text: period.closeness(later) for text, period in periods.items()}
    best = [text for text, rank in ranks.items() if rank and rank == max(ranks.values())]
    return best[0] if len(best) == 1 else None
