"""The drivers' weights, learned date by date: a Bayesian regression that slowly forgets."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pymodels.arguments import Floats
from pymodels.surface.drivers import PRIOR
from pymodels.surface.forecast import Forecast
from pymodels.surface.smiles import unit_vega

#: A date's usual error in log volatility. Its quotes err together, so a date counts as one observation.
_USUAL_ERROR = 0.03
#: Those of Student's t for a date's error: a wild date counts for less.
DEGREES = 3.0
#: What is left of a date's weight one date later.
MEMORY = 0.99
#: Trading days. Expiries within these are learned from; the last days are erratic, and far ones seldom trade.
_TRAINING_DAYS = (4, 130)
_SIZE = len(PRIOR) + 1


@dataclass(frozen=True, eq=False)
class NormalEquations:
    #: The weighted products of the drivers and, last, of the change that they are to explain.
    products: Floats = field(default_factory=lambda: np.zeros((_SIZE, _SIZE)))

    @classmethod
    def of(cls, numbers: Sequence[float]) -> "NormalEquations":
        """From `numbers`, or none."""
        return cls(np.reshape(numbers, (_SIZE, _SIZE))) if len(numbers) else cls()

    @property
    def numbers(self) -> list[float]:
        return list(self.products.ravel().tolist())

    @property
    def weights(self) -> dict[str, float]:
        means, deviations = np.array(list(PRIOR.values())).T
        normal = self.products[:-1, :-1] + np.diag(deviations**-2)
        found = np.linalg.solve(normal, self.products[:-1, -1] + means / deviations**2)
        return dict(zip(PRIOR, found.tolist(), strict=True))

    @staticmethod
    def products_of(forecast: Forecast, days: Floats, moneyness: Floats, log_vols: Floats) -> Floats:
        """Of one date, once its `log_vols` are known. Weighting by vega makes this a regression of prices."""
        weights = unit_vega(moneyness, forecast.sticky) ** 2
        weights *= np.where((days >= _TRAINING_DAYS[0]) & (days <= _TRAINING_DAYS[1]), 1, 1e-4)
        rows = np.column_stack([forecast.drivers, log_vols - forecast.sticky]) / _USUAL_ERROR
        return np.asarray((rows.T * weights) @ rows / max(weights.sum(), 1e-300))

    def after(
        self, forecast: Forecast, days: Floats, moneyness: Floats, log_vols: Floats
    ) -> "NormalEquations":
        if not len(days):
            return self
        products, miss = (
            self.products_of(forecast, days, moneyness, log_vols),
            np.array([*self.weights.values(), -1.0]),
        )
        return NormalEquations(MEMORY * self.products + products / (1 + miss @ products @ miss / DEGREES))
