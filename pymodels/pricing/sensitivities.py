"""`pm.greeks`, of a contract or of a book."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pymodels.arguments import FrozenDict, Ints, shaped
from pymodels.concurrency import cached_property
from pymodels.errors import InputError, muted, warn
from pymodels.plots.notebook import as_html
from pymodels.pricing.batch import Batch, resolve
from pymodels.pricing.contracts import Priced
from pymodels.pricing.differences import NAMES, SECOND_ORDER, first_order, second_order
from pymodels.pricing.hedge import min_variance_delta
from pymodels.pricing.market import Market
from pymodels.pricing.methods.base import (
    Method,
)
from pymodels.pricing.methods.closed_form import ClosedForm
from pymodels.pricing.prices import by_strike, describe_batch
from pymodels.pricing.subject import Subject, subject_of
from pymodels.records import Record, Recorded

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from pymodels.pricing.book import Book

_FOUND = (*NAMES, "stderr", "method", "notes")


@dataclass(frozen=True, eq=False, repr=False)
class Greeks(Recorded):
    """The result of `pm.greeks`: floats for one contract, else arrays in the contract's shape.

    For a book they have an entry a position, which is that of one unit times its quantity.

    Attributes:
        value: The price.
        delta: Its derivative in the spot, with today's variance held.
        gamma: The second derivative.
        vega: Per unit of today's annualised volatility; divide by 100 for a point.
        theta: The change by this time on the next trading day, with the spot and the variance held, times
            the days in a year. At a constant volatility, the derivative per year that passes.
        rho: Per unit of the annual rate.
        stderr: The error of each of these, by name.
        method: What computed them.
        notes: What qualifies them, such as an approximation.

    Examples:
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> found = pm.greeks(process, pm.Option("put", 100, days=63), pm.Market(100))
        >>> round(found.delta, 2), round(found.min_variance_delta, 2)
        (-0.44, -0.51)
    """

    value: Any
    delta: Any
    gamma: Any
    vega: Any
    theta: Any
    rho: Any
    stderr: Mapping[str, Any]
    method: Method
    notes: tuple[str, ...]
    _batches: list[tuple[Ints, Batch]] = field(repr=False)
    #: The process or the surface, and the method that was asked for.
    _subject: Any = None
    _asked: Method | None = None
    _book: "Book | None" = None

    @property
    def total(self) -> Mapping[str, float]:
        """The sum over the positions or contracts, by name: those above, "vanna", "volga" and "charm"."""
        return _Totals(self)

    @property
    def vanna(self) -> Any:
        """The change in delta per unit of volatility. It is computed with the next two, on first use."""
        return self._second_order["vanna"]

    @property
    def volga(self) -> Any:
        """The change in vega per unit of volatility."""
        return self._second_order["volga"]

    @property
    def charm(self) -> Any:
        """The change in delta per year that passes, measured as theta is."""
        return self._second_order["charm"]

    @cached_property
    def _second_order(self) -> dict[str, Any]:
        subject, count = self._priced_by(), np.size(self.value)
        found = np.zeros((2, len(SECOND_ORDER), count))
        for at, batch in self._batches:
            found[..., at] = second_order(subject, batch, self._asked)
        values, errors = found * _quantity(self._book)
        if (is_noise := np.abs(errors).max(axis=1) > np.abs(values).max(axis=1) / 3 + 1e-9).any():
            names = ", ".join(np.array(SECOND_ORDER)[is_noise])
            warn(f"The error of {names} is over a third of the estimate; give a finer method, or more paths.")
        return {
            name: shaped(row + 0.0, np.shape(self.value))
            for name, row in zip(SECOND_ORDER, values, strict=True)
        }

    def _priced_by(self) -> Subject:
        if self._subject is None:
            raise InputError("these Greeks come from an older release; compute them again with pm.greeks")
        return subject_of(self._subject)

    @cached_property
    def min_variance_delta(self) -> Any:
        """The shares that leave the least variance over the next day, under P and with the state moving.

        It lies below `delta` where a fall raises the volatility. It takes twelve more prices, on first use.
        """
        subject, ratios = self._priced_by(), np.full(np.size(self.value), np.nan)
        for at, batch in self._batches:
            if batch.terms.follows_path:
                raise InputError(
                    "a contract on the path cannot be revalued from the spot alone; hedge with delta"
                )
            ratios[at] = min_variance_delta(subject, batch, self._asked)
        ratios = np.where(np.isnan(ratios), np.ravel(self.delta), ratios * _quantity(self._book))
        return shaped(ratios, np.shape(self.value))

    def plot(self) -> "Figure":
        """The value and each Greek by strike, a line for each expiry and type. Needs the `plot` extra."""
        from pymodels.plots.prices import plot_greeks

        if self._book is not None:
            raise InputError("a book has no line of strikes to plot; print it, or use to_frame()")
        return plot_greeks(by_strike(self.to_frame()), NAMES)

    def to_frame(self) -> "pd.DataFrame":
        """A row a contract or position."""
        import pandas as pd

        values = {name: np.ravel(getattr(self, name)) for name in NAMES}
        errors = {f"{name}_stderr": np.ravel(self.stderr[name]) for name in NAMES}
        if self._book is not None:
            return self._book.positions.drop(columns=[*values, *errors], errors="ignore").assign(
                **values, **errors
            )
        return pd.DataFrame({**describe_batch(self._batches[0][1]), **values, **errors})

    def __repr__(self) -> str:
        table = self.to_frame().iloc[:, : -len(NAMES)]
        totals = (
            ["Total: " + ", ".join(f"{name} {self.total[name]:.6g}" for name in NAMES)] if self._book else []
        )
        return "\n".join([table.to_string(index=False, max_rows=30), *totals, *self.notes])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame().iloc[:, : -len(NAMES)], notes=self.notes)

    def _record(self) -> Record:
        found = {name: getattr(self, name) for name in _FOUND}
        terms: Record
        if self._book is None:
            terms = {"contract": self._batches[0][1].contract, "market": self._batches[0][1].market}
        else:
            terms = {"contract": self._book.positions, "market": self._book.market}
        return found | terms | {"subject": self._subject, "asked": self._asked}

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        contract, market, book = record["contract"], record["market"], None
        with muted():
            if isinstance(contract, Priced):
                batch = resolve(contract, market)
                batches = [(np.arange(len(batch)), batch)]
            else:
                batches, book = _resolved(subject_of(record["subject"]), contract, market)
        found = {name: record[name] for name in _FOUND}
        return cls(**found, _batches=batches, _subject=record["subject"], _asked=record["asked"], _book=book)


class _Totals(Mapping[str, float]):
    """Lazy, since those of the second order take further prices."""

    def __init__(self, found: Greeks) -> None:
        self._found = found

    def __getitem__(self, name: str) -> float:
        if name not in (*NAMES, *SECOND_ORDER, "min_variance_delta"):
            raise KeyError(name)
        return float(np.sum(getattr(self._found, name)))

    def __iter__(self) -> Iterator[str]:
        return iter(NAMES + SECOND_ORDER)

    def __len__(self) -> int:
        return len(NAMES + SECOND_ORDER)

    def __repr__(self) -> str:
        return repr(dict(self))


def greeks(
    process: Any, option: "Priced | pd.DataFrame", market: Market | None = None, method: Method | None = None
) -> Greeks:
    """The sensitivities of any contract that `pm.price` takes, or of a book.

    Args:
        process: A process, a fit, a calibration or an anchored surface.
        option: A `pm.Option` of any exercise, a `pm.Digital`, `pm.Asian`, `pm.Barrier` or `pm.Payoff`; or
            a table of positions, such as that of `pm.read_book`.
        market: The spot, the rates and the date; by default those of a calibration or a surface.
        method: By default the one that `pm.price` would use.

    Returns:
        A `pm.Greeks`. Vega and rho are per unit (not per point), and theta is per year.

    Examples:
        >>> import pymodels as pm
        >>> found = pm.greeks(pm.constant_volatility(0.2), pm.Option("call", 100, years=1), pm.Market(100))
        >>> round(found.delta, 4), round(found.vega, 2)
        (0.5398, 39.7)
    """
    subject = subject_of(process)
    batches, book = _resolved(subject, option, market)
    shape = batches[0][1].shape if book is None else book.quantity.shape
    values, errors = np.zeros((2, len(NAMES), math.prod(shape)))
    if book is not None:
        values[:2, book.is_stock] = [[book.market.spot], [1.0]]
    used, notes = method or ClosedForm(), dict[str, bool]()
    for at, batch in batches:
        values[:, at], errors[:, at], used, own = first_order(subject, batch, method)
        notes |= own
    for message in filter(notes.get, notes):
        warn(message)
    values, errors = values * _quantity(book) + 0.0, errors * np.abs(_quantity(book))
    value, delta, gamma, vega, theta, rho = (shaped(row, shape) for row in values)
    stderr = FrozenDict({name: shaped(row, shape) for name, row in zip(NAMES, errors, strict=True)})
    return Greeks(
        value, delta, gamma, vega, theta, rho, stderr, used, tuple(notes), batches, process, method, book
    )


def _resolved(
    subject: Subject, given: Any, market: Market | None
) -> tuple[list[tuple[Ints, Batch]], "Book | None"]:
    if not hasattr(given, "columns"):
        batch = subject.batch(given, market)
        return [(np.arange(len(batch)), batch)], None
    from pymodels.pricing.book import book_of  # It needs pandas, which a contract does not.

    book = book_of(subject, given, market)
    return book.batches, book


def _quantity(book: "Book | None") -> Any:
    return 1.0 if book is None else book.quantity
