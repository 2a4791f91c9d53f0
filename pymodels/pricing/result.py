"""A price with its error."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pymodels.arguments import Floats, shaped
from pymodels.errors import InputError
from pymodels.pricing.black import implied
from pymodels.pricing.contracts import Barrier, Option
from pymodels.pricing.exercise.base import EarlyExercise
from pymodels.pricing.method import Method, Valuation
from pymodels.pricing.terms import Terms
from pymodels.process import Process

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def describe_terms(terms: Terms) -> dict[str, Any]:
    """The columns that say which contract a row is."""
    contract, is_whole = terms.contract, np.allclose(terms.days, terms.steps, rtol=1e-12)
    return {
        "type": np.where(terms.sign > 0, "call", "put"),
        "strike": terms.strike,
        **({} if contract.expiry is None else {"expiry": contract._flat("expiry")}),
        "days": terms.steps if is_whole else terms.days,
        **({"barrier": terms.barrier} if isinstance(contract, Barrier) else {}),
    }


@dataclass(frozen=True, eq=False, repr=False)
class Price:
    """The result of `pm.price`: floats for one contract, else arrays in the contract's shape."""

    method: Method
    _terms: Terms = field(repr=False)
    _valuation: Valuation = field(repr=False)
    _process: Process = field(repr=False)

    @property
    def value(self) -> Any:
        return shaped(self._valuation.value, self._terms.contract._shape)

    @property
    def stderr(self) -> Any:
        """The standard error of a simulation, or a lattice's estimate of its error."""
        return shaped(self._valuation.stderr, self._terms.contract._shape)

    @cached_property
    def implied_vol(self) -> Any:
        """Annual, and that of the European twin. NaN without time value, and but for calls and puts."""
        terms, value = self._terms, self._european
        vols = implied(terms, value) if isinstance(terms.contract, Option) else np.full(len(value), np.nan)
        return shaped(vols, terms.contract._shape)

    @property
    def _european(self) -> Floats:
        return self._valuation.value if self._valuation.european is None else self._valuation.european

    @property
    def _is_early(self) -> bool:
        return isinstance(self._terms.contract, Option) and self._terms.contract.exercise != "european"

    @property
    def european(self) -> Any:
        """The value, by the same method, if exercise were at the expiry only."""
        return shaped(self._european, self._terms.contract._shape)

    @property
    def early_exercise_premium(self) -> Any:
        return shaped(self._valuation.value - self._european, self._terms.contract._shape)

    @property
    def exercise_now(self) -> Any:
        """Whether exercising today is allowed, and worth at least as much as holding."""
        flags, shape = self._valuation.exercise_now, self._terms.contract._shape
        flags = flags.copy() if flags is not None and self._is_early else np.zeros(len(self._terms), bool)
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
        from pymodels.pricing.exercise.boundary import boundary_table

        if not (self._is_early and isinstance(self.method, EarlyExercise)):
            raise InputError("only an option with exercise='american' or 'bermudan' has an exercise boundary")
        return boundary_table(self.method, self._process, self._terms)

    def plot_boundary(self) -> "Figure":
        """The exercise boundary by day and volatility, a panel an option. Needs the `plot` extra."""
        from pymodels.pricing.exercise.boundary import plot_boundary

        return plot_boundary(self._boundary, self._terms, np.ravel(self.early_exercise_premium))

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
        names += ["european", "early_exercise_premium", "exercise_now"] * self._is_early
        results = {name: np.ravel(getattr(self, name)) for name in names}
        return pd.DataFrame({**describe_terms(self._terms), **results})

    def plot(self) -> "Figure":
        """Values and the smile by strike. Needs the `plot` extra."""
        from pymodels.pricing.plots import plot_chain

        return plot_chain(self)

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False, max_rows=30), *self.notes])
