"""What a fit found."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, FrozenDict, choice, whole
from pymodels.declare.programs import Measure
from pymodels.errors import InputError
from pymodels.estimation import inference
from pymodels.estimation.filtering import Filtered, Problem
from pymodels.estimation.sample import REALIZED, make_sample
from pymodels.estimation.summary import summarise
from pymodels.model import Model
from pymodels.process import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

ErrorKind = Literal["sandwich", "hessian", "opg"]

_SHORT_SAMPLE = 250


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `pm.fit`. Immutable and picklable; what is costly is computed on first use."""

    model: Model
    params: Mapping[str, float]
    #: Of the returns and every observed column together, in decimal units.
    loglik: float
    converged: bool
    #: The parameters that ended on a bound, and the constraints that bind.
    at_bounds: tuple[str, ...]
    fixed: tuple[str, ...]
    _problem: Problem
    _failure: str = ""
    #: The data that the parameters were estimated on, where `apply` has moved to other data.
    _estimated_on: Problem | None = None

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        return f"<Fit of {self.model.name}: {values}{'' if self.converged else '; NOT CONVERGED'}>"

    @cached_property
    def _filtered(self) -> Filtered:
        return self._problem.run(self.params)

    @property
    def process(self) -> Process:
        """The model with these parameters and its state after the last day."""
        return self._filtered.process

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
    def aic(self) -> float:
        return 2 * len(self._free) - 2 * self.loglik

    @property
    def bic(self) -> float:
        return len(self._free) * math.log(self.nobs) - 2 * self.loglik

    @property
    def variances(self) -> "pd.Series[float]":
        """Each day's conditional variance."""
        return pd.Series(self._filtered.variances, self._problem.sample.index, name="variance", copy=True)

    @property
    def residuals(self) -> "pd.Series[float]":
        """Each day's shock z."""
        return pd.Series(self._filtered.residuals, self._problem.sample.index, name="residual", copy=True)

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
            notes.append(f"The fit did not converge: {self._failure}. Try start=, fixed= or more data.")
        if self.at_bounds:
            bounds = ", ".join(self.at_bounds)
            notes.append(f"The fit ends on a bound ({bounds}), where standard errors are only a guide.")
        if days < _SHORT_SAMPLE and len(self._free) > 1:
            notes.append(f"{days} days are few for these estimates; use {_SHORT_SAMPLE} or more.")
        return tuple(notes)

    @property
    def _free(self) -> list[int]:
        return [k for k, name in enumerate(self.params) if name not in self.fixed]

    @cached_property
    def _information(self) -> inference.Information:
        return inference.Information(
            self._estimated_on or self._problem, list(self.params.values()), self._free
        )

    def _covariance(self, kind: ErrorKind) -> Floats:
        choice("kind", kind, inference.KINDS)
        free, matrix = self._free, np.zeros((len(self.params), len(self.params)))
        on_bound = [self.model.parameters[k] in self.at_bounds for k in free]
        matrix[np.ix_(free, free)] = self._information.covariance(kind, on_bound)
        return matrix

    def covariance(self, kind: ErrorKind = "sandwich") -> pd.DataFrame:
        """Zero for fixed parameters, and NaN where the likelihood has no proper maximum."""
        return pd.DataFrame(self._covariance(kind), index=list(self.params), columns=list(self.params))

    def standard_errors(self, kind: ErrorKind = "sandwich") -> Mapping[str, float]:
        return FrozenDict(zip(self.params, np.sqrt(np.diag(self._covariance(kind))).tolist(), strict=True))

    @property
    def stderr(self) -> Mapping[str, float]:
        """Sandwich (Bollerslev-Wooldridge) errors, which hold even if the shock law is wrong."""
        return self.standard_errors()

    def persistence(self, measure: Measure = "P") -> float:
        return self.process.persistence(measure)

    def forecast(self, days: int, measure: Measure = "P") -> Floats:
        """The expected daily variance of each of the next days."""
        return self.process.forecast(days, measure)

    def diagnostics(self, lags: int = 10) -> pd.DataFrame:
        """Tests for what the model has left in its residuals: a statistic and a p-value each."""
        tests = inference.residual_tests(self._filtered.residuals, whole("lags", lags, most=self.nobs - 1))
        return pd.DataFrame.from_dict(tests, orient="index", columns=["statistic", "p_value"])

    def apply(
        self,
        history: "pd.DataFrame | pd.Series[float] | ArrayLike | None" = None,
        *,
        returns: "ArrayLike | None" = None,
        observed: "Mapping[str, ArrayLike] | None" = None,
        rate: "float | pd.Series[float]" = 0.0,
        dividend: "float | pd.Series[float]" = 0.0,
        days_per_year: float = 252,
    ) -> "Fit":
        """The same estimates run over other data from its first day, such as a history that has grown.

        To add days to the state without the earlier ones, use `fit.process.update`.
        """
        sample = make_sample(self.model, history, returns, observed, rate, dividend, days_per_year)
        original = self._estimated_on or self._problem
        if len(sample) < 20:
            raise InputError(
                f"apply starts afresh, and {len(sample)} days are too few to find the state; "
                "give the whole history, or add the new days with fit.process.update"
            )
        # The start-up stays that of the estimation, so that later days never change earlier variances.
        problem = Problem(self.model, sample, original.scales, original.run(self.params).presample)
        return replace(self, loglik=problem.run(self.params).loglik, _problem=problem, _estimated_on=original)

    def summary(self) -> str:
        return summarise(self)

    def plot(self) -> "Figure":
        """Returns with their volatility, the forecast, and the residuals. Needs the `plot` extra."""
        from pymodels.estimation.plots import plot_fit

        return plot_fit(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, data included, which `pm.load` reads."""
        from pymodels.storage import save

        save(self, path)
