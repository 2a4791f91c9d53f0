"""The flags for discrete dividends and scheduled events."""

import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pymodels as pm
from pymodels.cli.messages import spelling
from pymodels.cli.options import (
    DateOrder,
    DecimalMark,
    Encoding,
    Sheet,
    Symbol,
    Timezone,
    flag,
    headers,
    items,
    named_numbers,
    number,
    read_beside,
    stated,
)
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_PANEL = "Dividends and events"
#: Eight digits are a date too, since no option lasts that many days.
_DATE = re.compile(r"\d{4}([-/]|\d{4}$)")
_ENTRIES = re.compile(r"[\d\s.,=/e:+TZ-]*")


@dataclass(frozen=True)
class EventFlags:
    events: Annotated[
        list[str] | None,
        flag(_PANEL, "DATE[=MOVE]|FILE", "Earnings and other news, or a file of them and of dividends."),
    ] = None
    events_columns: Annotated[
        list[str] | None,
        flag(_PANEL, "NAME=HEADER", "Which column is the date, time, event, amount or move."),
    ] = None
    symbol: Symbol = None
    date_order: DateOrder = None
    decimal: DecimalMark = None
    encoding: Encoding = None
    sheet: Sheet = None
    timezone: Timezone = None

    @property
    def files(self) -> list[Path]:
        return _apart(self.events)[0]

    def read(self, path: Path) -> "pd.DataFrame":
        columns = headers("--events-columns", self.events_columns)
        with spelling({"columns": "--events-columns"}):
            return read_beside(self, pm.read_events, path, columns=columns, timezone=self.timezone)

    def get(self) -> "list[pm.Event]":
        from pymodels.data.scheduled import as_events

        files, entries = _apart(self.events)
        found = [one for path in files for one in as_events(self.read(path))]
        for entry in entries:
            when, _, move = entry.partition("=")
            given = pm.Event(move=number("--events", move) if move else None, **_time("--events", when))
            # A flag gives the size that a file lacks.
            found = [one for one in found if one.date is None or one.date != given.date] + [given]
        return found


@dataclass(frozen=True)
class ScheduleFlags:
    news: EventFlags
    dividends: Annotated[
        list[str] | None, flag(_PANEL, "DATE=CASH|FILE", "Cash dividends by ex-date, or a file of them.")
    ] = None
    cash_dividends: Annotated[
        list[str] | None, flag(_PANEL, "WHEN=CASH", "Each on a date, or after so many trading days.")
    ] = None
    fraction_dividends: Annotated[
        list[str] | None, flag(_PANEL, "WHEN=SHARE", "Likewise, as a fraction of the price.")
    ] = None

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(self.news.files + _apart(self.dividends)[0]))

    def paid(self) -> "list[pm.Dividend]":
        """Those of the flags, and those of the files on other dates."""
        found = _dividends("--dividends", "cash", _apart(self.dividends)[1])
        found += _dividends("--cash-dividends", "cash", items(self.cash_dividends))
        found += _dividends("--fraction-dividends", "fraction", items(self.fraction_dividends))
        for path in self.files:
            from pymodels.quotes.completion import as_dividends

            listed, dates = as_dividends(self.news.read(path)), {one.date for one in found}
            if not listed and path not in self.news.files:
                raise InputError(f"{path} lists no dividend; a file of events goes with --events")
            found += [one for one in listed if one.date not in dates]
        return found


def describe_events(events: "Sequence[pm.Event]") -> list[dict[str, Any]]:
    return [stated(**asdict(one)) for one in events]


def with_exercise(quotes: "pd.DataFrame") -> "pd.DataFrame":
    """Quotes that look American and do not say get one warning, which their reader has given."""
    from pymodels.data.exercise import american_sign

    return (
        quotes.assign(exercise="european") if "exercise" not in quotes and american_sign(quotes) else quotes
    )


def _apart(given: list[str] | None) -> tuple[list[Path], list[str]]:
    """The files among a flag's values, and the other entries."""
    files = [text for text in given or () if os.path.isfile(text) or not _ENTRIES.fullmatch(text)]
    return [Path(text) for text in files], items(text for text in given or () if text not in files)


def _time(name: str, when: str) -> dict[str, Any]:
    return {"date": when.strip()} if _DATE.match(when) else {"days": number(name, when)}


def _dividends(name: str, kind: str, entries: list[str]) -> "list[pm.Dividend]":
    sizes: Any = named_numbers(name, entries).items()
    return [pm.Dividend(**_time(name, when), **{kind: size}) for when, size in sizes]
