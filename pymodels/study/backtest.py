"""`pm.backtest`."""

import os
from dataclasses import replace
from typing import Any

import pandas as pd

from pymodels.data.calendars import DateLike
from pymodels.data.frames import flattened
from pymodels.errors import InputError, LimitError, warn
from pymodels.pricing.methods.base import Method
from pymodels.study.entries import FIT_ALONE, NO_EARLIER_QUOTES, Entry, Fitted
from pymodels.study.labels import labelled
from pymodels.study.plan import Plan
from pymodels.study.result import Study, assemble, troubles
from pymodels.study.runner import Runner
from pymodels.study.selection import checked_history, select
from pymodels.study.settings import Range, settle
from pymodels.study.store import Store
from pymodels.study.workers import Remote, Workers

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
    forwards: str = "auto",
    calendar: str = "weekdays",
    method: Method | None = None,
    store: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Refit each model on a rolling window, price every European quote, and compare with the market.

    `models` lists, or maps labels to: models or their names, `pm.Calibrated`, "black-scholes", "smile" and
    "recommended". `preset` is "ubukata-watanabe" or "wig20", and fills in what is left at None.

    Parameters come from the `window` returns (1,000) before a quote's date, anew every `refit` trading
    days. The state runs through that date's close or, if `intraday`, to the quote's own spot. `days`
    (trading), `calendar_days` and `moneyness` (strike over spot) are pairs (least, most). `rate` and
    `dividend` serve the estimation and fill in what the quotes lack.

    `store` is a folder that keeps finished dates, so that a second run resumes. The work runs on
    `workers` local cores, by default all, or through an `executor` such as a Dask client.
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
    settings = settle(preset, given)
    if executor is not None and workers is not None:
        raise InputError("workers= counts local cores, and an executor has its own; give one of them")
    place = Workers(workers) if executor is None else Remote(executor)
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
    for label in entered.keys() & {*selection.quotes.columns, *_TAKEN}:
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
    for message in _cautions(study, kept, len(plan.dates)):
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


def _cautions(study: Study, store: Store | None, dates: int) -> list[str]:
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
