"""`pm.backtest`."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from pymodels.data.calendars import DateLike
from pymodels.data.frames import flattened
from pymodels.errors import InputError, LimitError, warn
from pymodels.pricing.methods.base import Method
from pymodels.study import hedging
from pymodels.study.entries import FIT_ALONE, NO_EARLIER_QUOTES, Entry, Fitted
from pymodels.study.labels import labelled
from pymodels.study.plan import Plan
from pymodels.study.result import Study, assemble, troubles
from pymodels.study.runner import Runner
from pymodels.study.selection import checked_history, select
from pymodels.study.settings import Range, settle
from pymodels.study.store import Store
from pymodels.study.workers import workers_of

MAX_PRICES = 100_000_000
#: Columns of a study's own tables.
_TAKEN = ("count", "moneyness", "unusable")
#: The first date has nothing before it to learn from, which is no surprise.
_EXPECTED = (NO_EARLIER_QUOTES, FIT_ALONE + NO_EARLIER_QUOTES)


def backtest(
    history: "pd.DataFrame | pd.Series[float]",
    quotes: pd.DataFrame,
    models: Any = None,
    *,
    preset: str | None = None,
    mean: str | None = None,
    shocks: str | None = None,
    window: int | None = None,
    refit: int = 1,
    warm_start: bool = True,
    intraday: bool = False,
    start: DateLike | None = None,
    end: DateLike | None = None,
    type: str | None = None,
    days: Range | None = None,
    calendar_days: Range | None = None,
    moneyness: Range | None = None,
    min_price: float = 0.0,
    zero_bids: bool = False,
    rate: "float | pd.Series[float] | None" = None,
    dividend: "float | pd.Series[float] | None" = None,
    dividends: Any = None,
    events: Any = None,
    known: Any = None,
    forwards: str = "auto",
    calendar: str = "weekdays",
    method: Method | None = None,
    hedge: bool = False,
    scale_rv: bool = True,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Refit each model on a rolling window, price every quote, and compare with the market.

    No model sees a later day, or the prices that it is scored on. American quotes are those whose column
    `exercise` says so, and get American prices.

    Args:
        history: Daily closes by date, with `rv` for the models that need it.
        quotes: Of many dates, as for `pm.calibrate`.
        models: A list, or a dict by label, of models or their names, `pm.Calibrated`, "recommended",
            "anchored", "anchored(gjr)", "black-scholes", and the rules "sticky-strike",
            "sticky-moneyness" and "smile".
        preset: "ubukata-watanabe" or "wig20", which fills in the arguments that are left at None.
        mean: The mean equation of models that name none.
        shocks: Their shock law.
        window: The returns before a quote's date that each fit uses; by default 1,000.
        refit: Trading days between fits.
        warm_start: Whether a fit starts from the one before.
        intraday: Whether the state runs to each quote's own spot, and not through its date's close.
        start: The first quote date to price.
        end: The last.
        type: "call", "put" or "both".
        days: The least and the most trading days left, either of which may be None.
        calendar_days: Likewise in calendar days.
        moneyness: Likewise in strike over spot.
        min_price: The lowest market price to keep.
        zero_bids: Whether to keep quotes with a bid of zero.
        rate: An annual decimal, or a Series by date. It serves the fits, and quotes without their own.
        dividend: The yield, likewise.
        dividends: Discrete dividends: a list of dated `pm.Dividend`, or cash amounts by ex-date.
        events: Dates of earnings or other news, or a list of dated `pm.Event`. A missing size comes from
            the term structure of earlier quotes, or else from the returns of earlier events.
        known: For models with inputs known in advance, each as a Series by date that reaches the last
            expiry. A column of the history serves for the days that it has.
        forwards: "auto", "parity" or "carry", as for `pm.calibrate`.
        calendar: The exchange whose trading days count, such as "XNYS".
        method: How fitted models price; by default the best that applies. If it has no early exercise,
            the lattice prices the American quotes.
        hedge: Whether to hedge each quote for a day too, for `study.hedging()`.
        scale_rv: Whether models whose variance is the day's RV get the Hansen-Lunde factor.
        store: A folder that keeps finished dates, so that a second run resumes.
        workers: Local cores; by default all.
        executor: In their place, a Dask client or a `concurrent.futures` executor.
        progress: Whether to show a bar; by default on a terminal.

    Returns:
        A `Study`, with the prices, the losses, tests and a report.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> closes = pd.Series([100.0, 101.0] * 15, pd.bdate_range("2026-06-01", periods=30))
        >>> quotes = pd.DataFrame({"date": closes.index[-3:], "price": [2.0, 2.4, 1.9]})
        >>> quotes = quotes.assign(expiry="2026-08-21", type="put", strike=100, exercise="american")
        >>> study = pm.backtest(closes, quotes, ["black-scholes", "sticky-strike"], rate=0.04, workers=1)
        >>> study.prices[["market", "black-scholes", "sticky-strike"]].round(2)
           market  black-scholes  sticky-strike
        0     2.0           1.67            NaN
        1     2.4           2.07           2.41
        2     1.9           1.61           1.94
    """
    given = {"models": models, "mean": mean, "shocks": shocks, "method": method}
    given |= {"window": window, "refit": refit, "warm_start": warm_start, "intraday": intraday}
    given |= {"start": start, "end": end, "type": type, "days": days, "calendar_days": calendar_days}
    given |= {"moneyness": moneyness, "min_price": min_price, "zero_bids": zero_bids}
    given |= {
        "rate": rate,
        "dividend": dividend,
        "dividends": dividends,
        "forwards": forwards,
        "calendar": calendar,
    }
    settings = settle(
        preset, given | {"events": events, "known": known, "hedge": hedge, "scale_rv": scale_rv}
    )
    place = workers_of(workers, executor)
    entered = labelled(settings.models, settings.mean, settings.shocks)
    if models is None:
        entered = _possible(entered, history)
    past, clock = checked_history(
        history, [one.model for one in entered.values() if isinstance(one, Fitted)], settings
    )
    settings = replace(settings, calendar=clock.steps_on(settings.calendar))
    selection = select(
        quotes, past, settings, max(one.returns_needed(settings.window) for one in entered.values())
    )
    for label in entered.keys() & {*selection.quotes.columns, *_TAKEN, *(hedging.COLUMNS if hedge else ())}:
        raise InputError(
            f"the model {label!r} is named like a column; rename that, or give a dict of labels and models"
        )
    if len(selection.quotes) * len(entered) > MAX_PRICES:
        raise LimitError(
            f"{len(selection.quotes):,} quotes under {len(entered)} models are above the limit of "
            f"{MAX_PRICES:,} prices; filter the quotes, or run several studies"
        )
    plan = Plan(past, selection, entered, replace(settings, models=tuple(entered)))
    kept = None if store is None else Store(store)
    study = assemble(plan, Runner(plan, place, kept).run(progress), preset)
    for message in _warnings(study, kept, len(plan.dates)):
        warn(message)
    return study


def _possible(entered: dict[str, Entry], history: Any) -> dict[str, Entry]:
    """Those of a preset's models whose columns the history has."""
    columns = {str(name).lower() for name in getattr(flattened(history), "columns", ())}
    lacking = [label for label, one in entered.items() if not columns.issuperset(one.observes)]
    if lacking:
        message = f"the history has no column rv, so the preset runs without {' and '.join(lacking)}"
        warn(message)
    return {label: one for label, one in entered.items() if label not in lacking}


def _warnings(study: Study, store: Store | None, dates: int) -> list[str]:
    messages = []
    if store and store.changed:
        messages.append(
            f"the data, a model or a setting has changed since {store.folder} was written, so "
            f"{store.changed:,} of its results were computed anew; {store.reused:,} still held"
        )
    if store and store.damaged:
        messages.append(f"{store.damaged:,} files in {store.folder} were damaged, and were computed anew")
    failures, notes = (rows[~rows["message"].isin(_EXPECTED)] for rows in (study.failures, study.notes))
    return messages + troubles(failures, notes, dates)
