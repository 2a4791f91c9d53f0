"""What is priced. Every numeric field may be an array, and arrays broadcast."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from pymodels.arguments import choice, numbers
from pymodels.data.checks import check_rate
from pymodels.data.timeline import Chance
from pymodels.errors import InputError, LimitError, keyword
from pymodels.pricing.terms import AsianTerms, BarrierTerms, DigitalTerms, Terms
from pymodels.records import Recorded

MAX_CONTRACTS = 1_000_000
#: The fields that broadcast.
_ARRAYS = ("type", "strike", "days", "years", "expiry", "rate", "forward", "barrier")
BARRIER_KINDS = ("up-and-out", "up-and-in", "down-and-out", "down-and-in")


class Priced(Recorded):
    """Whatever `pm.price` takes."""

    def _arrays(self) -> dict[str, Any]:
        """The fields that were given, of those that broadcast."""
        return {name: value for name in _ARRAYS if (value := getattr(self, name, None)) is not None}

    def _terms(self) -> Terms:
        return Terms()


@dataclass(frozen=True, eq=False)
class Contract(Priced):
    """Give the time left as exactly one of `days` (trading days), `years` and `expiry` (dates).

    `rate` and `forward` replace the market's for this contract, as a quote's own would.
    """

    type: Any
    strike: Any
    _: KW_ONLY
    days: Any = None
    years: Any = None
    expiry: Any = None
    rate: Any = None
    forward: Any = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.days, self.years, self.expiry)) != 1:
            raise InputError(
                f"give the time to expiry as exactly one of {keyword('days')}, {keyword('years')} and "
                f"{keyword('expiry')}"
            )
        self._set("type", _types(self.type))
        self._set("strike", numbers("strike", self.strike, above=0))
        if self.days is not None:
            self._set("days", numbers("days", self.days, least=0))
        if self.years is not None:
            self._set("years", numbers("years", self.years, least=0))
        if self.expiry is not None:
            self._set("expiry", moments("expiry", self.expiry))
        if self.rate is not None:
            self._set("rate", numbers("rate", self.rate))
            check_rate("rate", self.rate)
        if self.forward is not None:
            self._set("forward", numbers("forward", self.forward, above=0))
        size = np.prod(shape_of(self), dtype=float)
        if size == 0:
            raise InputError("there is no option to price: one of the arrays is empty")
        if size > MAX_CONTRACTS:
            raise LimitError(
                f"{size:,.0f} options are above the limit of {MAX_CONTRACTS:,}; price them in parts"
            )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value.item() if value.ndim == 0 and name != "expiry" else value)


def terms_of(contract: Priced) -> Terms:
    return contract._terms()  # noqa: SLF001


def arrays_of(contract: Priced) -> dict[str, Any]:
    return contract._arrays()  # noqa: SLF001


def shape_of(contract: Priced) -> tuple[int, ...]:
    shapes = {name: np.shape(value) for name, value in arrays_of(contract).items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        given = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"the shapes {given} do not broadcast; give equal lengths, or for a grid make one a column, "
            "as in days=[[21], [63]]"
        ) from None


def columns_of(contract: Priced) -> dict[str, Any]:
    """The fields that were given, each with a value for every contract."""
    shape = shape_of(contract)
    return {name: np.broadcast_to(value, shape).flatten() for name, value in arrays_of(contract).items()}


def _types(given: Any) -> Any:
    types = np.char.lower(np.asarray(given).astype(str))
    for wrong in types[(types != "call") & (types != "put")].flat:
        raise InputError(f"type must be 'call' or 'put', got {str(wrong)!r}")
    return types


def moments(name: str, given: Any) -> Any:
    """As `dates`, unless one has a time of day: then times, which are objects if they have zones."""
    from pymodels.data.calendars import as_stamp

    array = np.asarray(given)
    if array.dtype.kind != "M" or np.isnat(array).any():
        known = {value: as_stamp(value, name) for value in set(array.flat)}
        array = np.array([known[value] for value in array.flat], dtype=object).reshape(array.shape)
        if any(stamp.tz for stamp in known.values()):
            return array
    days, times = array.astype("datetime64[D]"), array.astype("datetime64[us]")
    return days if (days == times).all() else times


def dates(name: str, given: Any) -> Any:
    """An array of days with the shape of `given`."""
    from pymodels.data.calendars import as_day

    array = np.asarray(given)
    if array.dtype.kind == "M" and not np.isnat(array).any():
        return array.astype("datetime64[D]")
    known = {value: as_day(value, name).date() for value in set(array.flat)}
    return np.array([known[value] for value in array.flat], dtype="datetime64[D]").reshape(array.shape)


def _stamp(day: np.datetime64) -> Any:
    import pandas as pd

    return pd.Timestamp(day)


@dataclass(frozen=True, eq=False, kw_only=True)
class Option(Contract):
    """A call or a put, or a chain of them.

    The arguments from `type` to `forward` may be arrays. They broadcast, and results take their shape.

    Args:
        type: "call" or "put".
        strike: In the units of the spot.
        days: The trading days to the expiry. Give exactly one of this, `years` and `expiry`.
        years: The years to the expiry.
        expiry: Its date, which needs `pm.Market(date=...)`. It is that day's close, unless it has a time of
            day, as in "2024-03-15 09:30".
        rate: An annual decimal that replaces the market's for this contract.
        forward: The forward price for the expiry, which replaces that from the market's rate and yield.
        exercise: "european", "american" or "bermudan".
        exercise_days: The trading days from today on which a Bermudan may be exercised, besides its
            expiry. A chain shares this schedule, each option up to its own expiry.
        exercise_years: Or that schedule in years from today.
        exercise_dates: Or as dates.

    Examples:
        >>> import pymodels as pm
        >>> chain = pm.Option("put", strike=[95, 100, 105], days=[[21], [63]])
        >>> pm.price(pm.constant_volatility(0.2), chain, pm.Market(100)).value.round(2)
        array([[0.58, 2.3 , 5.66],
               [1.89, 3.99, 7.06]])
    """

    exercise: str = "european"
    exercise_days: Any = None
    exercise_years: Any = None
    exercise_dates: Any = None

    def __post_init__(self) -> None:
        choice("exercise", self.exercise, ("european", "american", "bermudan"))
        names = ("exercise_days", "exercise_years", "exercise_dates")
        given = [name for name in names if getattr(self, name) is not None]
        if len(given) != (self.exercise == "bermudan"):
            raise InputError(
                f"{keyword('exercise', 'bermudan')} goes with exactly one of {keyword('exercise_days')}, "
                f"{keyword('exercise_years')} and "
                f"{keyword('exercise_dates')}, as in {keyword('exercise_days', [21, 42])}"
            )
        for name in given:
            times = getattr(self, name)
            schedule = dates(name, times) if name == "exercise_dates" else numbers(name, times, least=0)
            if schedule.ndim > 1 or not schedule.size:
                raise InputError(
                    f"{name} must be one list with at least one entry, shared by all the options"
                )
            object.__setattr__(self, name, np.unique(schedule))
        super().__post_init__()

    def _terms(self) -> Terms:
        return Terms(self.exercise, chances(self.exercise_days, self.exercise_years, self.exercise_dates))


def chances(days: Any = None, years: Any = None, date: Any = None) -> tuple[Chance, ...]:
    given = {"days": days, "years": years, "date": date}
    return tuple(
        Chance(**{name: _stamp(one) if name == "date" else float(one)})
        for name, times in given.items()
        if times is not None
        for one in times
    )


@dataclass(frozen=True, eq=False)
class Digital(Contract):
    """Pays one unit of cash if the price ends above the strike (a call) or below it (a put).

    Every argument may be an array. They broadcast, and results take their shape.

    Args:
        type: "call" or "put".
        strike: In the units of the spot.
        days: The trading days to the expiry. Give exactly one of this, `years` and `expiry`.
        years: The years to the expiry.
        expiry: Its date, which needs `pm.Market(date=...)`. It is that day's close, unless it has a time of
            day, as in "2024-03-15 09:30".
        rate: An annual decimal that replaces the market's for this contract.
        forward: The forward price for the expiry, which replaces that from the market's rate and yield.

    Examples:
        >>> import pymodels as pm
        >>> digital = pm.Digital("call", 100, days=63)
        >>> round(pm.price(pm.constant_volatility(0.2), digital, pm.Market(100)).value, 2)
        0.48
    """

    def _terms(self) -> Terms:
        return DigitalTerms()


@dataclass(frozen=True, eq=False)
class Asian(Contract):
    """A European call or put on the arithmetic mean of the closes from the next one to the expiry.

    It is priced by simulation. Every argument may be an array. They broadcast, and results take their shape.

    Args:
        type: "call" or "put".
        strike: In the units of the spot.
        days: The trading days to the expiry. Give exactly one of this, `years` and `expiry`.
        years: The years to the expiry.
        expiry: Its date, which needs `pm.Market(date=...)`. It is that day's close, unless it has a time of
            day, as in "2024-03-15 09:30".
        rate: An annual decimal that replaces the market's for this contract.
        forward: The forward price for the expiry, which replaces that from the market's rate and yield.

    Examples:
        >>> import pymodels as pm
        >>> asian = pm.Asian("call", 100, days=21)
        >>> round(pm.price(pm.constant_volatility(0.2), asian, pm.Market(100)).value, 1)
        1.4
    """

    def _terms(self) -> Terms:
        return AsianTerms()


@dataclass(frozen=True, eq=False, kw_only=True)
class Barrier(Contract):
    """A European option that a close at or beyond `barrier` knocks in or out, without a rebate.

    The spot counts as a close. It is priced by simulation. Every argument but `kind` may be an array. They
    broadcast, and results take their shape.

    Args:
        type: "call" or "put".
        strike: In the units of the spot.
        days: The trading days to the expiry. Give exactly one of this, `years` and `expiry`.
        years: The years to the expiry.
        expiry: Its date, which needs `pm.Market(date=...)`. It is that day's close, unless it has a time of
            day, as in "2024-03-15 09:30".
        rate: An annual decimal that replaces the market's for this contract.
        forward: The forward price for the expiry, which replaces that from the market's rate and yield.
        barrier: The level, in the units of the spot.
        kind: "up-and-out", "up-and-in", "down-and-out" or "down-and-in".

    Examples:
        >>> import pymodels as pm
        >>> knocked = pm.Barrier("call", 90, days=21, barrier=99, kind="up-and-out")
        >>> pm.price(pm.constant_volatility(0.2), knocked, pm.Market(100)).value
        0.0
    """

    barrier: Any
    kind: str

    def __post_init__(self) -> None:
        choice("kind", self.kind, BARRIER_KINDS)
        self._set("barrier", numbers("barrier", self.barrier, above=0))
        super().__post_init__()

    def _terms(self) -> Terms:
        return BarrierTerms(kind=self.kind)
