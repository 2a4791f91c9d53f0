"""A fit as text."""

import math
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from pymodels.estimation.result import Fit


class Text(str):
    """Shows as itself in a notebook or at the prompt."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: "Fit") -> str:
    model, index = fit.model, fit._problem.sample.index
    settings = ", ".join(
        f"{key} {value}"
        for key, value in {"mean": model.mean, "shocks": model.shocks, **model.options}.items()
    )
    period = f", {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}" if isinstance(index, pd.DatetimeIndex) else ""
    width = max(len(name) for name in ["parameter", *fit.params])
    lines = [
        f"{model.name} ({settings})",
        f"{fit.nobs:,} days{period}; {'converged' if fit.converged else 'NOT CONVERGED'}",
        "",
        f"{'parameter':<{width}} {'estimate':>13} {'std. error':>11} {'t':>8}",
    ]
    for (name, value), error in zip(fit.params.items(), fit.stderr.values(), strict=True):
        known = (
            f"{error:>11.3g} {value / error:>8.2f}"
            if error > 0
            else f"{'fixed' if name in fit.fixed else 'undefined':>11}"
        )
        lines.append(f"{name:<{width}} {value:>13.6g} {known}{'  on a bound' * (name in fit.at_bounds)}")
    under_p, under_q = fit.persistence("P"), fit.persistence("Q")
    lines += [
        "",
        f"log-likelihood {fit.loglik:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}; sandwich errors",
        f"persistence {under_p:.4f} under P, {under_q:.4f} under Q{' (not stationary)' * (under_q >= 1)}",
        f"next day's volatility {math.sqrt(252 * fit.next_variance):.2%} a year",
    ]
    if fit._problem.scales:
        lines.append(f"Hansen-Lunde scale on rv {fit.rv_scale:.4f}")
    lines += [
        f"{count} days without {name} filled with its expectation"
        for name, count in fit.filled.items()
        if count
    ]
    if fit.nobs >= 50:
        tests = fit.diagnostics()["p_value"]
        lines += [
            "",
            "residual tests (p-values, 10 lags)",
            *(f"  {name:<21} {p:.3f}" for name, p in tests.items()),
        ]
    return Text("\n".join([*lines, *(["", *fit.notes] if fit.notes else [])]))
