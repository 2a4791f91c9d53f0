"""A price with its error."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pymodels.arguments import shaped
from pymodels.pricing.black import implied
from pymodels.pricing.contracts import Barrier, Option
from pymodels.pricing.method import Method, Valuation
from pymodels.pricing.terms import Terms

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

    @property
    def value(self) -> Any:
        return shaped(self._valuation.value, self._terms.contract._shape)

    @property
    def stderr(self) -> Any:
        """The standard error of a simulation, or a lattice's estimate of its error."""
        return shaped(self._valuation.stderr, self._terms.contract._shape)

    @cached_property
    def implied_vol(self) -> Any:
        """Annual. NaN where there is no time value, and for payoffs other than calls and puts."""
        terms, value = self._terms, self._valuation.value
        vols = implied(terms, value) if isinstance(terms.contract, Option) else np.full(len(value), np.nan)
        return shaped(vols, terms.contract._shape)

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

        results = {name: np.ravel(getattr(self, name)) for name in ("value", "stderr", "implied_vol")}
        return pd.DataFrame({**describe_terms(self._terms), **results})

    def plot(self) -> "Figure":
        """Values and the smile by strike. Needs the `plot` extra."""
        from pymodels.pricing.plots import plot_chain

        return plot_chain(self)

    def __repr__(self) -> str:
        return "\n".join([self.to_frame().to_string(index=False, max_rows=30), *self.notes])
