"""Cash dividends and scheduled events, such as earnings, from files and from tables."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import as_day
from pymodels.data.files.assets import require_one_name, select_asset
from pymodels.data.files.date_columns import find_time_column, read_stamps
from pymodels.data.files.dates import is_stamp, read_clock
from pymodels.data.files.loading import load_table
from pymodels.data.files.number_columns import is_numeric, read_numbers
from pymodels.data.files.numbers import is_missing
from pymodels.data.files.options import Columns, Options, chosen_columns
from pymodels.data.files.prices import dated_records
from pymodels.data.files.repeats import settle_repeats
from pymodels.data.files.source import Source
from pymodels.data.files.table import Locate, Table, refuse, warn_of
from pymodels.data.files.vocabulary import fold, key, normal_name, says_percent
from pymodels.data.frames import in_pandas
from pymodels.errors import InputError, keyword, warn

# For each name, patterns of headers in order of preference. A dividend counts on its ex-date.
_HEADERS = {
    "date": "exdate exdividenddate exdivdate exeffdate exdividend extag date eventdate earningsdate "
    "reportdate reporteddate releasedate",
    "event": "event eventtype kind type dividendtype distributiontype action",
    "amount": "amount cashamount cash dividend dividends dividendamount dividendpershare dividende",
    "move": "move movepct expectedmove impliedmove",
    "time": "time when (?!date).*(time|timing|hour|timeofday) beforeaftermarket bmoamc amcbmo session",
}
_DIVIDEND_HEADER = r"ex(d|eff|tag)|div|cash|distribution"
# What the label of a row may say.
_CASH = r"\bdiv|d[iy][vw]idend|\bcash\b|distribution|ausschutt|配当|分红|股息|배당"
_SPECIAL = r"special|extra|one.?(off|time)|sonder|特別|特别|^sc$"
_ORDINARY = (
    rf"{_SPECIAL}|regular|ordinary|interim|final|annual|year|quarter|month|week|income|supplement|variable|"
    r"qualified|capital gain|return of capital|^(event|cd)$"
)
_SHARES = (
    r"split|^(?!.*(cash|common|preferred))"
    r"(.*\b((stock|share) (div|distr)|scrip|bonus (issue|share)|spin.?off)|stock$)"
)
_EARNINGS = r"earning|\beps\b|result|report"
_LATE_LABEL = re.compile(r"\b(after.(the.)?(market|close|hours)|amc)\b")
# These are matched without spaces and punctuation.
_AFTER_CLOSE = (
    r"(time)?(after|post)(the)?(market|mkt)?(closes?|hours?|bell)?|amc|ac|pm|nachborslich|盘后|引け後"
)
_NOT_AFTER_CLOSE = r".*(before|pre|open|during|not|unknown|unconfirmed).*|bmo|am|dmh|tas|tns|tb[ad]|na|none|"
# By then New York has closed, and by the second every large exchange.
_NEW_YORK_CLOSE, _LATEST_CLOSE, _EARLIEST_OPEN = (np.timedelta64(hour, "h") for hour in (16, 18, 9))


def read_events(
    path: Source,
    *,
    symbol: str | None = None,
    columns: Columns | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Read one asset's earnings dates, other events and cash dividends from a CSV, Excel or Parquet file.

    The result goes to `events=` and `dividends=` as it is. Splits and stock dividends are left out with a
    warning. A special dividend counts as cash, with a warning, since exchanges lower the strikes by it.

    Args:
        path: A path or an open file, which may be compressed.
        symbol: The asset to pick from a file of several.
        columns: The file's header for any of date, time, event, amount, move and symbol. None for a header
            says that the file has no such column.
        date_order: "dmy", "mdy" or "ymd", where no date proves it.
        decimal: The decimal mark, "." or ",", where no number proves it.
        encoding: The text's encoding, such as "cp932".
        sheet: The name of a workbook's sheet.
        timezone: The exchange's zone, such as "America/New_York", for events whose times are in UTC.

    Returns:
        A frame sorted by `date`, which is a dividend's ex-date, or the day whose return carries an event.
        For news after the close that is the next weekday, and news that may come within trading hours keeps
        its time of day. `event` is "dividend", the file's own word in lower case, or "event". `amount` is a
        dividend's cash a share, and `move` the standard deviation of an event's extra log return, as a
        decimal. Each is NaN where it does not apply or is not given.

    Examples:
        >>> import io
        >>> import pymodels as pm
        >>> file = io.StringIO(
        ...     "Date,Type,When,Amount\\n2026-08-10,Quarterly,,0.27\\n2026-07-30,Earnings,After the close,"
        ... )
        >>> pm.read_events(file)
                date     event  amount  move
        0 2026-07-31  earnings     NaN   NaN
        1 2026-08-10  dividend    0.27   NaN
    """
    named = chosen_columns(columns, (*_HEADERS, "symbol"), {})
    table = _with_roles(load_table(path, Options(named, symbol, date_order, decimal, encoding, sheet)))
    table, dates = dated_records(select_asset(table))
    require_one_name(table)
    table = table.choose({dates: "date"})
    found = {name: column for name in _HEADERS if (column := table.choice(name)) is not None}
    clocks = find_time_column(table, dates)
    if clocks is not None and table.where(clocks, lambda cell: ":" in cell and read_clock(cell)).all():
        found.pop("time", None)
    else:
        clocks = None
    stamps = read_stamps(table, dates, time_column=clocks, hints=set(table.cells.ravel().tolist()))
    cells = {name: _values(table, name, column) for name, column in found.items()}
    frame = pd.DataFrame(cells | {"date": stamps.days_or_times(timezone)})
    frame = _classified(frame, {name: table.headers[column] for name, column in found.items()}, table.locate)
    rows, is_news = frame.index.to_numpy(), (frame["event"] != "dividend").to_numpy()
    times, offsets = pd.DatetimeIndex(frame["date"]), stamps.utc_offsets[rows]
    days = times.normalize()
    problem = "the time is in UTC, so it does not show whether the news comes after the close."
    remedy = f"Give the exchange's zone, as in {keyword('timezone', 'America/New_York')}."
    in_utc = is_news & (offsets == 0) & (times != days) & (timezone is None)
    warn_of(in_utc, table.take(rows).locate, f"{problem} {remedy}")
    is_late = is_news & (times - days >= np.where(offsets >= 0, _LATEST_CLOSE, _NEW_YORK_CLOSE))
    frame["date"] = times.where(is_news & (times - days > _EARLIEST_OPEN), days)
    frame.loc[is_late, "date"] = days[is_late] + pd.offsets.BDay()
    # Two amounts on one day are two dividends.
    keep = settle_repeats(table.take(rows), frame, ["date", "event", "amount"], ["move"], None, "Remove one.")
    return frame[keep].sort_values("date", kind="stable", ignore_index=True)


def event_rows(table: Any, only: str | None = None) -> pd.DataFrame:
    """A pandas, Arrow or Polars table of events and dividends, with the columns of `read_events`.

    Dates stay as they were given, unless a column says when on that day the news comes. `only` is "dividend"
    or "event" where the caller asked for that kind, which then also settles what a row without a label is.
    """
    table = in_pandas(table)
    if _named([str(table.index.name)], "date"):
        table = table.reset_index(drop=table.index.name in table.columns)
    labels = list(map(str, table.columns))
    found = {name: places[0] for name in _HEADERS if (places := _named(labels, name))}
    for name in ("date", "amount")[: 1 + (only == "dividend")]:
        if name not in found:
            raise InputError(f"a table of {only or 'event'}s needs a column named {name}, and has {labels}")
    if only == "event" and "event" not in found and key(labels[found["date"]]) == "date":
        found.pop("amount", None)
    frame = table.iloc[:, list(found.values())].set_axis(list(found), axis=1).reset_index(drop=True)
    for name in frame.columns.intersection(["amount", "move"]):
        try:
            frame[name] = pd.to_numeric(frame[name]).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the column {labels[found[name]]!r} must hold numbers: {error}") from None
    headers = {name: labels[column] for name, column in found.items()}
    rows = _classified(frame, headers, lambda row: f"The table of events, row {table.index[row]}", only)
    return rows.reset_index(drop=True)


def _named(headers: Sequence[str], name: str) -> list[int]:
    """The columns that may hold this, best first."""
    keys = [key(header.partition("(")[0]) for header in headers]
    return [k for header in _HEADERS[name].split() for k, own in enumerate(keys) if re.fullmatch(header, own)]


def _classified(
    frame: pd.DataFrame, headers: dict[str, str], locate: Locate, only: str | None = None
) -> pd.DataFrame:
    """The dividends and events among rows under their standard names. Each keeps the number of its row."""

    def tell(rows: Any, problem: str) -> None:
        warn_of(rows & (only != "event"), locate, problem)

    frame = frame.reindex(columns=list(_HEADERS))
    labels = (
        frame["event"].map(lambda label: "" if pd.isna(label) else fold(str(label)).strip()).astype(object)
    )
    cash, ordinary, special, shares, earnings = (
        labels.map(re.compile(words).search).notna()
        for words in (_CASH, _ORDINARY, _SPECIAL, _SHARES, _EARNINGS)
    )
    has_amount, has_move, is_bare = frame["amount"].notna(), frame["move"].notna(), labels == ""
    # A row with a move and no amount is news, whatever it is about.
    cash, shares = (rows & (has_amount | ~has_move) for rows in (cash, shares))
    is_listing = any(re.match(_DIVIDEND_HEADER, key(headers.get(name, ""))) for name in ("date", "amount"))
    # An amount beside earnings is the profit a share.
    is_paid = ~shares & (cash | (has_amount & ~earnings & (is_listing | is_bare | ordinary)))
    is_empty = ~(is_paid | shares | earnings | has_amount | has_move) & ("amount" in headers)
    is_empty &= is_bare | (is_listing & ordinary)
    if only != "event":
        remedy = f"Fill it in, or read the file with {keyword('columns', {'amount': 'HEADER'})}."
        refuse(is_paid & ~has_amount, locate, f"a dividend needs its amount. {remedy}")
        refuse(is_paid & (frame["amount"] < 0), locate, "the dividend is negative. Correct it.")
    warn_of(shares, locate, "splits and stock dividends are neither cash nor news, and were left out.")
    tell(is_empty & (is_listing or bool(has_amount.any())), "the amount is empty, so the row is no dividend.")
    tell(
        has_amount & (frame["amount"] != 0) & ~(is_paid | shares | earnings),
        'the row counts as an event, and its amount is not used. If it is a dividend, label it "dividend".',
    )
    tell(
        is_paid & special,
        "a special dividend counts as cash here, but exchanges usually lower the strikes of listed options "
        "by it. If so, lower the strikes and the spot by it, and remove the row.",
    )
    if re.search(r"pay|record", key(headers["date"])):
        tell(is_paid, f"a dividend counts on its ex-date, which {headers['date']!r} does not seem to be.")
    if re.search(r"(^|_)(cents?|pence|p|gbx|cps)(_|$)", normal_name(headers.get("amount", ""))):
        tell(is_paid, f"{headers['amount']!r} is read as written, so the spot must be in that unit too.")
    # A row without a label may have both an amount and a move.
    is_news = ~shares & ~(is_empty & is_listing) & (~is_paid | (is_bare & has_move))
    news = frame[is_news & (only != "dividend")].assign(amount=np.nan)
    news["event"] = labels.where(~is_bare, "event")[news.index]
    # The label may say when, as "Earnings after the close" does.
    news["time"] = news["time"].astype(object).mask(news["event"].map(_LATE_LABEL.search).notna(), "amc")
    if news["time"].notna().any():
        news["date"] = [
            _at(date, time, locate(row)) for row, date, time in news[["date", "time"]].itertuples()
        ]
    # A history lists a dividend of 0 on every other day.
    paid = frame[is_paid & (frame["amount"] != 0) & (only != "event")].assign(event="dividend", move=np.nan)
    rows = pd.concat([part for part in (paid, news) if len(part)] or [paid])
    return rows.drop(columns="time").astype({"event": str}).sort_index(kind="stable")


def _at(date: Any, time: Any, place: str) -> Any:
    """The date of an event that comes at a time of day, or "after the close"."""
    text = "" if pd.isna(time) else str(time).strip()
    if re.fullmatch(_AFTER_CLOSE, key(text)):
        return as_day(date, f"{place}: the date") + pd.offsets.BDay()
    if text and (clock := read_clock(text)) and clock.utc_offset != 0:
        return as_day(date, f"{place}: the date") + pd.Timedelta(clock.nanoseconds)
    if not (is_missing(text) or re.fullmatch(_NOT_AFTER_CLOSE, key(text))):
        warn(
            f"{place}: {text!r:.50} does not tell whether the news comes after the close, so it counts on "
            'that day. Write the exchange\'s time, as in 16:30, or "after the close".'
        )
    return date


def _with_roles(table: Table) -> Table:
    fits: dict[str, Callable[[int], bool]] = {
        "amount": lambda column: not table.sample(column) or is_numeric(table, column),
        "time": lambda column: not any(map(is_stamp, table.sample(column))),
    }
    # Under any header, "after the close" says when. A word as short as "AMC" may be a ticker.
    phrased = [
        column
        for column in range(len(table.headers))
        if any(len(cell) > 5 and re.fullmatch(_AFTER_CLOSE, key(cell)) for cell in table.sample(column))
    ]
    for role in _HEADERS:
        found = filter(fits.get(role, lambda _: True), _named(table.headers, role))
        for column in [*phrased, *found][:1] if role == "time" else list(found)[:1]:
            if role not in table.options.columns and column not in table.chosen:
                table = table.choose({column: role})
    unnamed = [c for c, role in enumerate(table.roles) if role in (None, "value") and is_numeric(table, c)]
    is_known = {"event", "amount"} & {*table.chosen.values(), *table.options.columns}
    if (
        unnamed
        and not is_known
        and not re.search(r"earning|report|estimate|(\b|_)eps", " ".join(map(normal_name, table.headers)))
    ):
        raise table.error(
            0,
            f"the numbers in {table.listing(unnamed)} may be dividends. Give "
            f"{keyword('columns', {'amount': 'HEADER'})} if they are, or "
            f"{keyword('columns', {'amount': None})} if these are events.",
        )
    return table


def _values(table: Table, name: str, column: int) -> Any:
    if name not in ("amount", "move"):
        return table.text(column)
    values, has_sign = read_numbers(table, column), table.where(column, lambda cell: "%" in cell)
    is_percent = says_percent(table.headers[column])
    if name == "move" and is_percent:
        values = np.where(has_sign, values, values / 100)
    wrong = (values < 0) | (values >= 1) if name == "move" else has_sign | is_percent
    wanted = "a decimal such as 0.04, or 4%" if name == "move" else "cash a share, not a yield"
    refuse(wrong, table.locate, f"the {name} must be {wanted}. Correct it.")
    return values
