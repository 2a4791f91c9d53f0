"""Every method's sensitivities, from slightly changed scenarios on the same paths or grid."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.errors import NumericalError
from pymodels.pricing.batch import Batch, equal_rows, unexpired
from pymodels.pricing.methods.base import Method, Scenario, Sensitivities, at_expiry
from pymodels.pricing.methods.estimates import ESTIMATE, GIVEN, VALUE, error_of
from pymodels.pricing.subject import Subject
from pymodels.runtime.dynamics import Dynamics
from pymodels.runtime.transition import as_flat

NAMES = ("value", "delta", "gamma", "vega", "theta", "rho")
SECOND_ORDER = ("vanna", "volga", "charm")
#: A payoff on paths may jump, and few paths cross a jump within a narrow change.
_WIDER = 4


class Derivatives(NamedTuple):
    #: By name and contract.
    values: Floats
    errors: Floats
    method: Method
    #: Each with whether it is also raised as a warning.
    notes: dict[str, bool]


def first_order(subject: Subject, batch: Batch, method: Method | None) -> Derivatives:
    """Those of `NAMES`."""
    pricer, notes = subject.pricer(batch, method), dict[str, bool]()
    values, errors = np.zeros((2, len(NAMES), len(batch)))
    values[VALUE], used = at_expiry(batch), pricer.method
    if batch.terms.is_vanilla:
        values[NAMES.index("delta")] = batch.sign * np.heaviside(batch.parity, 0.5)
    live, remaining = unexpired(subject.dynamics, batch)
    if len(live):
        bumps = _Bumps(subject.dynamics, remaining, pricer.bump)
        for found in pricer.evaluate(bumps.scenarios, 3):
            rows, at = bumps.first_order(found), live[found.positions]
            values[:, at], errors[:, at] = rows[:, ESTIMATE], error_of(rows)
            notes |= dict.fromkeys(found.notes, False) | dict.fromkeys(found.warnings, True)
            used = found.method or used
    if not np.isfinite([values, errors]).all():
        raise NumericalError(
            "the Greeks overflowed; check the units of the spot, the strike and the variance"
        )
    is_noise = (errors > np.abs(values) / 3) & (errors > 1e-7 * np.abs(values[VALUE]))
    if batch.terms.follows_path and is_noise[1:].any():
        names = ", ".join(np.array(NAMES[1:])[is_noise[1:].any(axis=1)])
        notes[f"The error is large beside the estimate of {names}, as where a payoff jumps; see stderr."] = (
            False
        )
    return Derivatives(values, errors, used, notes)


def second_order(subject: Subject, batch: Batch, method: Method | None) -> tuple[Floats, Floats]:
    """Those of `SECOND_ORDER` and their errors, from vega, volga and theta on each side of the spot."""
    dynamics, pricer = subject.dynamics, subject.pricer(batch, method)
    values, errors = np.zeros((2, len(SECOND_ORDER), len(batch)))
    live, batch = unexpired(dynamics, batch)
    deviations = dynamics.volatility(batch.days, batch.years, batch.clock) * np.sqrt(batch.years)
    # One step in the spot serves the contracts whose deviations are within a factor of four.
    for at in equal_rows(np.floor(np.log(deviations / deviations.min(initial=np.inf)) / np.log(4))):
        step, sides = _size(batch, pricer.bump) * min(deviations[at].min(), 1.0), []
        for side in (1, -1):
            bumps = _Bumps(dynamics, batch[at].at_spot(1 + side * step), pricer.bump)
            sides.append(
                [(one.positions, bumps.of_values(one)) for one in pricer.evaluate(bumps.scenarios, 1)]
            )
        count = max(rows.shape[1] for parts in sides for _, rows in parts)
        both = np.zeros((2, len(SECOND_ORDER), count, len(at)))
        for own, parts in zip(both, sides, strict=True):
            for positions, rows in parts:
                own[:, : rows.shape[1], positions] = rows
        (vega, _, theta), (_, volga, _) = (
            (both[0] - both[1]) / (2 * step * batch.market.spot),
            both.mean(axis=0),
        )
        rows = np.array([vega, volga, theta])
        values[:, live[at]], errors[:, live[at]] = rows[:, ESTIMATE], error_of(rows)
    return values, errors


def _size(batch: Batch, bump: float) -> float:
    return bump * (_WIDER if batch.terms.follows_path else 1)


class _Bumps:
    """The scenarios: as given; volatility up and down; the rate up and down; later, and perhaps earlier."""

    def __init__(self, dynamics: Dynamics, batch: Batch, bump: float) -> None:
        dynamics, self.batch = as_flat(dynamics) or dynamics, batch
        follows_path, size = batch.terms.follows_path, _size(batch, bump)
        self.vol_step = size * dynamics.volatility(batch.days, batch.years, batch.clock)
        # Small beside the volatility, so that the forward moves by a small share of a standard deviation.
        self.rate_step = size * min(0.02, self.vol_step.min() / size / np.sqrt(batch.years.max()))
        if dynamics.time.is_daily:
            days, years = batch.time_of(1)
            # What expires by then is worth its payoff, and stays as it is in the scenario.
            self.expires, self.time_step = (
                batch.days <= days + 1e-9,
                np.full(len(batch), 1 / batch.clock.days_per_year),
            )
            times = [batch.later(days * ~self.expires, years * ~self.expires)]
            if follows_path:
                # Only paths tell what it pays, so it keeps an instant.
                days, years = (
                    np.minimum(x, (1 - 1e-7) * own) for x, own in ((days, batch.days), (years, batch.years))
                )
                self.expires, times = np.zeros(len(batch), bool), [batch.later(days, years)]
        else:
            self.expires, self.time_step = np.zeros(len(batch), bool), batch.years * size / 10
            for at, line in batch.timelines if follows_path else ():
                ahead = batch.terms.fixings(line)[1]
                self.time_step[at] = np.minimum(self.time_step[at], ahead[ahead > 0][0] / 2)
            times = [batch.later(np.zeros(len(batch)), side * self.time_step) for side in (1, -1)]
        self.may_stop = times[0].is_exercisable
        self.scenarios = [
            Scenario(dynamics, batch),
            *(Scenario(dynamics.scaled(1 + side * size), batch) for side in (1, -1)),
            *(Scenario(dynamics, batch.at_rate(side * self.rate_step)) for side in (1, -1)),
            *(Scenario(dynamics, one) for one in times),
        ]

    def of_values(self, found: Sensitivities) -> Floats:
        """Vega, volga and theta, by row and contract."""
        at, (value, wilder, calmer, _, _, later, *earlier) = found.positions, found.holding[:, VALUE]
        batch, step = self.batch[at], self.vol_step[at]
        payoff = np.eye(len(value), 1) * batch.paid(batch.market.spot)
        if earlier:
            change = (later - earlier[0]) / 2
        else:
            stops = self.expires[at] | (self.may_stop[at] & (later[ESTIMATE] < payoff[ESTIMATE]))
            change = np.where(stops, payoff, later) - value
        rows = [
            (wilder - calmer) / (2 * step),
            (wilder - 2 * value + calmer) / step**2,
            change / self.time_step[at],
        ]
        return np.where(found.exercise_now, 0.0, rows)

    def first_order(self, found: Sensitivities) -> Floats:
        """By name, row and contract."""
        batch, (value, delta, gamma) = self.batch[found.positions], found.holding[GIVEN].copy()
        (vega, _, theta), (_, _, _, dearer, cheaper, *_) = self.of_values(found), found.holding[:, VALUE]
        value[ESTIMATE] = found.values(batch)[0]
        # The value is convex in the spot, so what lies below zero is error. A cash dividend, which
        # stops at a price of zero, can truly bend a put the other way.
        if batch.terms.is_vanilla and not batch.has_cash:
            gamma[ESTIMATE] = np.maximum(gamma[ESTIMATE], 0)
        rows = np.array([value, delta, gamma, vega, theta, (dearer - cheaper) / (2 * self.rate_step)])
        exercised, exact = np.zeros_like(rows), np.eye(len(value), 1)
        exercised[:2] = exact * batch.paid(batch.market.spot), exact * batch.sign
        return np.where(found.exercise_now, exercised, rows)
