"""`pm.Payoff`: any contract on the path, written as a function of NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable, Sized
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pymodels.arguments import Floats, numbers, read_only
from pymodels.errors import InputError, PymodelsError
from pymodels.pricing.contracts import Priced, chances, moments
from pymodels.pricing.terms import Settlement, Terms


class PayoffPaths:
    """What the function of a `pm.Payoff` is given: a block of paths, a row each.

    Attributes:
        prices: Today's price, and then a column for each of the contract's dates.
    """

    def __init__(self, prices: Floats, vix: Callable[[], Floats]) -> None:
        self.prices, self._vix = prices, vix

    @property
    def returns(self) -> Floats:
        """The log return from each column of `prices` to the next. It includes the drop of a dividend."""
        return np.diff(np.log(self.prices), axis=1)

    def vix(self) -> Floats:
        """The model's VIX in points, in each path's state, and shaped like `prices`."""
        return self._vix().T


@dataclass(frozen=True, eq=False)
class Payoff(Priced):
    """A contract that pays any function of the prices on its dates. It is priced by simulation.

    Give the dates, in rising order, as exactly one of `days`, `dates` and `years`.

    Args:
        function: It gets blocks of paths, whose `prices` have a row a path, and a column for today and for
            each date. They also have `returns` and `vix()`. It returns one amount a path, which is paid on
            the last date, or a row a path with the cash on each date. It must treat each path alone.
        days: The trading days from today to each date.
        dates: Or dates, which need `pm.Market(date=...)`. Each is a close, unless it has a time of day.
        years: Or the years to each, as suits `pm.constant_volatility`.

    Examples:
        >>> import numpy as np
        >>> import pymodels as pm
        >>> def forward_start(paths):
        ...     return np.maximum(paths.prices[:, 2] - 1.1 * paths.prices[:, 1], 0)
        >>> contract = pm.Payoff(forward_start, years=[0.25, 1])
        >>> round(pm.price(pm.constant_volatility(0.3), contract, pm.Market(60, 0.08, 0.04)).value, 2)
        4.41
    """

    function: Callable[[PayoffPaths], Any]
    _: KW_ONLY
    days: Any = None
    dates: Any = None
    years: Any = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a Payoff needs a function of the paths, got {self.function!r:.60}")
        given = [name for name in ("days", "dates", "years") if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError("give a Payoff's dates as exactly one of days=, dates= and years=")
        name, times = given[0], getattr(self, given[0])
        times = np.atleast_1d(moments(name, times) if name == "dates" else numbers(name, times, least=0))
        if times.ndim > 1 or not times.size:
            raise InputError(f"{name} must be one list with at least one entry")
        if not all(earlier < later for earlier, later in pairwise(map(_in_order, times))):
            raise InputError(
                f"{name} must rise, since each is a column of the paths; sort them, without repeats"
            )
        object.__setattr__(self, name, read_only(times.copy()))

    def _arrays(self) -> dict[str, Any]:
        given = {"days": self.days, "years": self.years, "expiry": self.dates}
        last = {name: times[-1:].reshape(()) for name, times in given.items() if times is not None}
        return {"type": "call", "strike": 1.0, **last}

    def _terms(self) -> Terms:
        earlier = (None if times is None else times[:-1] for times in (self.days, self.years, self.dates))
        return PayoffTerms(chances=chances(*earlier), function=self.function)


def _in_order(time: Any) -> Any:
    """A date alone is its close, and so follows the times of that day."""
    if isinstance(time, float):
        return time
    import pandas as pd

    stamp = pd.Timestamp(time).tz_localize(None)
    return stamp.date(), stamp == stamp.normalize(), stamp


@dataclass(frozen=True, kw_only=True)
class PayoffTerms(Terms):
    function: Callable[[PayoffPaths], Any]

    is_vanilla, follows_path, has_strike = False, True, False

    def paid(self, gain: Floats, spot: float, barrier: Floats) -> Floats:
        """Never its value, since one without time left is refused."""
        return np.zeros_like(gain)

    def is_bounded(self, sign: Floats) -> bool:
        return True

    def values(self, paths: Settlement) -> Floats:
        name, (dates, count) = getattr(self.function, "__name__", "function"), paths.prices[1:].shape
        try:
            returned = self.function(PayoffPaths(paths.prices.T, paths.vix))
        except PymodelsError:
            raise
        except Exception as error:
            raise InputError(
                f"the payoff {name} raised {type(error).__name__}: {error}. It was given prices of shape "
                f"({count}, {1 + dates}): a row a path, with today first. Its own traceback is above"
            ) from error
        cash = (
            np.asarray(returned) if isinstance(returned, Sized) and not isinstance(returned, tuple) else None
        )
        if cash is None or cash.dtype.kind not in "biuf" or cash.shape not in ((count,), (count, dates)):
            found = (
                f"{returned!r:.40}" if cash is None else f"an array of {cash.dtype} with shape {cash.shape}"
            )
            raise InputError(
                f"the payoff {name} returned {found}; for {count} paths it must return numbers of shape "
                f"({count},) to pay on the last date, or ({count}, {dates}) to pay on each. "
                "Today has a column "
                "in paths.prices, but none in the cash"
            )
        values = paths.discounts[-1] * cash if cash.ndim == 1 else np.einsum("pd,d->p", cash, paths.discounts)
        for path in np.flatnonzero(~np.isfinite(values)):
            prices = np.array2string(paths.prices[:, path], precision=6, threshold=10)
            raise InputError(
                f"the payoff {name} is {'NaN' if np.isnan(values[path]) else 'infinite'} on "
                "the path with the "
                f"prices {prices}; have it give a finite amount on every path"
            )
        return np.asarray(values[None])
