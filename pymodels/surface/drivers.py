"""What moves implied volatilities from one date to the next, as the columns of a regression.

The starting point is each strike's own volatility, run down in business time and without the events that have
passed. Each driver is a change in its log. docs/studies.md says what each was found to be worth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.surface.smiles import SHORT, Smile, business_time, nearness

#: How many returns make up the realized variance, and the weight of the last.
RETURNS, _DECAY = 150, 0.04
#: In standard deviations. Beyond it, a regression on ordinary days says nothing.
_LARGEST_SHOCK = 6.0

#: For each driver, the mean and the standard deviation of its weight before any date has been seen.
#: Printed by examples/anchored_prior.py from SPX, AAPL, and the 50ETF of 2015 to 2017.
PRIOR = {
    "model": (0.17, 0.16),
    "residual": (0.4, 0.61),
    "shape": (0.41, 0.59),
    "skew": (0.018, 0.28),
    "tilt": (-0.018, 0.033),
    "surprise": (0.2, 0.24),
    "size": (0.0012, 0.013),
    "drift": (-0.01, 0.011),
    "weekend": (0.33, 0.56),
    "slope": (-0.07, 0.068),
    "term": (-0.03, 0.1),
    "kink": (-0.051, 0.23),
    "neighbours": (0.091, 0.32),
    "realized": (0.035, 0.061),
    "last size": (0.022, 0.014),
}


def _size(shock: float) -> float:
    """About its absolute value, less the mean of that."""
    return float(np.hypot(shock, 0.5) - 1)


@dataclass(frozen=True)
class ExpiryChange:
    """What has happened to one expiry since it was quoted."""

    #: Those that are left.
    days: float
    years: float
    event_variance: float
    #: The log returns of the underlying, and of the expiry's forward.
    spot: float
    forward: float

    def sticky(self, smile: Smile, moneyness: Floats) -> Floats:
        """The smooth volatility of the same strike, for the time and the events that are left."""
        return np.asarray(smile.smooth(moneyness + self.forward) + np.log(sum(self.parts(smile))) / 2)

    def parts(self, smile: Smile) -> tuple[float, float]:
        """What is left of the ordinary variance and of the events', as shares of the quoted variance."""
        ordinary = (1 - smile.event_share) * business_time(self.days, self.years) / smile.time
        if not smile.event_variance:
            return ordinary, 0.0
        return ordinary, smile.event_share * self.event_variance / smile.event_variance


@dataclass(frozen=True, eq=False)
class Features:
    """What is known on a quote date."""

    smiles: Sequence[Smile]
    #: Daily log returns up to the quotes.
    returns: Floats

    @cached_property
    def _weights(self) -> Floats:
        """Of each expiry in an average; the last days of one are erratic."""
        weights = np.array([min(smile.time / 20, 1) * smile.trust for smile in self.smiles])
        return np.asarray(weights / weights.sum())

    @cached_property
    def level(self) -> float:
        return float(self._weights @ [smile.level for smile in self.smiles])

    @cached_property
    def _skew(self) -> float:
        return float(self._weights @ [smile.skew for smile in self.smiles])

    @cached_property
    def _term_structure(self) -> tuple[float, float]:
        """The slope of the levels in nearness, and the mean nearness."""
        near = nearness(np.array([smile.time for smile in self.smiles]))
        centre = float(self._weights @ near)
        spread = self._weights * (near - centre)
        return float(spread @ [one.level for one in self.smiles] / (spread @ near + 1e-3)), centre

    @cached_property
    def _past(self) -> tuple[float, float]:
        """The log of realized over implied volatility, and the last return in implied deviations."""
        shocks = np.clip(self.returns[::-1] / np.exp(self.level), -4, 4)
        if not shocks.any():
            return 0.0, 0.0
        realized = np.average(shocks**2, weights=(1 - _DECAY) ** np.arange(len(shocks)))
        return float(np.clip(np.log(realized) / 2, -1, 1)), float(shocks[0])

    def _common_shape(self, deviations: Floats) -> Floats:
        """The mean smile of the expiries that are quoted so far from the money."""
        total, weights = np.zeros((2, len(deviations)))
        for weight, smile in zip(self._weights, self.smiles, strict=True):
            moneyness = deviations * smile.deviation
            counts = weight * (smile.quoted(moneyness) == moneyness) + 1e-4
            total += counts * (smile.smooth(moneyness) - np.log(smile.deviation))
            weights += counts
        return np.asarray(total / weights)

    def drivers(self, smile: Smile, move: ExpiryChange, moneyness: Floats, model: Floats) -> Floats:
        """A row for each `moneyness` at the new forward, and a column for each name in `PRIOR`.

        `model` is how far the model would take the volatilities from `move.sticky`.
        """
        before, time = moneyness + move.forward, business_time(move.days, move.years)
        elapsed, (ordinary, scheduled) = max(smile.days - move.days, 1), move.parts(smile)
        passed = smile.event_variance - move.event_variance
        usual = np.exp(2 * self.level) * (smile.time - time) + passed
        shock = float(
            np.clip(move.spot / np.sqrt(max(usual, 1e-12) / elapsed), -_LARGEST_SHOCK, _LARGEST_SHOCK)
        )
        # An event's variance does not respond to the market's ordinary ups and downs.
        share = ordinary / (ordinary + scheduled)
        near = share * nearness(time)
        slide = np.clip(move.forward / smile.deviation, -2, 2)
        (slope, centre), (realized, last) = self._term_structure, self._past
        fitted = slope * (nearness(smile.time) - centre)
        own = smile.smooth(before)
        columns = {
            "model": model,
            "residual": smile.residual(before),
            "shape": smile.smooth(before - slide * smile.deviation) - own + slide * smile.skew,
            "skew": share * slide * self._skew,
            "tilt": near * shock * 2 * np.tanh(moneyness / smile.deviation / 2),
            "surprise": share * np.log1p((shock**2 - elapsed) / (time + elapsed + SHORT)),
            "size": share * _size(shock / np.sqrt(elapsed)),
            "drift": near * min(elapsed, 5),
            "weekend": share * np.log(move.years / smile.years * smile.time / time) / 2,
            "slope": near * slope,
            "term": share * fitted,
            "kink": share * smile.trust * (smile.level - self.level - fitted),
            "neighbours": self._common_shape(smile.quoted(before) / smile.deviation)
            - own
            + np.log(smile.deviation),
            "realized": near * realized,
            "last size": near * _size(last),
        }
        return np.column_stack([np.broadcast_to(columns[name], len(moneyness)) for name in PRIOR])
