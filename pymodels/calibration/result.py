"""What a calibration found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, Text
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.model import Process, dynamics_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def free_name(parts: Parts, parameter: str) -> str:
    """Its name in `free=`, where "variance" is today's. Only a constant variance is both at once."""
    is_taken = parameter == "variance" and not programs(parts).structure.is_constant
    return f"params.{parameter}" if is_taken else parameter


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The result of `pm.calibrate`. It goes wherever a process does. Immutable and picklable."""

    #: The calibrated model, in its state on the last quote date.
    process: Process
    #: What was calibrated.
    free: tuple[str, ...]
    converged: bool
    #: The unknowns that ended on a bound, and the constraints that bind.
    at_bounds: tuple[str, ...]
    #: How many quotes were left out, by reason.
    dropped: Mapping[str, int]
    _errors: pd.DataFrame
    _start: Process
    _information: Floats

    @property
    def params(self) -> Mapping[str, float]:
        return self.process.params

    @property
    def errors(self) -> pd.DataFrame:
        """A row a quote used: the market's and the model's price and implied volatility."""
        return self._errors.copy()

    @property
    def rmse(self) -> float:
        return math.sqrt(np.mean(self._errors["error"] ** 2))

    @property
    def implied_vol_rmse(self) -> float:
        """Annual and decimal. A model price without time value counts as a volatility of zero."""
        return math.sqrt(np.mean((self._errors["model_vol"].fillna(0) - self._errors["market_vol"]) ** 2))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        doubt = "" if self.converged else "; NOT CONVERGED"
        return f"<Calibration of {self.process.model.name}: {values}{doubt}>"

    def summary(self) -> str:
        own = [free_name(dynamics_of(self).parts, name) for name in self.params]
        before, after = (
            {"variance": one.variance, "variance_premium": one.variance_premium}
            | dict(zip(own, one.params.values(), strict=True))
            for one in (self._start, self.process)
        )
        names = [*dict.fromkeys([*own, "variance", "variance_premium"])]
        width, dates = (
            max(map(len, names)),
            self._errors["date"].iloc[[0, -1]].dt.strftime("%Y-%m-%d").unique(),
        )
        lines = [
            f"{self.process.model.name} calibrated to {len(self._errors):,} quotes of {' to '.join(dates)}; "
            + ("converged" if self.converged else "NOT CONVERGED"),
            "",
            f"{'':<{width}} {'start':>13} {'calibrated':>13}",
            *(
                f"{name:<{width}} {before[name]:>13.6g} {after[name]:>13.6g}"
                + ("" if name in self.free else "  held")
                for name in names
            ),
            "",
            f"RMSE {self.rmse:.4g} in price, {100 * self.implied_vol_rmse:.3g} points of implied volatility",
            f"persistence {self.process.persistence('Q'):.4f} under Q",
            *(f"on a bound: {text}" for text in self.at_bounds),
            *(f"{count:,} quotes dropped: {reason}" for reason, count in self.dropped.items()),
        ]
        return Text("\n".join(lines))

    def plot(self) -> "Figure":
        """The market's and the model's smiles on the last date, and the errors. Needs the `plot` extra."""
        from pymodels.plots.prices import plot_smiles

        return plot_smiles(self._errors[self._errors["date"] == self._errors["date"].max()])
