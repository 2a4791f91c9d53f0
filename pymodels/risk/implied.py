"""What a change in implied volatility does to values, whatever they came from."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from pymodels.arguments import Floats
from pymodels.pricing.american import Americans
from pymodels.pricing.batch import Batch
from pymodels.pricing.black import implied
from pymodels.pricing.terms import Terms
from pymodels.runtime.dynamics import Dynamics
from pymodels.surface.pricer import value_at


def as_vanilla(batch: Batch) -> Batch:
    """A digital has the volatility of the call or put of its strike."""
    return replace(batch, terms=Terms()) if batch.terms.pays_cash else batch


def vols_of(batch: Batch, values: Floats, dynamics: Dynamics) -> Floats:
    """Of unexpired calls and puts. Where a value has no time value to tell it, today's volatility."""
    is_plain = batch.exercise == "european" and not batch.has_cash
    vols = implied(batch, values) if is_plain else Americans.of(batch).implied_vol(values)
    return np.where(
        np.isfinite(vols) & (vols > 0), vols, dynamics.volatility(batch.days, batch.years, batch.clock)
    )


def flat_value(batch: Batch, vols: Floats) -> Floats:
    """At constant volatilities. Only its changes are used, so a digital does without the smile's slope."""
    if not batch.terms.pays_cash:
        return value_at(batch, vols)
    total = vols * np.sqrt(batch.years)
    return np.asarray(
        batch.discount * ndtr(batch.sign * (np.log(batch.forward / batch.strike) / total - total / 2))
    )


def largest_value(batch: Batch) -> Floats:
    """Over all spots."""
    return batch.discount if batch.terms.pays_cash else np.full(len(batch), np.inf)
