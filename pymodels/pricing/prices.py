"""`pm.price`, and a price with its error."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pymodels.arguments import Floats, shaped
from pymodels.concurrency import cached_property
from pymodels.errors import InputError, NumericalError, keyword, muted, warn
from pymodels.model import Process, dynamics_of
from pymodels.plots.notebook import as_html
from pymodels.pricing.batch import Batch, resolve
from pymodels.pricing.black import implied
from pymodels.pricing.contracts import Priced, columns_of
from pymodels.pricing.dispatch import FromSurface, choose
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import (
    Method,
    Valuation,
)
from pymodels.pricing.subject import subject_of
from pymodels.records import Record, Recorded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def describe_batch(batch: Batch) -> dict[str, Any]:
    """The columns that say which contract a row is."""
    is_whole = np.allclose(batch.days, batch.steps, rtol=1e-12)
    struck = {"type": np.where(batch.sign > 0, "call", "put"), "strike": batch.strike}
    return {
        **(struck if batch.terms.has_strike else {}),
        **({"expiry": columns_of(batch.contract)["expiry"]} if batch.is_dated else {}),
        "days": batch.steps if is_whole else batch.days,
        **({"barrier": batch.barrier} if "barrier" in vars(batch.contract) else {}),
    }


def by_strike(table: "pd.DataFrame") -> "pd.DataFrame":
    """A table to plot."""
    if "strike" not in table:
        raise InputError("a Payoff has no strikes to plot against; print it, or use to_frame()")
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Price(Recorded):
    """The result of `pm.price`: floats for one contract, else arrays in the contract's shape.

    It prints as a table. `method` is what computed it.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> found = pm.price(process, pm.Option("put", [90, 100], days=63), pm.Market(100))
        >>> found.value.round(2), found.implied_vol.round(3)
        (array([0.57, 3.13]), array([0.186, 0.157]))
    """

    method: Method
    _batch: Batch = field(repr=False)
    _valuation: Valuation = field(repr=False)
    _process: Process = field(repr=False)

    @property
    def value(self) -> Any:
        """The price, in the units of the spot."""
        return shaped(self._valuation.value, self._batch.shape)

    @property
    def stderr(self) -> Any:
        """The standard error of a simulation, or the estimated error of the transform or a lattice."""
        return shaped(self._valuation.stderr, self._batch.shape)

    @cached_property
    def implied_vol(self) -> Any:
        """Annual, and that of the European equivalent. NaN without time value, and but for calls and puts."""
        batch, value = self._batch, self._european
        vols = implied(batch, value) if batch.terms.is_vanilla else np.full(len(value), np.nan)
        return shaped(vols, batch.shape)

    @property
    def _european(self) -> Floats:
        return self._valuation.value if self._valuation.european is None else self._valuation.european

    @property
    def _is_early(self) -> bool:
        return self._batch.exercise != "european"

    @property
    def european(self) -> Any:
        """The value, by the same method, if exercise were at the expiry only."""
        return shaped(self._european, self._batch.shape)

    @property
    def early_exercise_premium(self) -> Any:
        """`value` less `european`."""
        return shaped(self._valuation.value - self._european, self._batch.shape)

    @property
    def exercise_now(self) -> Any:
        """Whether exercising today is allowed, and worth at least as much as holding."""
        flags, shape = self._valuation.exercise_now, self._batch.shape
        flags = flags.copy() if flags is not None and self._is_early else np.zeros(len(self._batch), bool)
        return flags.reshape(shape) if shape else bool(flags[0])

    @property
    def boundary(self) -> "pd.DataFrame":
        """For each option, day and variance, the prices between which to exercise. Computed on first use.

        `boundary` is the one nearer the strike, and NaN where no price would do. `far_boundary` is 0 for a
        put and infinite for a call, except under negative rates.
        """
        return self._boundary.copy()

    @cached_property
    def _boundary(self) -> "pd.DataFrame":
        from pymodels.pricing.boundary import boundary_table

        if not self._is_early:
            raise InputError(
                f"only an option with {keyword('exercise', 'american')} or 'bermudan' has "
                "an exercise boundary"
            )
        if isinstance(self.method, FromSurface):
            raise InputError(
                "a surface has no exercise boundary; price under surface.process for the model's"
            )
        dynamics = dynamics_of(self._process)
        return boundary_table(choose(dynamics, self._batch, self.method), dynamics, self._batch)

    def plot_boundary(self) -> "Figure":
        """The exercise boundary by day and volatility, a panel an option. Needs the `plot` extra."""
        from pymodels.plots.boundary import plot_boundary

        return plot_boundary(
            self._boundary, self._batch.market.spot, self._batch.clock, np.ravel(self.early_exercise_premium)
        )

    @property
    def paths(self) -> int:
        """How many paths were simulated."""
        return self._valuation.paths

    @property
    def notes(self) -> tuple[str, ...]:
        """What qualifies the result, such as an approximation or an unmet tolerance."""
        return self._valuation.notes + self._valuation.warnings

    def to_frame(self) -> "pd.DataFrame":
        """A row a contract."""
        import pandas as pd

        names = ["value", "stderr", "implied_vol"]
        if self._is_early:
            names += ["european", "early_exercise_premium", "exercise_now"]
        results = {name: np.ravel(getattr(self, name)) for name in names}
        return pd.DataFrame({**describe_batch(self._batch), **results})

    def plot(self) -> "Figure":
        """Values and the smile by strike. Needs the `plot` extra."""
        from pymodels.plots.prices import plot_chain

        return plot_chain(by_strike(self.to_frame()))

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False, max_rows=30), *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), notes=self.notes)

    def _record(self) -> Record:
        terms = {"contract": self._batch.contract, "market": self._batch.market, "method": self.method}
        return terms | {"process": self._process, "valuation": vars(self._valuation)}

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        with muted():
            batch = resolve(record["contract"], record["market"])
        return cls(record["method"], batch, Valuation(**record["valuation"]), record["process"])


def price(process: Any, option: Priced, market: Market | None = None, method: Method | None = None) -> Price:
    """Price contracts under a model.

    Args:
        process: A process, a fit, a calibration or an anchored surface.
        option: A `pm.Option`, `pm.Digital`, `pm.Asian` or `pm.Barrier`, whose arrays make a chain, or
            a `pm.Payoff`.
        market: The spot, the rates, the date, and any dividends and events. A calibration or a surface has
            its own, which serves by default.
        method: Such as `pm.Fourier()`, `pm.MonteCarlo()` or `pm.Lattice()`; by default the best that applies.

    Returns:
        A `pm.Price`, with `value` and its error `stderr` in the units of the spot.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> puts = pm.Option("put", [90, 100], days=63, exercise="american")
        >>> pm.price(process, puts, pm.Market(100, rate=0.04)).value.round(2)
        array([0.48, 2.75])
    """
    subject = subject_of(process)
    dynamics, batch = subject.dynamics, subject.batch(option, market)
    pricer = subject.pricer(batch, method)
    valuation = pricer.value(dynamics, batch)
    if not (np.isfinite(valuation.value).all() and np.isfinite(valuation.stderr).all()):
        raise NumericalError(
            "the price overflowed; check the units of the spot, the strike, the rates and the variance"
        )
    for message in valuation.warnings:
        warn(message)
    return Price(valuation.method or pricer.method, batch, valuation, Process(dynamics))
