"""How far today's number may lie from a release's.

Each rule follows from the error that the release stated, so that a finer grid, a better search or other
random numbers pass, and another model does not. A value without a rule must agree to rounding. A number that
breaks its rule is a fault or a correction, and never a reason to widen the rule.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

#: Relative. Numbers are recorded to 12 digits, and sums differ in their last ones by instruction set.
ROUNDING = 1e-9
#: Relative, for what a root finder or a closed form's integral gives.
SOLVED = 1e-7
#: Relative, for an integral over one day's shock, whose law may be a table.
INTEGRATED = 1e-5
#: Combined errors. They are estimated from a few dozen groups of paths, and thousands of numbers are tested.
ERRORS = 5
#: The factor by which a stated error may grow, beyond the method's own tolerance. It may always shrink.
GROWTH = 3
#: The default tolerance of the transform and the lattice, which is 1e-5 of a spot near 100.
DEFAULT_TOLERANCE = 1e-3
#: Relative. A Greek's stated error leaves out that of its differences, whose bumps are up to 2%.
BUMPED = 1e-3
#: In shares. The hedge of least variance states no error beyond its delta's, and takes twelve returns.
HEDGE = 2e-3
#: It also samples those returns. This is its scatter over 16 seeds in release 0.2, rounded up, under a model
#: with neither, one or both of fat tails and a mixture.
HEDGE_SCATTER = (2e-4, 2e-3, 5e-3)
#: In days' standard deviations. An exercise boundary states no error; this is less than a lattice's spacing.
BOUNDARY = 0.1
#: The stated error of an American implied volatility.
AMERICAN_VOL = 5e-5
#: Relative: the stated error of a forecast that is not linear, and of a quantile from the transform.
FORECAST, QUANTILE = 5e-4, 1e-4
#: The paths of a forecast that no quadrature gives.
FORECAST_PATHS = 65_536
#: Relative: the standard error of a fat-tailed 1% quantile from half a million paths.
SIMULATED_QUANTILE = 4e-3
#: In standard errors: how far from the peak a fit may stop. That costs half its square in log-likelihood.
FITTED = 0.02
#: Relative: how far that moves a variance, whose own standard error is at most a quarter of it.
FITTED_VARIANCE = FITTED / 4
#: A calibration's loss is in squared points of implied volatility, and its pull in squared Fisher distance.
#: With a shrinkage of 1 or more, a search that ends within 1e-4 of the least loss ends within this distance.
CALIBRATED = 0.01
#: Likewise on 8,192 Sobol paths. Their error of 0.04 points moves the end by at most half as much.
CALIBRATED_BY_PATHS = ERRORS * 0.04 / 2


@dataclass(frozen=True)
class Pin:
    """Today's value, with its rule. `absolute`, `error` and `scale` are numbers, or arrays like the value."""

    value: Any
    relative: float = ROUNDING
    absolute: Any = 1e-12
    #: The value's error is `scale * error`. The release's is the entry `stated`, or else the same.
    error: Any = 0.0
    stated: str | None = None
    scale: Any = 1.0
    #: The tolerance that the method was given, up to which its error may always grow.
    asked: float = DEFAULT_TOLERANCE
    #: Whether this is itself an error, which may shrink freely.
    is_error: bool = False
    is_snapshot: bool = False
    #: Gives today's values at the release's own points, from a function that looks up its entries.
    at: Callable | None = None

    @property
    def items(self):
        return [plain(item) for item in np.ravel(np.asarray(self.value, object))]

    def ceiling(self, released_error):
        return GROWTH * np.asarray(released_error, float) + self.asked

    def tolerance(self, released, released_error=None):
        error = np.nan_to_num(np.ravel(self.error).astype(float))
        released_error = error if released_error is None else np.nan_to_num(released_error)
        combined = np.hypot(released_error, np.minimum(error, self.ceiling(released_error)))
        spread = np.nan_to_num(np.ravel(self.absolute) + ERRORS * np.ravel(self.scale) * combined)
        return self.relative * np.abs(released) + spread


def snapshot(value):
    """Bits that may move, such as seeded paths. They must still be there, and `compare` lists them."""
    return Pin(value, is_snapshot=True)


def stated_error(value, asked=DEFAULT_TOLERANCE):
    return Pin(value, is_error=True, asked=asked)


def with_relative_error(value, error):
    return Pin(value, error=error * np.abs(np.ravel(value)))


def plain(item):
    if isinstance(item, pd.Timestamp | np.datetime64):
        stamp = pd.Timestamp(item)
        return str(stamp.date() if stamp == stamp.normalize() and stamp.tz is None else stamp)
    return np.array(item).item()


def flatten(value, name="", rule=None):
    """A `Pin` for each entry, such as "errors.opg.beta". A rule on a table holds for all its columns."""
    if isinstance(value, Pin):
        value, rule = value.value, value
    if isinstance(value, Mapping | pd.DataFrame):
        parts = (flatten(part, f"{name}.{key}".lstrip("."), rule) for key, part in value.items())
        return {key: pin for part in parts for key, pin in part.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "M":
        value = list(value.ravel())
    return {name: replace(rule, value=value) if rule else Pin(value)}
