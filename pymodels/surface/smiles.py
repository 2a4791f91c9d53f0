"""One date's implied volatilities, smoothed along the strikes of each expiry.

A volatility here is the log of a total standard deviation, log(volatility x sqrt(years)), and moneyness is
log(strike / forward).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR

#: The variance of a day on which the market is closed, over that of a trading day.
_CLOSED_DAY = 0.3
#: In trading days. A shock's effect on an expiry this far off has fallen by three tenths.
SHORT = 10.0
#: In asinh of standard deviations from the forward, so dense at the money and out to 10 deviations.
_KNOTS, _STEP = np.linspace(-3, 3, 49, retstep=True)
_DIFFERENCES = [np.diff(np.eye(len(_KNOTS)), order, axis=0) / _STEP**order for order in (1, 2, 3)]
_ROUGHNESS = 15 * _STEP * sum(w * d.T @ d for w, d in zip((0.3, 1.0, 1.0), _DIFFERENCES, strict=True))
#: How far past its last quote a smile keeps its slope, in the units of the knots.
_REACH = 0.3
#: Events never explain more than this share of an expiry's variance.
_LARGEST_EVENT_SHARE = 0.9


def business_time(days: float, years: float) -> float:
    """Trading days, plus a part of each day between them."""
    return days + _CLOSED_DAY * max(CALENDAR_DAYS_PER_YEAR * years - days, 0.0)


def nearness(time: Floats | float) -> Floats:
    """How much of a change in today's volatility shows in an expiry that far off."""
    return np.asarray(1 / np.sqrt(1 + time / SHORT))


def unit_vega(moneyness: Floats, log_vol: Floats) -> Floats:
    """The derivative in `log_vol` of an undiscounted option on a forward of 1."""
    total = np.exp(log_vol)
    return np.asarray(total * np.exp(-((total / 2 - moneyness / total) ** 2) / 2) / np.sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Smile:
    """The quotes of one expiry, in the order of their strikes, and a smooth curve through them."""

    days: float
    years: float
    forward: float
    moneyness: Floats
    log_vols: Floats
    #: Half of each spread, over the forward; 0 where there is only a price.
    spreads: Floats
    #: The variance of the scheduled events up to the expiry.
    event_variance: float = 0.0

    @cached_property
    def _scale(self) -> float:
        return float(np.exp(np.interp(0, self.moneyness, self.log_vols)))

    @cached_property
    def noise(self) -> Floats:
        """About how far each quote's `log_vols` may lie from the truth."""
        vega = np.maximum(unit_vega(self.moneyness, self.log_vols), 1e-12)
        return np.asarray(np.sqrt(0.01**2 + (self.spreads**2 / 4 + (8e-4 * self._scale) ** 2) / vega**2))

    @cached_property
    def _curve(self) -> Floats:
        """A penalised spline, reweighted so that a wild quote does not bend it."""
        place = np.clip(np.arcsinh(self.moneyness / self._scale), _KNOTS[0], _KNOTS[-1])
        basis = np.maximum(1 - np.abs(place[:, None] - _KNOTS) / _STEP, 0)
        level = np.log(self._scale)
        weights = self.noise**-2
        for _ in range(3):
            weighted = basis.T * weights
            normal = weighted @ basis + _ROUGHNESS + 1e-6 * np.eye(len(_KNOTS))
            curve = level + np.linalg.solve(normal, weighted @ (self.log_vols - level))
            weights = 1 / (self.noise**2 + (self.log_vols - basis @ curve) ** 2 / 4)
        return np.asarray(curve)

    def quoted(self, moneyness: Floats) -> Floats:
        """The nearest moneyness about which the quotes say something."""
        ends = np.arcsinh(self.moneyness[[0, -1]] / self._scale) + np.array([-_REACH, _REACH])
        return np.asarray(np.clip(moneyness, *(self._scale * np.sinh(ends))))

    def smooth(self, moneyness: Floats) -> Floats:
        return np.asarray(np.interp(np.arcsinh(self.quoted(moneyness) / self._scale), _KNOTS, self._curve))

    def residual(self, moneyness: Floats) -> Floats:
        """The quotes less the smooth curve, interpolated."""
        return np.asarray(np.interp(moneyness, self.moneyness, self.log_vols - self.smooth(self.moneyness)))

    @property
    def tolerances(self) -> Floats:
        """How closely to match each quote: to its spread, or else to the scatter among the prices."""
        vega = unit_vega(self.moneyness, self.log_vols) + 0.02 * self.deviation
        kinks = np.abs(np.diff(self.residual(self.moneyness), 2))
        scatter = float(np.median(kinks)) if len(kinks) > 2 else 0.0
        return np.where(self.spreads > 0, self.spreads, max(1.5 * scatter, 1e-3) * vega)

    @cached_property
    def deviation(self) -> float:
        """The total standard deviation at the money."""
        return float(np.exp(self.smooth(np.zeros(1))[0]))

    @property
    def trust(self) -> float:
        """In `deviation`: next to none if only a wing is quoted."""
        return 1.0 if self.quoted(np.zeros(1))[0] == 0 else 0.01

    @cached_property
    def skew(self) -> float:
        """The change in log volatility over one deviation, at the money."""
        low, high = self.smooth(self.deviation * np.array([-0.5, 0.5]))
        return float(high - low)

    @property
    def time(self) -> float:
        return business_time(self.days, self.years)

    @property
    def event_share(self) -> float:
        return min(self.event_variance / self.deviation**2, _LARGEST_EVENT_SHARE)

    @property
    def level(self) -> float:
        """The log of the daily volatility at the money, without the events."""
        return float(np.log(self.deviation**2 * (1 - self.event_share) / self.time) / 2)


def reliable(quotes: pd.DataFrame) -> pd.DataFrame:
    """Those out of the money. The others serve only on a side of the forward that has none."""
    is_above = quotes["strike"].to_numpy() >= quotes["forward"].to_numpy()
    is_out = is_above == (quotes["type"].to_numpy() == "call")
    sides = 2 * quotes["expiry"].to_numpy().astype("datetime64[m]").astype(int) + is_above
    chosen: pd.DataFrame = quotes[is_out | ~np.isin(sides, sides[is_out])]
    return chosen


def smiles_of(quotes: pd.DataFrame) -> list[Smile]:
    """The nearest first, from one date's `days`, `years`, `strike`, `forward`, `vol`, `bid` and `ask`."""
    days, years, strike, forward, vol = (
        quotes[name].to_numpy(float) for name in ("days", "years", "strike", "forward", "vol")
    )
    spread = (quotes["ask"] - quotes["bid"]).to_numpy(float) if {"bid", "ask"} <= set(quotes) else 0 * vol
    moneyness, log_vols = np.log(strike / forward), np.log(vol * np.sqrt(years))
    spreads, order = np.fmax(spread, 0) / 2 / forward, np.lexsort([moneyness, days])
    return [
        Smile(
            days[at[0]], years[at[0]], float(np.median(forward[at])), moneyness[at], log_vols[at], spreads[at]
        )
        for at in np.split(order, 1 + np.flatnonzero(np.diff(days[order])))
    ]


def smile_of(smiles: Sequence[Smile], days: float, years: float, forward: float, events: float) -> Smile:
    """That expiry's own, or else the shape of the nearest at a level between its neighbours'.

    `smiles` are in the order of their days. `forward` and the variance of the `events` serve a borrowed one.
    """
    nearest = min(smiles, key=lambda smile: abs(np.log(smile.days / days)))
    if abs(nearest.days - days) < 1e-6:
        return nearest
    time = business_time(days, years)
    level = np.interp(np.log(time), np.log([one.time for one in smiles]), [one.level for one in smiles])
    stretch = np.sqrt(np.exp(2 * level) * time + events) / nearest.deviation
    return replace(
        nearest,
        days=days,
        years=years,
        forward=forward,
        moneyness=nearest.moneyness * stretch,
        log_vols=nearest.smooth(nearest.moneyness) + np.log(stretch),
        spreads=nearest.spreads * stretch,
        event_variance=events,
    )
