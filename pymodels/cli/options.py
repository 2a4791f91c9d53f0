"""Flags that several commands take. A dataclass is a group of them; see `command`."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import pymodels as pm
from pymodels.cli.messages import spelling
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def flag(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    """A flag under a heading of the help."""
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=panel)


Rate = Annotated[float, flag("Market", None, "Annual decimal, continuously compounded.")]
Dividend = Annotated[float, flag("Market", None, "The dividend yield, likewise.")]
DaysPerYear = Annotated[
    float | None, flag("Market", None, "Trading days in a year: 252, or 365 for seven-day data.")
]
Calendar = Annotated[
    str | None,
    flag("Market", "CODE", "An exchange such as XNYS, or weekdays, or 24/7; by default the data's."),
]
Plot = Annotated[Path | None, flag("Output", "FILE", "Draw the result to a .png, .svg or .pdf file.")]
Symbol = Annotated[str | None, flag("File", "TICKER", "The asset to pick from files of several.")]
DateOrder = Annotated[str | None, flag("File", "dmy|mdy|ymd", "The order within a date.")]
DecimalMark = Annotated[str | None, flag("File", ".|,", "The decimal mark.")]
Encoding = Annotated[str | None, flag("File", "NAME", "The text encoding, such as cp932.")]
Sheet = Annotated[str | None, flag("File", "NAME", "The sheet of a workbook.")]
Timezone = Annotated[str | None, flag("File", "ZONE", "The zone in which to date stamps in UTC.")]
#: The flags that serve files of events, dividends and positions too.
SHARED_BY_FILES = ("symbol", "date_order", "decimal", "encoding", "sheet")


def items(given: str | Iterable[str] | None) -> list[str]:
    """The entries of a flag that takes commas, and may be repeated."""
    texts = [given] if isinstance(given, str) else given or ()
    return [item.strip() for text in texts for item in text.split(",") if item.strip()]


def number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name} takes numbers such as 0.9, got {text!r}") from None


def numbers(name: str, given: str | Iterable[str] | None) -> list[float]:
    return [number(name, item) for item in items(given)]


def pairs(name: str, given: str | Iterable[str] | None) -> dict[str, str]:
    """The NAME=VALUE entries of a flag."""
    found: dict[str, str] = {}
    for item in items(given):
        key, _, value = map(str.strip, item.partition("="))
        if not (key and value) or key in found:
            raise InputError(f"{name} takes NAME=VALUE, each name once, got {item!r}")
        found[key] = value
    return found


def named_numbers(name: str, given: str | Iterable[str] | None) -> dict[str, float]:
    return {key: number(name, value) for key, value in pairs(name, given).items()}


def headers(name: str, given: str | Iterable[str] | None) -> dict[str, str | None]:
    """The NAME=HEADER entries of a flag, where "none" says that the file has no such column."""
    return {key: None if header.lower() == "none" else header for key, header in pairs(name, given).items()}


def stated(**settings: Any) -> dict[str, Any]:
    """Those that the user gave, so that the library's defaults hold for the rest."""
    return {name: value for name, value in settings.items() if value is not None}


@dataclass(frozen=True)
class ModelChoice:
    mean: Annotated[str | None, flag("Model", "NAME", "The mean equation; by default the model's own.")] = (
        None
    )
    shocks: Annotated[
        str | None, flag("Model", "NAME", "normal, t, skew-t, ged, empirical or a plugin's.")
    ] = None
    option: Annotated[
        list[str] | None, flag("Model", "NAME=VALUE", "The model's structural options, such as p=2,q=1.")
    ] = None

    def options(self) -> dict[str, str]:
        options = pairs("--option", self.option)
        for part in options.keys() & {"mean", "shocks"}:
            raise InputError(f"the {part} has a flag of its own; give --{part} {options[part]}")
        return options

    def get(self, name: str) -> "pm.Model":
        return pm.get_model(name, mean=self.mean, shocks=self.shocks, **self.options())


def read_beside(flags: Any, read: "Callable[..., pd.DataFrame]", path: Path, **more: Any) -> "pd.DataFrame":
    """A file of events or positions, read without the shared flags if they only fit the file of prices."""
    try:
        return read(path, **{name: getattr(flags, name) for name in SHARED_BY_FILES}, **more)
    except InputError:
        with suppress(InputError):
            return read(path, symbol=flags.symbol, **more)
        raise


@dataclass(frozen=True)
class PriceFile:
    """What settles an ambiguous file of prices."""

    columns: Annotated[
        list[str] | None, flag("File", "NAME=HEADER", "Say which column is which, such as close=Fixing.")
    ] = None
    symbol: Symbol = None
    column: Annotated[str | None, flag("File", "HEADER", "The column of prices.")] = None
    date_column: Annotated[str | None, flag("File", "HEADER", "The column of dates.")] = None
    duplicates: Annotated[str | None, flag("File", "first|last", "Which of a repeated date to keep.")] = None
    date_order: DateOrder = None
    decimal: DecimalMark = None
    encoding: Encoding = None
    sheet: Sheet = None

    def keywords(self) -> dict[str, Any]:
        return asdict(self) | {"columns": headers("--columns", self.columns)}


@dataclass(frozen=True)
class HistoryFile(PriceFile):
    rv_column: Annotated[str | None, flag("File", "HEADER", "The column of realized variance.")] = None
    timezone: Timezone = None

    def read(self, path: Path) -> "pd.DataFrame":
        return pm.read_history(path, **self.keywords())


@dataclass(frozen=True)
class QuotesFile:
    """The keywords of `pm.read_quotes`, named apart from those of the history."""

    symbol: Symbol = None
    exercise: Annotated[
        str | None, flag("Quotes file", "american|european", "How the options are exercised.")
    ] = None
    quotes_symbol: Annotated[
        str | None, flag("Quotes file", "TICKER", "The asset to pick, where it differs from --symbol.")
    ] = None
    quotes_columns: Annotated[
        list[str] | None,
        flag("Quotes file", "NAME=HEADER", "Say which column is which, such as strike=STRIKE_PR."),
    ] = None
    quotes_time: Annotated[
        str | None, flag("Quotes file", "HH:MM", "Keep each day's quotes nearest to this time.")
    ] = None
    quotes_timezone: Annotated[
        str | None, flag("Quotes file", "ZONE", "The zone in which to read stamps in UTC.")
    ] = None
    quotes_date: Annotated[str | None, flag("Quotes file", "DATE", "Supply or select the quotes' date.")] = (
        None
    )
    quotes_expiry: Annotated[str | None, flag("Quotes file", "DATE", "Supply or select the expiry.")] = None
    quotes_spot: Annotated[float | None, flag("Quotes file", None, "The underlying's price.")] = None
    quotes_column: Annotated[str | None, flag("Quotes file", "HEADER", "The column of prices.")] = None
    quotes_date_column: Annotated[str | None, flag("Quotes file", "HEADER", "The column of dates.")] = None
    quotes_duplicates: Annotated[
        str | None, flag("Quotes file", "first|last|keep", "Which of a repeated quote to keep.")
    ] = None
    quotes_date_order: Annotated[
        str | None, flag("Quotes file", "dmy|mdy|ymd", "The order within a date.")
    ] = None
    quotes_decimal: Annotated[str | None, flag("Quotes file", ".|,", "The decimal mark.")] = None
    quotes_encoding: Annotated[str | None, flag("Quotes file", "NAME", "The text encoding.")] = None
    quotes_sheet: Annotated[str | None, flag("Quotes file", "NAME", "The sheet of a workbook.")] = None

    def read(self, path: Path) -> "pd.DataFrame":
        given = asdict(self)
        given["quotes_columns"] = headers("--quotes-columns", self.quotes_columns)
        del given["quotes_symbol" if self.quotes_symbol is None else "symbol"]
        keywords = {name.removeprefix("quotes_"): value for name, value in given.items()}
        with spelling({name.removeprefix("quotes_"): "--" + name.replace("_", "-") for name in given}):
            return pm.read_quotes(path, **keywords)
