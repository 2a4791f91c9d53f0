"""Checks that whatever is derived from a model's step describes its simulated returns."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pymodels.compiler.measures import compile_departure, departure
from pymodels.conformance.under_test import CARRY, MARKET, Failed, Skipped, UnderTest
from pymodels.data.timeline import ORDINARY, Step
from pymodels.lookup import get_model
from pymodels.model import dynamics_of, programs_of
from pymodels.pricing.simulation import simulate
from pymodels.registry import BUNDLED
from pymodels.runtime.mean_step import product_rule
from pymodels.runtime.transition import outcomes

_DAYS, _PATHS = 10, 1 << 16


def _check_step(tested: UnderTest, what: str, step: Step, premium: float = 0.0) -> str:
    """The variance of the return under Q is that which the step asks for, and its mean price the forward."""
    own, (normals, weights) = dynamics_of(tested.process), product_rule(0, 1025)
    point, variances = np.array([[own.variance, *own.state.named.values()]]), []
    for dynamics, kind in ((own, ORDINARY), (replace(own, variance_premium=premium), step)):
        day = outcomes(dynamics, "Q", CARRY, point, normals, kind, today=True)
        chances, returns = (day.chance * weights).ravel(), day.log_return.ravel()
        variances.append(chances @ (returns - chances @ returns) ** 2)
    wanted, growth = variances[0] * step.share * (1 + premium) + step.event, chances @ np.exp(returns) - 1
    if not (abs(variances[1] / wanted - 1) < 0.15 and abs(growth) < 0.002 * wanted**0.5):
        raise Failed(
            f"with {what} the return has a variance of {variances[1]:.3g}, not {wanted:.3g}, and the "
            f"mean price misses the forward by {growth:.1e}. A law of its own must follow "
            "`self.total_variance` throughout"
        )
    return f"the variance is within {abs(variances[1] / wanted - 1):.1%}"


def events(tested: UnderTest) -> str:
    """A scheduled event adds its variance to the day's return."""
    return _check_step(tested, "an event", Step(event=4 * tested.process.variance))


def part_day(tested: UnderTest) -> str:
    """A part of a day has that share of the day's variance."""
    return _check_step(tested, "a third of a day", Step(share=1 / 3))


def premium(tested: UnderTest) -> str:
    """A variance premium raises the variance under Q by its share."""
    return _check_step(tested, "a premium of 0.5", ORDINARY, 0.5)


def forecasts(tested: UnderTest) -> str:
    """The forecast under each measure is the variance of simulated returns."""
    for measure in ("P", "Q"):
        returns = simulate(tested.process, MARKET, _DAYS, _PATHS, measure=measure, seed=7).returns
        # What earlier returns foretell belongs to the mean.
        unit, triangle = np.linalg.qr(returns - returns.mean(axis=0))
        squares = ((unit * np.diag(triangle)) ** 2).mean(axis=1)
        expected = tested.process.forecast(_DAYS, measure).mean()
        if not abs(squares.mean() - expected) < 5 * squares.std() / _PATHS**0.5 + 0.05 * expected:
            raise Failed(
                f"under {measure} the forecast is {expected:.3g}, but returns have a variance of "
                f"{squares.mean():.3g}. Scale the shock law to a variance of 1"
            )
    return f"within {abs(squares.mean() / expected - 1):.1%} of simulation"


def other_shocks(tested: UnderTest) -> str:
    """The recursion under Q follows the LRNVR for shocks that are not normal too."""
    parts = programs_of(tested.model).parts
    if compile_departure(parts) is None or not parts.shocks.is_normal:
        raise Skipped("the model has no q_recursion of its own that could assume normal shocks")
    if departure(parts, list(tested.process.params.values()), tested.process.variance):
        raise Skipped("it departs under normal shocks too")
    other = programs_of(get_model(tested.model, shocks=f"{BUNDLED}:skew-t")).parts
    if fault := departure(other, [*tested.process.params.values(), 6.0, -0.3], tested.process.variance):
        raise Failed(f"with skewed t shocks, {fault}. Read moments such as E|z| from `self.shocks`")
    return "the same under skewed t shocks"
