"""`pm.rolling_forecast`: tomorrow's variance and tail, day after day, from earlier days alone."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, Text, probability, whole
from pymodels.data.clock import USUAL_YEAR
from pymodels.data.sample import Sample, make_sample
from pymodels.data.scheduled import Event, as_events
from pymodels.errors import InputError, PymodelsError, keyword, muted, warn
from pymodels.estimation.fitting import estimate
from pymodels.estimation.result import Fit
from pymodels.lookup import ModelLike, get_model
from pymodels.model import Model, dynamics_of, programs_of
from pymodels.records import Recorded
from pymodels.risk.coverage import breach_tests, breaches, qlike
from pymodels.runtime.filter import needs_of
from pymodels.runtime.tails import tails_along
from pymodels.study.plan import LANE
from pymodels.study.runner import run_apart
from pymodels.study.workers import workers_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class RollingForecast(Recorded):
    """The result of `pm.rolling_forecast`. Picklable; each table is a copy of its own.

    Examples:
        >>> import numpy as np
        >>> import pymodels as pm
        >>> returns = np.random.default_rng(0).normal(0, 0.01, 1500)
        >>> rolled = pm.rolling_forecast("constant", returns=returns, window=500)
        >>> rolled.tests()["expected"].tolist()
        [10.0, 50.0]
    """

    model: Model
    levels: tuple[float, ...]
    _forecasts: pd.DataFrame
    _params: pd.DataFrame

    @property
    def forecasts(self) -> pd.DataFrame:
        """A row a day: its log `return`, and the `variance`, `quantile_0.01`, `shortfall_0.01` and so on
        that were forecast the evening before."""
        return self._forecasts.copy()

    @property
    def params(self) -> pd.DataFrame:
        """A row a refit, under the first day that it forecast: the estimates, and a `note` of any trouble."""
        return self._params.copy()

    @property
    def qlike(self) -> float:
        """The mean of `ln(variance) + return^2 / variance`. On the same days, lower is better."""
        days = self._forecasts.dropna()
        return qlike(days["variance"].to_numpy(), days["return"].to_numpy() ** 2)

    def tests(self) -> pd.DataFrame:
        """A row a level: the breaches, and Kupiec's and Christoffersen's tests of them.

        The first is of their rate and the second of their independence. Each is a likelihood ratio with
        its p-value, and `joint_p` is that of both. A small one rejects the model.
        """
        days = self._forecasts.dropna()
        rows = [
            breach_tests(breaches(days["return"], days[f"quantile_{x:g}"], x), min(x, round(1 - x, 12)))
            for x in self.levels
        ]
        return pd.DataFrame(rows, pd.Index(self.levels, name="level"))

    def summary(self) -> str:
        """The QLIKE and the tests, as text."""
        heading = f"{self.model.name}: {len(self._forecasts):,} one-day forecasts, QLIKE {self.qlike:.4f}"
        return Text(
            f"{heading}\n\n{self.tests().reset_index().to_string(index=False, float_format='{:.3g}'.format)}"
        )

    def plot(self) -> "Figure":
        """The returns, each level's quantile, and its breaches. Needs the `plot` extra."""
        from pymodels.plots.risk import plot_breaches

        quantiles = {level: self._forecasts[f"quantile_{level:g}"] for level in self.levels}
        returns = self._forecasts["return"]
        found = {level: (own, breaches(returns, own, level)) for level, own in quantiles.items()}
        return plot_breaches(self.model.name, returns, found)

    def __repr__(self) -> str:
        return self.summary()


class Block(NamedTuple):
    """The days between two refits."""

    #: By day: the variance, the quantiles, then the shortfalls.
    forecasts: Floats
    params: dict[str, float]
    note: str


@dataclass(frozen=True)
class Forecaster:
    model: Model
    window: int
    refit: int
    levels: tuple[float, ...]
    fixed: Mapping[str, float] | None
    events: tuple[Event, ...]

    def run(self, sample: Sample) -> list[Block]:
        """For the days after the first window. As in a study, each fit starts from the one before."""
        blocks, fit = [], None
        for first in range(self.window, len(sample), self.refit):
            days = sample[first : first + self.refit]
            try:
                with np.errstate(all="ignore"), muted():
                    fit = self._fit(sample[first - self.window : first], fit)
                    forecasts = tails_along(dynamics_of(fit), days, np.array(self.levels))
                note = "" if fit.converged else "the fit did not converge"
                blocks.append(Block(forecasts, dict(fit.params), note))
            except PymodelsError as error:
                blocks.append(Block(np.full((len(days), 1 + 2 * len(self.levels)), np.nan), {}, str(error)))
        return blocks

    def _fit(self, window: Sample, before: Fit | None) -> Fit:
        start = before.params if before and before.converged else None
        return estimate(self.model, window, fixed=self.fixed, start=start, events=self.events)


def rolling_forecast(
    model: ModelLike,
    history: Any = None,
    *,
    returns: Any = None,
    window: int = 1000,
    refit: int = 20,
    levels: float | Sequence[float] = (0.01, 0.05),
    rate: "float | pd.Series[float]" = 0.0,
    dividend: "float | pd.Series[float]" = 0.0,
    days_per_year: float = USUAL_YEAR,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    fixed: Mapping[str, float] | None = None,
    events: Any = (),
) -> RollingForecast:
    """Forecast each day's variance, quantiles and shortfalls from the days before it.

    Args:
        model: A name, a class, or a model from `pm.get_model`.
        history: Daily closes, with any column that the model observes.
        returns: Decimal log returns, in place of a history.
        window: How many returns each fit uses. The forecasts start after the first window.
        refit: The days between fits. The state follows every day.
        levels: The probabilities of the quantiles, such as 0.01 for the 99% value at risk. One above a
            half, such as 0.99, tests the upper tail, and its shortfall is the mean above the quantile.
        rate: The annual rate, for means that use it; a number or a dated series.
        dividend: The dividend yield, likewise.
        days_per_year: The trading days in a year.
        workers: How many local cores to use; by default all.
        executor: A Dask client or a `concurrent.futures.Executor` to run on instead.
        progress: Whether to show a bar; by default on a terminal.
        fixed: Parameters to hold at given values.
        events: Dated `pm.Event`s or their dates. Each fit estimates the size of those that have none.

    Returns:
        A `pm.RollingForecast`. Its quantiles and shortfalls are of the log return.

    Examples:
        >>> import numpy as np
        >>> import pymodels as pm
        >>> returns = np.random.default_rng(0).normal(0, 0.01, 1500)
        >>> rolled = pm.rolling_forecast("constant", returns=returns, window=500, levels=0.05)
        >>> list(rolled.forecasts.columns)
        ['return', 'variance', 'quantile_0.05', 'shortfall_0.05']
        >>> bool(rolled.tests().loc[0.05, "kupiec_p"] > 0.05)
        True
    """
    wanted = tuple(dict.fromkeys(probability("levels", levels).ravel().tolist()))
    job = Forecaster(
        get_model(model),
        whole("window", window, least=20),
        whole("refit", refit),
        wanted,
        fixed,
        as_events(events),
    )
    if any(one.date is None for one in job.events):
        raise InputError("the events of a rolling forecast need dates; give each its date")
    needs = needs_of(programs_of(job.model).parts)
    sample = make_sample(
        needs, history, returns, None, rate, dividend, days_per_year, events=job.events
    ).checked()
    if len(sample) <= job.window:
        raise InputError(
            f"the window takes {job.window:,} returns and there are {len(sample):,}, which leaves no day to "
            f"forecast; shorten {keyword('window')} or give a longer history"
        )
    # The lanes depend on the days alone, so the result is the same however they are shared out.
    length, bare = LANE * job.refit, replace(sample, closes=None, labels=None)
    if not (programs_of(job.model).parts.known or job.events):
        bare = replace(bare, index=None)  # Slicing the dates would cost as much as a fit.
    lanes = [
        bare[k * length : (k + 1) * length + job.window]
        for k in range(math.ceil((len(sample) - job.window) / length))
    ]
    blocks = [
        block for lane in run_apart(job, lanes, workers_of(workers, executor), progress) for block in lane
    ]

    observed = sample.series(sample.returns, "return").iloc[job.window :]
    names = ["variance", *(f"{kind}_{level:g}" for kind in ("quantile", "shortfall") for level in wanted)]
    forecasts = pd.DataFrame(np.vstack([block.forecasts for block in blocks]), observed.index, names)
    forecasts.insert(0, "return", observed)
    params = pd.DataFrame(
        [{**block.params, "note": block.note} for block in blocks], observed.index[:: job.refit]
    )
    notes = params["note"][params["note"] != ""]
    if forecasts["variance"].isna().all():
        raise InputError(f"no window could be fitted: {notes.iloc[0]}")
    if len(notes):
        warn(
            f"{len(notes)} of {len(params)} refits have a note in .params, "
            f"the first at {notes.index[0]}: {notes.iloc[0]}"
        )
    return RollingForecast(job.model, wanted, forecasts, params)
