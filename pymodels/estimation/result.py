"""What a fit found."""

import contextlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pymodels import schemas
from pymodels.arguments import Floats, FrozenDict, Text, choice, whole
from pymodels.compiler.layouts import Measure
from pymodels.concurrency import cached_property
from pymodels.data.clock import USUAL_YEAR, Default, check_days
from pymodels.data.known import overlaid
from pymodels.data.sample import REALIZED, Sample, make_sample
from pymodels.data.scheduled import Event, as_events, counted_after, merged
from pymodels.errors import InputError, NumericalError, keyword
from pymodels.estimation import inference
from pymodels.estimation.degeneracy import degeneracy
from pymodels.estimation.joint import PREMIUM, Joint, scores_of
from pymodels.estimation.regimes import RegimeKind, regimes
from pymodels.model import USUAL_MONTH, Model, Process, dynamics_of, programs_of
from pymodels.plots.notebook import as_html
from pymodels.records import Record, Recorded
from pymodels.runtime.course import Course
from pymodels.runtime.filter import Filtered, Problem, needs_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

ErrorKind = Literal["sandwich", "hessian", "opg"]

_SHORT_SAMPLE = 250
_PLOTTED_DAYS = 126


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Recorded):
    """The result of `pm.fit`: the estimates, their errors, and the state after the last day.

    Give it to `pm.price` in place of a process. It is immutable and picklable.

    Attributes:
        model: What was fitted.
        params: The estimates by name, in daily and decimal units.
        loglik: That of the decimal returns and every observed column together, each on the scale on which
            the model observes it, such as ln RV. See `comparable_loglik`.
        converged: Whether the search reached a maximum.
        at_bounds: The parameters that ended on a bound, and the constraints that bind.
        fixed: The parameters that were held.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> closes = pm.simulate(process, pm.Market(100), 3000, 1, measure="P", seed=1).prices[0]
        >>> fit = pm.fit("gjr", closes)
        >>> round(fit.params["beta"], 2), round(fit.stderr["beta"], 2), fit.nobs
        (0.9, 0.01, 3000)
    """

    model: Model
    params: Mapping[str, float]
    loglik: float
    converged: bool
    at_bounds: tuple[str, ...]
    fixed: tuple[str, ...]
    _problem: Problem
    _failure: str = ""
    #: The data that the parameters were estimated on, where `apply` has moved to other data.
    _estimated_on: Problem | None = None
    #: The market data and the premium, where the estimate used any, or a target.
    _joint: Joint | None = None

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<Fit of {self.model.name}: {values}{'' if self.converged else '; NOT CONVERGED'}>"

    def _repr_html_(self) -> str:
        table = pd.DataFrame({"estimate": self._estimates, "std. error": dict(self.stderr)})
        heading = f"{self.model.name} fitted to {self.nobs:,} days; log-likelihood {self.loglik:.2f}"
        return as_html(table.reset_index(names="parameter"), heading, self.notes)

    @cached_property
    def _filtered(self) -> Filtered:
        return self._problem.run(self.params)

    @cached_property
    def process(self) -> Process:
        """The model with these parameters and its state after the last day."""
        return Process(replace(self._filtered.dynamics, variance_premium=self._estimates.get(PREMIUM, 0.0)))

    @property
    def next_variance(self) -> float:
        return self.process.variance

    @property
    def nobs(self) -> int:
        return len(self._problem.sample)

    @property
    def return_loglik(self) -> float:
        """The part of `loglik` that belongs to the returns."""
        return self._filtered.return_loglik

    @property
    def comparable_loglik(self) -> float:
        """The log-likelihood of the returns and the observed columns as they were given.

        `loglik` scores a column on the model's own scale, such as its log. This adds the Jacobian, and so
        compares between models of the same columns. Without columns the two are equal.

        Examples:
            >>> import pymodels as pm
            >>> import numpy as np
            >>> rv = 1e-4 * np.random.default_rng(0).lognormal(size=500)
            >>> returns = np.sqrt(rv) * np.random.default_rng(1).normal(size=500)
            >>> fit = pm.fit("har", returns=returns, observed={"rv": rv})
            >>> bool(np.isclose(fit.comparable_loglik, fit.loglik - np.log(rv).sum()))
            True
        """
        return self.loglik + self._problem.log_jacobian()

    @property
    def aic(self) -> float:
        return 2 * self._estimated - 2 * self.loglik

    @property
    def bic(self) -> float:
        return self._estimated * math.log(self.nobs) - 2 * self.loglik

    @property
    def variances(self) -> "pd.Series[float]":
        """Each day's conditional variance."""
        return self._problem.sample.series(self._filtered.variances, "variance")

    @property
    def residuals(self) -> "pd.Series[float]":
        """Each day's shock z."""
        return self._problem.sample.series(self._filtered.residuals, "residual")

    @property
    def events(self) -> tuple[Event, ...]:
        """The scheduled events that the fit was given, each with its size, ready for `pm.Market`.

        Those in `days=` are counted from the last day, as a market counts them, so past ones are 0 or less.

        Examples:
            >>> import pymodels as pm
            >>> import numpy as np
            >>> returns = np.tile([0.01, -0.01], 150)
            >>> returns[[99, 199]] = 0.06, -0.06
            >>> fit = pm.fit("constant", returns=returns, events=[pm.Event(days=100), pm.Event(days=200)])
            >>> round(fit.events[0].move, 3)
            0.059
        """
        return counted_after(self._problem.events, len(self._problem.sample))

    @property
    def rv_scale(self) -> float:
        """The Hansen-Lunde factor on realized variance; 1 where none was applied."""
        return self._problem.scales.get(REALIZED, 1.0)

    @property
    def filled(self) -> Mapping[str, int]:
        """For each observed column, the days without a value, on which the model's expectation stood in."""
        return FrozenDict({name: int(np.isnan(x).sum()) for name, x in self._problem.sample.observed.items()})

    @property
    def notes(self) -> tuple[str, ...]:
        """Reasons to distrust the fit; empty if there are none."""
        days = len((self._estimated_on or self._problem).sample)
        notes = []
        if not self.converged:
            notes.append(
                f"The fit did not converge: {self._failure}. Try {keyword('start')}, "
                f"{keyword('fixed')} or more data."
            )
        if self.at_bounds:
            bounds = ", ".join(self.at_bounds)
            notes.append(f"The fit ends on a bound ({bounds}), where standard errors are only a guide.")
        if (
            self._joint
            and self._joint.data
            and (names := [name for name, error in self.stderr.items() if np.isnan(error)])
        ):
            notes.append(
                f"The data do not identify {', '.join(names)}. Hold some with {keyword('fixed')}, "
                "or add other data."
            )
        if any(one.has_few_dates for one in self._parts):
            notes.append("The quotes are of so few dates that the standard errors take them as independent.")
        # A declared constraint holds for symmetric shocks.
        if (
            not self._problem.parts.shocks.is_normal
            and self._joint is None
            and self.at_bounds
            and self.persistence() > 1.001
        ):
            notes.append(f"Under these shocks the persistence is {self.persistence():.4f}: not stationary.")
        notes += degeneracy(self._estimated_on or self._problem, self.params)
        if days < _SHORT_SAMPLE and len(self._free) > 1:
            notes.append(f"{days} days are few for these estimates; use {_SHORT_SAMPLE} or more.")
        return tuple(notes)

    @property
    def _estimates(self) -> dict[str, float]:
        has_premium = self._joint is not None and (self._joint.estimates_premium or self._joint.premium)
        return dict(self.params) | ({PREMIUM: self._joint.premium} if self._joint and has_premium else {})

    @property
    def _free(self) -> list[int]:
        return [k for k, name in enumerate(self._estimates) if name not in self.fixed]

    @cached_property
    def _derivatives(self) -> tuple[Floats, list[inference.Part]]:
        """The returns' scores by day, and the market data, where the estimates were made."""
        return scores_of(self._joint or Joint(self._estimated_on or self._problem), self.params, self._free)

    @property
    def _parts(self) -> list[inference.Part]:
        return self._derivatives[1] if self._joint and self._estimated_on is None else []

    @property
    def logliks(self) -> "pd.Series[float]":
        """Each day's term of `loglik`, with that of any market data on that day."""
        return self._problem.sample.series(
            self._filtered.logliks + sum(one.logliks for one in self._parts), "loglik"
        )

    @property
    def scores(self) -> pd.DataFrame:
        """The derivative of each day's term in each entry of `stderr`; 0 for a parameter that is held."""
        own = (
            self._derivatives[0]
            if self._estimated_on is None
            else scores_of(Joint(self._problem), self.params, self._free)[0]
        )
        total = own + sum(one.scores for one in self._parts)
        return pd.DataFrame(total[:, : len(self._estimates)], self.logliks.index, list(self._estimates))

    @property
    def parts(self) -> pd.DataFrame:
        """A row for the returns, and for any "vix" and "quotes": their count, `loglik`, `rmse` and `rho`.

        Errors are in points of the VIX or of implied volatility.
        """
        rows = {"returns": (self.nobs, self._filtered.loglik, np.nan, np.nan)}
        rows |= {
            one.name: (len(one.errors), one.logliks.sum(), np.sqrt(np.mean(one.errors**2)), one.rho)
            for one in self._parts
        }
        return pd.DataFrame.from_dict(rows, "index", columns=["count", "loglik", "rmse", "rho"])

    def vix(self, days: int = USUAL_MONTH) -> "pd.Series[float]":
        """The model's VIX after each day of the sample, in points, as `Process.vix` gives it for the last."""
        from pymodels.estimation.market_data import model_vix

        sample, course = self._problem.sample, Course.of(self._problem, dynamics_of(self))
        days = sample.clock.steps_in_a_month if isinstance(days, Default) else whole("days", days)
        check_days(days)
        return sample.series(model_vix(course, np.arange(len(sample)), days), "vix")

    @property
    def _estimated(self) -> int:
        return len(self._free) + (self._problem.estimated_move is not None)

    @cached_property
    def _information(self) -> inference.Information:
        free, own = self._free, [k for k in self._free if k < len(self.params)]
        found = inference.Information(self._estimated_on or self._problem, list(self.params.values()), own)
        if self._joint and self._joint.data and free:
            scores, parts = self._derivatives
            found.add(
                scores[:, free],
                [one._replace(slopes=one.slopes[:, free]) for one in parts],
            )
        return found

    def _covariance(self, kind: ErrorKind) -> Floats:
        choice("kind", kind, inference.KINDS)
        free, matrix = self._free, np.zeros((len(self._estimates),) * 2)
        on_bound = [list(self._estimates)[k] in self.at_bounds for k in free]
        matrix[np.ix_(free, free)] = self._information.covariance(kind, on_bound)
        return matrix

    def covariance(self, kind: ErrorKind = "sandwich") -> pd.DataFrame:
        """Zero for fixed parameters, and NaN where the likelihood has no proper maximum."""
        return pd.DataFrame(
            self._covariance(kind), index=list(self._estimates), columns=list(self._estimates)
        )

    def standard_errors(self, kind: ErrorKind = "sandwich") -> Mapping[str, float]:
        """Those of the estimates, by name.

        Args:
            kind: "sandwich" holds even if the shock law is wrong. "hessian" and "opg" (the outer product
                of the scores) assume that it is right.
        """
        return FrozenDict(
            zip(self._estimates, np.sqrt(np.diag(self._covariance(kind))).tolist(), strict=True)
        )

    @property
    def stderr(self) -> Mapping[str, float]:
        """Sandwich (Bollerslev-Wooldridge) errors, which hold even if the shock law is wrong."""
        return self.standard_errors()

    def persistence(self, measure: Measure = "P") -> float:
        """How much of a rise in the variance is left a day later, under "P" or "Q"."""
        return self.process.persistence(measure)

    def forecast(self, days: int, measure: Measure = "P") -> Floats:
        """The expected daily variance of each of the next days."""
        return self.process.forecast(days, measure)

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Tests for what the model has left in its residuals: a statistic and a p-value each."""
        tests = inference.residual_tests(self._filtered.residuals, whole("lags", lags, most=self.nobs - 1))
        return pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "p_value"])

    def regimes(self, kind: RegimeKind = "smoothed") -> pd.DataFrame:
        """The probability of each regime on each day, for a mixture such as `ms-garch`.

        Args:
            kind: "smoothed" is given the whole sample, "filtered" given the returns up to that day's
                close, and "predicted" given those up to the day before.

        Returns:
            A row a day, and a column a regime, numbered from 1. For a jump model, column n + 1 holds
            the probability of n jumps.

        Examples:
            >>> import pymodels as pm
            >>> import numpy as np
            >>> vols = np.tile(np.repeat([0.006, 0.02], [200, 50]), 4)
            >>> fit = pm.fit("regime-switching", returns=vols * np.random.default_rng(0).normal(size=1000))
            >>> fit.regimes().iloc[[100, 225]].round(2).to_numpy().tolist()
            [[1.0, 0.0], [0.0, 1.0]]
        """
        chances = regimes(self._problem, list(self.params.values()), kind)
        return chances.set_axis(self.variances.index)

    def plot_regimes(self, kind: RegimeKind = "smoothed") -> "Figure":
        """The returns, above the probabilities that `regimes(kind)` gives. Needs the `plot` extra.

        Examples:
            >>> import pymodels as pm
            >>> import numpy as np
            >>> vols = np.tile(np.repeat([0.006, 0.02], [200, 50]), 4)
            >>> fit = pm.fit("regime-switching", returns=vols * np.random.default_rng(0).normal(size=1000))
            >>> len(fit.plot_regimes().axes)
            2
        """
        from pymodels.plots.regimes import plot_regimes

        sample, chances = self._problem.sample, self.regimes(kind)
        if sample.index is not None:
            chances = chances.set_axis(sample.index)
        return plot_regimes(f"{self.model.name}, {kind} probabilities", sample.returns, chances)

    def apply(
        self,
        history: "pd.DataFrame | pd.Series[float] | ArrayLike | None" = None,
        *,
        returns: "ArrayLike | None" = None,
        observed: "Mapping[str, ArrayLike] | None" = None,
        rate: "float | pd.Series[float]" = 0.0,
        dividend: "float | pd.Series[float]" = 0.0,
        days_per_year: float = USUAL_YEAR,
        events: Any = (),
        known: "Mapping[str, ArrayLike] | None" = None,
    ) -> "Fit":
        """The same estimates run over other data from its first day, such as a history that has grown.

        To add days to the state without the earlier ones, use `fit.process.update`.

        Args:
            history: Closes in any form that `pm.fit` takes.
            returns: Decimal log returns instead.
            observed: Further columns that the model reads, such as `rv`.
            rate: Annual and decimal, as one number or by date.
            dividend: The dividend yield, likewise.
            days_per_year: By default that of the fit's data.
            events: Scheduled events, besides the fit's dated ones.
            known: Inputs known in advance, besides the fit's dated ones.

        Returns:
            A fit with these parameters, and the variances, likelihood and state of the new data.

        Examples:
            >>> import pymodels as pm
            >>> returns = [0.01, -0.02, 0.005] * 100
            >>> pm.fit("constant", returns=returns).apply(returns=returns[:50]).nobs
            50
        """
        needs, clock = needs_of(self._problem.parts), self._problem.sample.clock
        sample = make_sample(
            needs,
            history,
            returns,
            observed,
            rate,
            dividend,
            days_per_year,
            clock,
            known,
            self.events + as_events(events),
        ).checked()
        lasting = {name: one for name, one in self._problem.sample.known.items() if not one.is_by_position}
        sample = replace(sample, known=overlaid(lasting, sample.known))
        original = self._estimated_on or self._problem
        if len(sample) < 20:
            raise InputError(
                f"apply starts afresh, and {len(sample)} days are too few to find the state; "
                "give the whole history, or add the new days with fit.process.update"
            )
        # The start-up stays that of the estimation, so that later days never change earlier variances.
        presample = original.run(self.params).presample
        dated = [one for one in self.events if one.date is not None and sample.last_date is not None]
        problem = replace(
            original, sample=sample, presample=presample, events=merged(dated, as_events(events))
        )
        return replace(self, loglik=problem.run(self.params).loglik, _problem=problem, _estimated_on=original)

    def summary(self) -> str:
        """The estimates with their errors, the likelihood, the persistence and tests of the residuals."""
        model, index, clock = self.model, self._problem.sample.index, self._problem.sample.clock
        settings = ", ".join(
            f"{key} {value}"
            for key, value in {"mean": model.mean, "shocks": model.shocks, **model.options}.items()
        )
        period = (
            f", {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if isinstance(index, pd.DatetimeIndex) else ""
        )
        width = max(len(name) for name in ["parameter", *self._estimates])
        lines = [
            f"{model.name} ({settings})",
            f"{self.nobs:,} days{period}; {'converged' if self.converged else 'NOT CONVERGED'}",
            "",
            f"{'parameter':<{width}} {'estimate':>13} {'std. error':>11} {'t':>8}",
        ]
        for (name, value), error in zip(self._estimates.items(), self.stderr.values(), strict=True):
            known = (
                f"{error:>11.3g} {value / error:>8.2f}"
                if error > 0
                else f"{'fixed' if name in self.fixed else 'undefined':>11}"
            )
            lines.append(
                f"{name:<{width}} {value:>13.6g} {known}{'  on a bound' if name in self.at_bounds else ''}"
            )
        under_p, under_q = self.persistence("P"), self.persistence("Q")
        lines += [
            "",
            f"log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}; sandwich errors",
            f"persistence {under_p:.4f} under P, {under_q:.4f} under Q"
            + (" (not stationary)" if under_q >= 1 else ""),
            f"next day's volatility {clock.annual_volatility(self.next_variance):.2%} a year",
        ]
        if self._joint and self._parts:
            dropped = [pair for one in self._joint.data for pair in one.dropped.items()]
            lines += [
                "errors allow for clustering by date and for autocorrelation",
                "",
                self.parts.to_string(na_rep="", float_format="{:.6g}".format),
                *(f"{count:,} quotes dropped: {reason}" for reason, count in dropped),
            ]
        if self.comparable_loglik != self.loglik:
            lines.append(
                f"log-likelihood {self.comparable_loglik:.2f} of the columns as given, to compare models by; "
                f"{self.return_loglik:.2f} of the returns alone"
            )
        if self.events:
            move, count = self._problem.estimated_move, np.count_nonzero(self._problem.event_variances)
            lines.append(
                f"{count} days with events" + ("" if move is None else f"; estimated move {move:.2%}")
            )
        if self._problem.scales:
            lines.append(f"Hansen-Lunde scale on rv {self.rv_scale:.4f}")
        lines += [
            f"{count} days without {name} filled with its expectation"
            for name, count in self.filled.items()
            if count
        ]
        if self.nobs >= 50:
            tests = self.diagnostics()["p_value"]
            lines += [
                "",
                "residual tests (p-values, 10 lags)",
                *(f"  {name:<21} {p:.3f}" for name, p in tests.items()),
            ]
        return Text("\n".join([*lines, *(["", *self.notes] if self.notes else [])]))

    def plot(self) -> "Figure":
        """Returns with their volatility, the forecast, and the residuals. Needs the `plot` extra."""
        from pymodels.plots.fit import plot_fit

        measures: tuple[Measure, ...] = ("P", "Q")
        forecasts: dict[str, Floats | None] = dict.fromkeys(measures)
        for measure in measures:
            with contextlib.suppress(NumericalError):
                forecasts[measure] = self.forecast(_PLOTTED_DAYS, measure)
        title = f"{self.model.name}, {self.nobs:,} days{'' if self.converged else ', not converged'}"
        sample, variances = self._problem.sample, self.variances
        if sample.index is not None:
            variances = variances.set_axis(sample.index)
        return plot_fit(title, sample.returns, variances, self._filtered.residuals, forecasts, sample.clock)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, data included, which `pm.load` reads."""
        schemas.write(path, self._problem.parts, fit=self._saved())

    def _record(self) -> Record:
        return {"model": self.model, "fit": self._saved().model_dump()}

    @classmethod
    def _of_record(cls, record: Record) -> "Fit":
        return restored_fit(schemas.FitRecord(**record["fit"]), record["model"])

    def _saved(self) -> schemas.FitRecord:
        from pymodels.estimation.joint_records import joint_record

        return schemas.FitRecord(
            params=dict(self.params),
            loglik=self.loglik,
            converged=self.converged,
            at_bounds=list(self.at_bounds),
            fixed=list(self.fixed),
            failure=self._failure,
            joint=None if self._joint is None else joint_record(self._joint),
            data=schemas.DataRecord.of(self._problem),
            estimated_on=None if self._estimated_on is None else schemas.DataRecord.of(self._estimated_on),
        )


def restored_fit(record: schemas.FitRecord, model: Model) -> Fit:
    from pymodels.estimation.joint_records import restored_joint

    parts = programs_of(model).parts
    return Fit(
        model,
        schemas.in_order(record.params, parts),
        record.loglik,
        record.converged,
        tuple(record.at_bounds),
        tuple(record.fixed),
        record.data.problem(parts),
        record.failure,
        None if record.estimated_on is None else record.estimated_on.problem(parts),
        None
        if record.joint is None
        else restored_joint(record.joint, (record.estimated_on or record.data).problem(parts)),
    )


def problem_of(fit: Fit) -> Problem:
    """The data that a fit stands on, for the layers above. It is kept out of the public surface."""
    return fit._problem  # noqa: SLF001


def moved_to(fit: Fit, sample: Sample) -> Fit:
    """The same estimates on another sample, unchecked and with its own start-up."""
    return replace(fit, _problem=replace(problem_of(fit), sample=sample, presample=None))
