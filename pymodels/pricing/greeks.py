"""`pm.greeks`: every method's sensitivities, from slightly changed cases on the same paths or grid."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pymodels.arguments import Floats, FrozenDict, shaped
from pymodels.errors import InputError, NumericalError, PymodelsWarning
from pymodels.pricing import jets
from pymodels.pricing.closed_form import ClosedForm
from pymodels.pricing.contracts import Option
from pymodels.pricing.exercise.base import EarlyExercise, Piece, as_flat, unexpired
from pymodels.pricing.jets import Case
from pymodels.pricing.market import Market
from pymodels.pricing.method import Method, at_expiry
from pymodels.pricing.monte_carlo import MonteCarlo
from pymodels.pricing.pricer import choose_method
from pymodels.pricing.result import describe_terms
from pymodels.pricing.terms import Terms, resolve
from pymodels.process import Process, as_process

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("value", "delta", "gamma", "vega", "theta", "rho")
#: The relative change in the volatility. Those in the rate and the time are in proportion to it.
_EXACT_BUMP, _BUMP = 1e-3, 2e-2


@dataclass(frozen=True, eq=False, repr=False)
class Greeks:
    """The result of `pm.greeks`: floats for one contract, else arrays in the contract's shape."""

    value: Any
    #: The derivatives in the spot, with today's variance held.
    delta: Any
    gamma: Any
    #: Per unit of today's annualised volatility: divide by 100 for a point.
    vega: Any
    #: Per year that passes, with the spot and the variance held.
    theta: Any
    #: Per unit of the annual rate.
    rho: Any
    #: The error of each of the above, by name.
    stderr: Mapping[str, Any]
    method: Method
    notes: tuple[str, ...]
    _terms: Terms = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A row a contract."""
        import pandas as pd

        values = {name: np.ravel(getattr(self, name)) for name in NAMES}
        errors = {f"{name}_stderr": np.ravel(self.stderr[name]) for name in NAMES}
        return pd.DataFrame({**describe_terms(self._terms), **values, **errors})

    def __repr__(self) -> str:
        table = self.to_frame().iloc[:, : -len(NAMES)]
        return "\n".join([table.to_string(index=False, max_rows=30), *self.notes])


def greeks(process: Any, option: Option, market: Market, method: Method | None = None) -> Greeks:
    """Delta, gamma, vega, theta and rho of calls and puts, by the method that `pm.price` would use."""
    process, terms = as_process(process), resolve(option, market)
    if not isinstance(option, Option):
        raise InputError(
            f"pm.greeks is for calls and puts, not {type(option).__name__}; take differences of pm.price "
            "with one seed instead"
        )
    method = choose_method(process, terms, method)
    values, errors = np.zeros((2, len(NAMES), len(terms)))
    values[0] = at_expiry(terms)
    values[1] = terms.sign * np.heaviside(terms.parity, 0.5)
    notes: dict[str, bool] = {}
    live, remaining = unexpired(process, terms)
    if len(live):
        bumps = _Bumps(process, remaining, _EXACT_BUMP if isinstance(method, ClosedForm) else _BUMP)
        for piece in _pieces(method, bumps.cases):
            rows = bumps.differences(piece)
            values[:, live[piece.positions]], errors[:, live[piece.positions]] = rows[:, 0], jets.error(rows)
            notes |= dict.fromkeys(piece.notes, False) | dict.fromkeys(piece.warnings, True)
    if not np.isfinite([values, errors]).all():
        raise NumericalError(
            "the Greeks overflowed; check the units of the spot, the strike and the variance"
        )
    for message in filter(notes.get, notes):
        warnings.warn(message, PymodelsWarning, stacklevel=2)
    value, delta, gamma, vega, theta, rho = (shaped(row + 0.0, option._shape) for row in values)
    stderr = FrozenDict({name: shaped(row, option._shape) for name, row in zip(NAMES, errors, strict=True)})
    return Greeks(value, delta, gamma, vega, theta, rho, stderr, method, tuple(notes), terms)


def _pieces(method: Method, cases: list[Case]) -> Iterator[Piece]:
    if isinstance(method, EarlyExercise):
        yield from method._pieces(cases, 3)
        return
    jet, count = jets.european_jet(method, cases, 3), len(cases[0].terms)
    tolerance = method.tolerance if isinstance(method, MonteCarlo) else None
    is_short = tolerance is not None and jets.error(jet[0, 0]).max() > tolerance
    alarms = ("The standard error is above the tolerance; raise max_paths.",) * is_short
    yield Piece(np.arange(count), jet, jet, np.zeros(count, bool), warnings=alarms)


class _Bumps:
    """The cases: as given; volatility up, down; rate up, down; later and, off a daily clock, earlier."""

    def __init__(self, process: Process, terms: Terms, size: float) -> None:
        process = as_flat(process) or process
        self.terms, self.is_daily = terms, process._annual_volatility is None
        self.vol_step = size * _volatility(process, terms)
        # Small beside the volatility, so that the forward moves by a small share of a standard deviation.
        self.rate_step = size * min(0.02, self.vol_step.min() / size / np.sqrt(terms.years.max()))
        self.elapsed = 1 / terms.days if self.is_daily else np.full(len(terms), size / 10)
        # A contract on its last day cannot be aged, and needs no method to value it afterwards.
        ages = [self.elapsed * (self.elapsed < 1)] if self.is_daily else [self.elapsed, -self.elapsed]
        self.cases = [
            Case(process, terms),
            *(Case(_scaled(process, 1 + side * size), terms) for side in (1, -1)),
            *(Case(process, terms.at_rate(side * self.rate_step)) for side in (1, -1)),
            *(Case(process, terms.aged(share)) for share in ages),
        ]

    def differences(self, piece: Piece) -> Floats:
        """By name, row and contract."""
        terms, elapsed = self.terms[piece.positions], self.elapsed[piece.positions]
        (value, delta, gamma), others = piece.holding[0], piece.holding[1:, 0]
        exact = np.eye(len(value), 1)
        payoff = exact * np.maximum(terms.intrinsic, 0)
        if self.is_daily:
            stops = (elapsed == 1) | (piece.may_stop & (others[4, 0] < payoff[0]))
            change = np.where(stops, payoff, others[4]) - value
        else:
            change = (others[4] - others[5]) / 2
        vega = (others[0] - others[1]) / (2 * self.vol_step[piece.positions])
        rho = (others[2] - others[3]) / (2 * self.rate_step)
        rows = np.array([value, delta, gamma, vega, change / (elapsed * terms.years), rho])
        rows[0, 0] = piece.values(terms)[0]
        # The value is convex in the spot, so what lies below zero is error. A cash dividend, which
        # stops at a price of zero, can truly bend a put the other way.
        if not terms.has_cash:
            rows[2, 0] = np.maximum(rows[2, 0], 0)
        exercised = np.zeros_like(rows)
        exercised[0], exercised[1] = payoff, exact * terms.sign
        return np.where(piece.exercise_now, exercised, rows)


def _volatility(process: Process, terms: Terms) -> Floats:
    """Today's, annualised and under Q."""
    if process._annual_volatility is not None:
        return np.full(len(terms), process._annual_volatility)
    # A constant variance is annualised as an implied volatility is, which gives Black and Scholes's vega.
    is_constant = process.model._programs.structure.is_constant
    days = terms.days / terms.years if is_constant else np.full(len(terms), terms.market.days_per_year)
    return np.asarray(np.sqrt(process.variance * (1 + process.variance_premium) * days))


def _scaled(process: Process, factor: float) -> Process:
    """With today's volatility times the factor. A constant volatility changes for good."""
    if process._annual_volatility is not None:
        return replace(process, _annual_volatility=process._annual_volatility * factor)
    if as_flat(process) is not None:
        params = FrozenDict(variance=process.params["variance"] * factor**2)
        return replace(process, params=params, variance=process.variance * factor**2)
    if process.model._programs.structure.is_constant:
        return replace(process, variance_premium=(1 + process.variance_premium) * factor**2 - 1)
    return replace(process, variance=process.variance * factor**2)
