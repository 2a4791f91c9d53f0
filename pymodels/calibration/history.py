"""The days and the closes that a calibration knows, besides its quotes."""

from typing import Any, NamedTuple

import pandas as pd

from pymodels.data.calendars import local_days
from pymodels.data.sample import Sample, make_sample
from pymodels.estimation.result import Fit, problem_of
from pymodels.model import dynamics_of
from pymodels.runtime.filter import needs_of


class KnownDays(NamedTuple):
    #: Days that may follow those of the fit.
    later: Sample | None
    #: By date, for quotes without a spot.
    closes: "pd.Series[float] | None"


def known_days(source: Any, history: Any, quotes: pd.DataFrame, rate: float, dividend: float) -> KnownDays:
    """Those of the history, or else of the fit or the process."""
    dynamics = dynamics_of(source)
    state = dynamics.state
    if history is not None:
        needs = needs_of(dynamics.parts)
        sample = make_sample(needs, history, rate=rate, dividend=dividend, clock=state.clock).dated()
        sample.after(state.date)  # Refuses days that cannot follow.
        return KnownDays(sample, sample.closes)
    has_spots = "underlying" in quotes and quotes["underlying"].notna().to_numpy().all()
    if has_spots or state.date is None or state.close is None:
        return KnownDays(None, None)
    closes = problem_of(source).sample.closes if isinstance(source, Fit) else None
    closes = pd.Series([state.close], pd.DatetimeIndex([state.date])) if closes is None else closes
    spots = closes.groupby(local_days(pd.DatetimeIndex(closes.index))).last().reindex(quotes["date"])
    ratios = spots.rdiv(quotes["strike"].to_numpy()).dropna()
    # A fit may be to the same market in other units, such as a fund that tracks the index.
    return KnownDays(None, closes if len(ratios) and 0.5 < ratios.median() < 2 else None)
