"""Checks of the likelihood, on data simulated from the model."""

import numpy as np

from pymodels.compiler.measures import risk_premia
from pymodels.conformance.under_test import Failed, Skipped, UnderTest, listed, simulated_sample
from pymodels.errors import keyword
from pymodels.estimation.fitting import estimate
from pymodels.model import programs_of
from pymodels.runtime.filter import Problem

_DAYS = 4000
#: How often a sound model fails the test of recovery by chance.
_SIZE = 1e-4


def _require_parameters(tested: UnderTest) -> None:
    if not tested.model.parameters:
        raise Skipped("the model has no parameters")


def scores(tested: UnderTest) -> str:
    """The engine's exact scores equal finite differences of the likelihood."""
    _require_parameters(tested)
    problem = Problem(programs_of(tested.model).parts, simulated_sample(tested.process, 500, seed=3), {})
    values = np.array(list(tested.process.params.values()))
    exact = problem.likelihood(values.tolist())
    gradient, outer = exact.gradient, exact.outer_product
    worst = 0.0
    for k, name in enumerate(tested.model.parameters):
        unit = outer[k, k] ** -0.5 if outer[k, k] > 0 else 1e3 * tested.sizes[k]
        move = unit * np.eye(len(values))[k]
        # In standard errors. Any one step may cross a kink, such as that of |z|, or a bound.
        slopes = [
            (
                problem.likelihood((values + up * move).tolist()).value
                - problem.likelihood((values - down * move).tolist()).value
            )
            / (up + down)
            for up, down in ((1e-4, 1e-4), (1e-6, 1e-6), (1e-6, 0), (0, 1e-6))
        ]
        gaps = np.nan_to_num(np.abs(np.array(slopes) - gradient[k] * unit), nan=np.inf)
        if not gaps.min() < 1e-3 * (1 + abs(gradient[k] * unit)):
            raise Failed(
                f"the score of {name} is {gradient[k]:.6g}, but finite differences give "
                f"{slopes[0] / unit:.6g}. "
                "Keep parameters out of floor and of comparisons at which the value jumps, and keep roots "
                "and logs away from zero"
            )
        worst = max(worst, gaps.min())
    return f"equal to {worst:.0e}"


def recovery(tested: UnderTest) -> str:
    """A fit to simulated data converges, identifies every parameter and does not reject the true ones."""
    from scipy.special import chdtri

    _require_parameters(tested)
    model, truth = tested.model, tested.process
    sample = simulated_sample(truth, _DAYS, seed=4)
    problem = Problem(programs_of(model).parts, sample, {}, truth.variance)
    at_truth = problem.likelihood(list(truth.params.values()))
    premia = risk_premia(problem.parts)
    free = [k for k, name in enumerate(model.parameters) if name not in premia]
    if problem.parts.known and (
        idle := [model.parameters[k] for k in free if not at_truth.outer_product[k, k]]
    ):
        raise Skipped(
            f"the made-up known inputs stay near `typical`, where {idle[0]} has no effect; fit real ones"
        )
    _require_identified(tuple(model.parameters[k] for k in free), at_truth.outer_product[np.ix_(free, free)])
    fit = estimate(model, sample, presample=truth.variance, scale_rv=False)
    found = f"from {listed(truth.params)} the fit found {listed(fit.params)}"
    gain = fit.loglik - at_truth.value
    if not fit.converged or gain < -1e-3:
        raise Failed(
            f"{found} and {'is stuck below the truth' if fit.converged else 'did not converge'}. Give each "
            f"pm.param a typical {keyword('start')} and its unit=, or several starts, and "
            "bound what can run away"
        )
    if 2 * gain > chdtri(len(free), _SIZE):
        raise Failed(
            f"{found}, with a log-likelihood {gain:.1f} higher, so fitting and simulation disagree. "
            "Check that the shock law is the one simulated, and how states and lags start"
        )
    return f"{len(free)} parameters from {_DAYS:,} days; likelihood ratio {2 * max(gain, 0):.1f}"


def _require_identified(names: tuple[str, ...], outer: np.ndarray) -> None:
    scales = np.sqrt(np.diag(outer))
    for name, scale in zip(names, scales, strict=True):
        if not 0 < scale < np.inf:
            raise Failed(
                f"the likelihood does not depend on {name}; use it in p_recursion, remove it, "
                "or make it a pm.option"
            )
    sizes, directions = np.linalg.eigh(outer / np.outer(scales, scales))
    if sizes[0] < 1e-11:
        tied = [name for name, weight in zip(names, directions[:, 0], strict=True) if abs(weight) > 1e-3]
        raise Failed(f"the data cannot tell {' from '.join(tied)}; remove one of them")
