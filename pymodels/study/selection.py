"""The history and the quotes that a study works on, and why each other quote is left out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymodels.data.calendars import local_days, sessions
from pymodels.data.checks import check_rate, check_returns
from pymodels.data.clock import Clock
from pymodels.data.frames import dates_of
from pymodels.data.known import NOTHING
from pymodels.data.rows import as_of
from pymodels.data.sample import Needs, make_sample
from pymodels.data.spacing import check_spacing
from pymodels.data.tidy import tidy_quotes
from pymodels.errors import InputError, LimitError, keyword
from pymodels.model import Model, programs_of
from pymodels.quotes.chain import are_american
from pymodels.quotes.completion import complete
from pymodels.quotes.soundness import BEYOND, sound_chains
from pymodels.runtime.filter import needs_of
from pymodels.study.dates import TRAINING, History
from pymodels.study.settings import Range, Settings

MAX_QUOTES = 20_000_000
#: Trading days that an intraday study bridges between the last close and the quotes.
_LONGEST_GAP = 3
_LARGEST_SPOT_OVER_CLOSE = 1.5


def checked_history(given: Any, models: Iterable[Model], settings: Settings) -> tuple[History, Clock]:
    """The history, and its clock."""
    if not isinstance(given, pd.Series | pd.DataFrame) and not hasattr(given, "to_pandas"):
        raise InputError(
            f"the history must be a DataFrame or a Series of closes, not a {type(given).__name__}; "
            f"pm.read_history reads a file"
        )
    columns: dict[str, bool] = {}
    everyone = [needs_of(programs_of(model).parts) for model in models]
    readers = [needs for needs in everyone if needs.columns or needs.known]
    inputs = tuple(dict.fromkeys(name for needs in readers for name in needs.known))
    for name, is_positive in (column for needs in readers for column in needs.columns.items()):
        columns[name] = is_positive or columns.get(name, False)
    readers_named = " or ".join(dict.fromkeys(needs.model for needs in readers))
    sample = make_sample(
        Needs(readers_named or "the study", columns, inputs), given, known=settings.known
    ).dated()
    for name in inputs:
        if sample.known.get(name, NOTHING).is_by_position:
            raise InputError(f"the input {name!r} is needed by date; give known={{{name!r}: series}}")
    assert sample.closes is not None
    dates = local_days(pd.DatetimeIndex(sample.closes.index))
    if not len(sample):
        raise InputError(f"the history needs several rows, and has {len(dates)}")
    if dates.has_duplicates:
        raise InputError(
            f"the history has several rows on {dates[dates.duplicated()][0]:%Y-%m-%d}; keep one a day"
        )
    check_spacing(dates, sample.clock)
    check_returns(sample.returns, dates[1:])
    observed = {name: np.append(np.nan, column) for name, column in sample.observed.items()}
    # Before a series of rates begins, its first value is unknown, and none is assumed.
    rate, dividend = (
        np.nan_to_num(_on(dates, name, getattr(settings, name))) for name in ("rate", "dividend")
    )
    carry = sample.clock.carry(rate, dividend)
    return History(dates.to_numpy(), np.asarray(sample.closes), carry, observed, sample.known), sample.clock


def _on(dates: Any, name: str, given: Any) -> Any:
    """A constant, or the last value of a dated series, on each date; NaN where there is none."""
    if not isinstance(given, pd.Series):
        if given is not None and np.ndim(given):
            raise InputError(f"{name} must be a number, or a Series indexed by date")
        check_rate(name, 0.0 if given is None else given)
        return np.full(len(dates), np.nan if given is None else float(given))
    if (own := dates_of(given)) is None:
        raise InputError(f"{name} needs dates to be matched with quotes; index it by date")
    check_rate(name, given.dropna())
    return as_of(given.set_axis(local_days(own)), pd.DatetimeIndex(dates)).to_numpy(float)


@dataclass(frozen=True)
class Selection:
    #: To be priced, in their given order.
    quotes: pd.DataFrame
    #: To be learnt from on later dates: these pass every filter but those on dates and days left.
    training: pd.DataFrame
    dropped: dict[str, int]


def select(quotes: Any, history: History, settings: Settings, returns_needed: int) -> Selection:
    if isinstance(quotes, pd.DataFrame) and len(quotes) > MAX_QUOTES:
        raise LimitError(f"{len(quotes):,} quotes are above the limit of {MAX_QUOTES:,}; filter them first")
    frame, lacking = _completed(quotes, history, settings)
    dates, nothing = frame["date"].to_numpy(), np.zeros(len(frame), dtype=bool)
    row = np.searchsorted(history.dates, dates)
    has_close = history.dates[np.minimum(row, len(history) - 1)] == dates
    _check_same_asset(frame, history.closes[np.minimum(row, len(history) - 1)], has_close)
    unusable = sound_chains(frame, settings.underlying, zero_bids=settings.zero_bids)[1]
    del frame["unusable"]
    of_quote = {
        "other type": frame["type"] != settings.type if settings.type != "both" else nothing,
        **lacking,
        **{reason: unusable == reason for reason in pd.unique(unusable) if reason},
        "moneyness": _outside(frame["strike"] / frame["underlying"], settings.moneyness),
        "below the minimum price": frame["market"] < settings.min_price,
    }
    of_date = {
        "outside the dates": (frame["date"] < (settings.start or frame["date"].min()))
        | (frame["date"] > (settings.end or frame["date"].max())),
        "days left": _outside(frame["days"], settings.days)
        | _outside((frame["expiry"] - frame["date"]).dt.days, settings.calendar_days),
    }
    of_history = {
        "too little history": row <= returns_needed,
        "no close on the date": ~has_close & (not settings.intraday),
        "no recent close": _is_stale(dates, history, settings.calendar) if settings.intraday else nothing,
    }
    kept, dropped = ~nothing, dict[str, int]()
    for reason, applies in (of_date | of_quote | of_history).items():
        count = int(np.sum(kept & np.asarray(applies)))
        kept, dropped = kept & ~np.asarray(applies), dropped | ({reason: count} if count else {})
    if not kept.any():
        found = "; ".join(f"{reason}: {count:,}" for reason, count in dropped.items())
        remedies = {
            "too little history": f"shorten {keyword('window')} or give a longer history",
            "no close on the date": f"extend the history, or set {keyword('intraday', True)}",
        }
        remedy = next((text for reason, text in remedies.items() if reason in dropped), "widen the filters")
        raise InputError(f"no quote is left to price ({found}); {remedy}")
    # A price beyond its bounds teaches nothing, having no volatility, but still ends the day before's hedge.
    sound = ~np.any([np.asarray(applies) for reason, applies in of_quote.items() if reason != BEYOND], axis=0)
    training = frame.loc[sound, [name for name in TRAINING if name in frame]]
    if are_american(frame).any():
        training = training.assign(exercise=frame["exercise"].to_numpy()[sound])
    return Selection(frame[kept], training, dropped)


def _completed(quotes: Any, history: History, settings: Settings) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The quotes with spots, rates and forwards, and the rows that lack one which the study insists on."""
    constants = {name: getattr(settings, name) for name in ("rate", "dividend")}
    lacking: dict[str, Any] = {}
    quotes = tidy_quotes(quotes)
    for name, value in constants.items():
        if isinstance(value, pd.Series):
            own = quotes[name].to_numpy() if name in quotes else np.nan
            quotes[name], constants[name] = (
                np.where(np.isnan(own), _on(quotes["date"], name, value), own),
                None,
            )
            lacking[f"no {name} on the date"] = quotes[name].isna().to_numpy()
    if settings.intraday:
        if "underlying" not in quotes:
            raise InputError(
                f"{keyword('intraday', True)} needs each quote's own spot; add the column underlying"
            )
        lacking["no spot"] = quotes["underlying"].isna().to_numpy()
    closes = None if settings.intraday else pd.Series(history.closes, pd.DatetimeIndex(history.dates))
    return complete(
        quotes, settings.underlying, spot=closes, forwards=settings.forwards, **constants
    ), lacking


def _outside(values: Any, limits: Range) -> Any:
    low, high = limits
    # A strike of exactly 1.05 spots is within 1.05, whatever the division rounds to.
    rounded = np.round(values.to_numpy(float), 12)
    return (rounded < (-np.inf if low is None else low)) | (rounded > (np.inf if high is None else high))


def _is_stale(dates: Any, history: History, calendar: str) -> Any:
    last = history.dates[np.maximum(np.searchsorted(history.dates, dates) - 1, 0)]
    trading = sessions(calendar, min(last.min(), dates.min()), dates.max()).to_numpy()
    return np.searchsorted(trading, dates) - np.searchsorted(trading, last) > _LONGEST_GAP


def _check_same_asset(frame: pd.DataFrame, closes: Any, has_close: Any) -> None:
    ratios = frame["forward"].to_numpy() / closes
    known = has_close & (frame["years"] < 2).to_numpy() & np.isfinite(ratios)
    if not known.any():
        return
    ratios, dates = ratios[known], frame["date"].to_numpy()[known]
    typical, at_first = np.median(ratios), np.median(ratios[dates == dates.min()])
    # Both, so that neither one bad date nor later data can stop a study.
    if np.abs(np.log([typical, at_first])).min() > np.log(_LARGEST_SPOT_OVER_CLOSE):
        raise InputError(
            f"the quotes' underlying is typically {typical:.3g} times the history's close; "
            "give the history of the same asset, in the same units"
        )
