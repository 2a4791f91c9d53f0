"""A model's input that is known in advance, and its values on the days that are wanted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import numpy.typing as npt

from pymodels.arguments import Floats, FrozenDict, read_only
from pymodels.data.clock import ONE_DAY, Clock
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Dates = npt.NDArray[np.datetime64]

#: A longer gap between two dates is no holiday.
_LONGEST_HOLIDAY = np.timedelta64(14, "D")


@dataclass(frozen=True, eq=False)
class Known:
    #: One for all days, or one for each date, or without dates one a day in order.
    values: Floats
    dates: Dates | None = None

    @classmethod
    def of(cls, name: str, given: Any) -> "Known":
        try:
            values = np.array(given, dtype=np.float64)
        except (TypeError, ValueError):
            values = np.array([[np.nan]])
        if values.ndim > 1 or np.isinf(values).any():
            raise InputError(
                f"{name} must be finite numbers: one a day, such as a Series by date, or one for all"
            )
        if not hasattr(given, "iloc"):
            return cls(read_only(values))
        from pymodels.data.frames import dates_of

        dates = dates_of(given)
        return cls(read_only(values)) if dates is None else cls.dated(values, days_of(dates))

    @classmethod
    def dated(cls, values: Floats, dates: Dates) -> "Known":
        """Of several values for one date, the last."""
        is_given = ~(np.isnan(values) | np.isnat(dates))
        days, places = np.unique(dates[is_given][::-1], return_index=True)
        return cls(read_only(values[is_given][::-1][places]), days)

    @property
    def key(self) -> tuple[Any, ...]:
        return self.values.shape, self.values.tobytes(), None if self.dates is None else self.dates.tobytes()

    @property
    def is_by_position(self) -> bool:
        return self.dates is None and self.values.ndim == 1

    def on(self, count: int, dates: Dates | None) -> Floats:
        """For that many days: by date where both have dates, else in order. NaN where there is none."""
        if self.values.ndim == 0:
            return np.full(count, self.values)
        padded = np.append(self.values, np.full(count, np.nan))
        if self.dates is None or dates is None:
            return padded[:count]
        return np.where(np.isin(dates, self.dates), padded[np.searchsorted(self.dates, dates)], np.nan)

    def after(self, count: int, last: np.datetime64 | None) -> "Known":
        """What is left after that many days, the last of which has that date."""
        if self.values.ndim == 0:
            return self
        if self.dates is not None and last is not None:
            count = int(np.searchsorted(self.dates, last, "right"))
        return Known(self.values[count:], None if self.dates is None else self.dates[count:])

    def repeated(self, count: int) -> "Known":
        values = self.values[~np.isnan(self.values)]
        return Known(np.resize(values, count)) if values.size else self

    def on_days_of(self, clock: Clock) -> "Known":
        """Without the weekends, unless that clock has them."""
        if self.dates is None or not clock.weekmask:
            return self
        kept = np.is_busday(self.dates, clock.weekmask)
        return Known(self.values[kept], self.dates[kept])

    def overlaid(self, newer: "Known") -> "Known":
        if self.dates is None or newer.dates is None:
            return newer if newer.values.size else self
        return Known.dated(np.append(self.values, newer.values), np.append(self.dates, newer.dates))

    def coming(self, name: str, days: int, today: np.datetime64 | None, clock: Clock) -> Floats:
        """For the days after `today`. Without an exchange's calendar, its own dates say which those are."""
        own = self.after(0, today).on_days_of(clock)
        if own.dates is None or not clock.weekmask or (today is None and not len(own.dates)):
            return complete(name, own.on(days, None), None)
        start = own.dates[0] - ONE_DAY if today is None else today
        unbroken = own.dates[np.logical_and.accumulate(np.diff(own.dates, prepend=start) <= _LONGEST_HOLIDAY)]
        more = np.busday_offset(
            np.append(start, unbroken)[-1] + ONE_DAY, np.arange(days), "forward", clock.weekmask
        )
        dates = np.append(unbroken, more)[:days]
        return complete(name, own.on(days, dates), dates)


def days_of(index: "pd.DatetimeIndex") -> Dates:
    from pymodels.data.calendars import local_days

    return local_days(index).to_numpy().astype("datetime64[D]")


def day_of(stamp: "pd.Timestamp | None") -> np.datetime64 | None:
    return None if stamp is None else np.datetime64(stamp.date())


def as_known(model: str, names: Any, given: Any) -> FrozenDict[Known]:
    """From what a user gave as `known=`, for a model with inputs of these names."""
    if given is None:
        return FrozenDict()
    if not hasattr(given, "keys") or (hasattr(given, "iloc") and not hasattr(given, "columns")):
        raise InputError("known must map each input's name to its values, as in known={'x': series}")
    for name in sorted(set(given.keys()) - set(names), key=str):
        raise InputError(f"{model} has no known input {name!r}; its inputs are {tuple(names) or 'none'}")
    return FrozenDict({name: Known.of(name, given[name]) for name in names if name in given})


def overlaid(older: Mapping[str, Known], newer: Mapping[str, Known]) -> FrozenDict[Known]:
    both = {name: older[name].overlaid(newer[name]) for name in older.keys() & newer.keys()}
    return FrozenDict({**older, **newer, **both})


def complete(name: str, values: Floats, dates: Dates | None) -> Floats:
    """The values, if there is one for every day."""
    for position in np.flatnonzero(np.isnan(values)):
        _refuse(name, f"day {position + 1}" if dates is None else str(dates[position]))
    return values


def _refuse(name: str, day: str) -> NoReturn:
    raise InputError(
        f"the input {name!r} has no value for {day}. Give one for every trading day, past and to come, with "
        f"known={{{name!r}: series}} in pm.fit, specify, update or replace; "
        "series.asfreq('D').ffill() spreads a monthly series over the days"
    )


NOTHING = Known(read_only(np.empty(0)))


class _NoInputs(FrozenDict[Known]):
    """Hashable, so that it can be a field's default, which is also what an older pickle gets."""

    def __hash__(self) -> int:  # type: ignore[override]
        return 0


NO_INPUTS: Mapping[str, Known] = _NoInputs()
