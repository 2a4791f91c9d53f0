"""The steps from one instant to another, and what falls in each. Nothing else places a date in a life.

pandas and the calendars are imported only for dates, so that a price by `days=` does not wait for them.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pymodels.arguments import Floats
from pymodels.concurrency import cached_property
from pymodels.data.clock import CALENDAR_DAYS_PER_YEAR, NOW, ONE_DAY, Clock, Time
from pymodels.data.scheduled import Event, stamp_of, variance_of
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

#: In trading days and in years: instants closer than this are one. Each is about a thousandth of a second.
_SAME_DAYS, _SAME_YEARS = 1e-8, 1e-11
#: An event's date is at most this long before the trading day that carries it.
_LONGEST_CLOSURE = 14 * ONE_DAY


class Step(NamedTuple):
    """All that a step's law depends on, besides the model and its known inputs."""

    #: Of an ordinary step's variance.
    share: float = 1.0
    #: The variance that scheduled events add to the return.
    event: float = 0.0


ORDINARY: Step = Step()
#: The steps that are not ordinary, in order, each with its number from 1.
Special = tuple[tuple[int, Step], ...]


def varied(steps: Iterable[Step]) -> frozenset[str]:
    """The fields in which any of these steps is not ordinary."""
    pairs = (zip(Step._fields, step, ORDINARY, strict=True) for step in steps)
    return frozenset(name for pair in pairs for name, own, usual in pair if own != usual)


class Mark(NamedTuple):
    """An event, a dividend or a chance to exercise, at its place on a timeline."""

    days: float
    years: float
    #: What has a date comes just after its instant, as in the night after a close. What is counted in
    #: days or years comes just before, at the end of its step.
    is_after: bool
    #: The `pm.Event` or the `pm.Dividend`.
    what: Any = None
    #: To the close of its own date, at which a dividend's cash is valued.
    due: float = 0.0
    #: To the end of its night, if it falls in one.
    opens: float = 0.0


class Chance(NamedTuple):
    """A Bermudan's chance to exercise, given as a dividend is."""

    date: Any = None
    days: float | None = None
    years: float | None = None


class Agenda(NamedTuple):
    """What may fall in a life, as the user gave it."""

    events: tuple[Event, ...] = ()
    dividends: tuple[Any, ...] = ()
    chances: tuple[Chance, ...] = ()

    def ahead(self, clock: Clock) -> "Agenda":
        """Without what is long past, which then costs nothing."""
        if clock.date is None or not any(self):
            return self
        since = clock.date.tz_localize(None) - _LONGEST_CLOSURE
        kinds: Any = self
        return Agenda(*(tuple(one for one in kind if one.date is None or one.date > since) for kind in kinds))


@dataclass(frozen=True, eq=False)
class Timeline:
    """A step ends at a close, or at the last instant. So the first and the last may be parts of a day."""

    #: From the start, to itself and to the end of each step.
    days: Floats
    years: Floats
    events: tuple[Mark, ...] = ()
    dividends: tuple[Mark, ...] = ()
    chances: tuple[Mark, ...] = ()
    #: The clock that it is on, and that clock's closes up to the start.
    clock: Clock = Clock()  # noqa: RUF009
    passed: int = 0

    @property
    def count(self) -> int:
        return len(self.days) - 1

    @property
    def end(self) -> Time:
        return Time(float(self.days[-1]), float(self.years[-1]))

    @property
    def times(self) -> Floats:
        """The share of the years gone, by the start and after each step."""
        return self.years / float(self.years[-1])

    @cached_property
    def shares(self) -> Floats:
        return np.diff(self.days).round(10)

    @cached_property
    def event_steps(self) -> list[int]:
        """The number, from 1, of the step whose return carries each event."""
        places = [one.days + (_SAME_DAYS if one.is_after else -_SAME_DAYS) for one in self.events]
        return list(np.searchsorted(self.days, places).clip(1, self.count).tolist())

    @cached_property
    def event_variances(self) -> Floats:
        added = np.zeros(self.count)
        for step, one in zip(self.event_steps, self.events, strict=True):
            added[step - 1] += variance_of(one.what)
        return added

    @cached_property
    def special(self) -> Special:
        odd = np.flatnonzero((self.shares != 1) | (self.event_variances != 0)).tolist()
        return tuple((k + 1, Step(float(self.shares[k]), float(self.event_variances[k]))) for k in odd)

    @property
    def steps(self) -> list[Step]:
        special = dict(self.special)
        return [special.get(number, ORDINARY) for number in range(1, self.count + 1)]

    @property
    def dates(self) -> Any:
        """The trading day of each step; None without a date, or where steps are not days."""
        if self.clock.date is None or not self.clock.weekmask:
            return None
        return self.clock.trading_days(self.passed + self.count)[self.passed :]

    def begins(self, longer: "Timeline") -> bool:
        """Whether its steps are the first of the other's."""
        return self.special == tuple(one for one in longer.special if one[0] <= self.count)

    def nearest(self, marks: Sequence[Mark]) -> list[int]:
        """The end of a step for each, or 0 for the start. Only what is due at once falls on the start."""
        if not marks:
            return []
        middles = (self.days[1:] + self.days[:-1]) / 2
        places = [one.days - _SAME_DAYS * one.is_after for one in marks]
        steps = np.searchsorted(middles, places, "right").tolist()
        return [max(step, one.years > 0) for step, one in zip(steps, marks, strict=True)]

    def by_years(self, times: Floats) -> "Timeline":
        """The same marks on a clock of years, with steps that end at these shares of the life.

        Its "days" are then years, in units of the mean step.
        """
        years, count = self.years[-1], len(times) - 1
        events, dividends, chances = (
            tuple(one._replace(days=one.years / years * count) for one in kind)
            for kind in (self.events, self.dividends, self.chances)
        )
        return Timeline(times * count, times * years, events, dividends, chances)

    def evenly(self, count: int) -> "Timeline":
        return self.by_years(np.arange(count + 1) / count)

    def in_one_step(self) -> "Timeline":
        return replace(self, days=self.days[[0, -1]], years=self.years[[0, -1]])


@lru_cache(maxsize=1024)
def timeline(
    clock: Clock, end: Time, agenda: Agenda, *, start: Time = NOW, is_dated: bool = False
) -> Timeline:
    """From `start` to `end`, both counted from the clock's date.

    To an end that `is_dated`, steps run from close to close. To one that is counted in days or years they
    are whole days from now, of equal length. Events and chances before the start have passed. Dividends
    never pass, since the spot is held: they are then due at once.
    """
    if is_dated and clock.weekmask:
        days, years = clock.closes(end.days)
    else:
        days = np.arange(1.0, max(math.ceil(end.days - _SAME_DAYS), 1) + 1)
        years = days * (end.years / (end.days or 1.0))
    days, years = np.array([[0.0, *days[:-1], end.days], [0.0, *years[:-1], end.years]])
    whole = Timeline(days, years, clock=clock)
    if any(agenda) and end.years > 0:
        events, dividends, chances = (_placed(whole, kind, is_dated) for kind in agenda)
        events = tuple(one for one in events if one.what.move)
        dividends = tuple(one for one in dividends if one.what.cash or one.what.fraction)
        whole = replace(whole, events=events, dividends=dividends, chances=chances)
    return _from(whole, start)


def _placed(line: Timeline, given: Sequence[Any], is_dated: bool) -> tuple[Mark, ...]:
    """Those within the life, in order. They stand at their true instants, until `_from` settles them."""
    found = (_by_count(line, one) if one.date is None else _by_date(line, one, is_dated) for one in given)
    return tuple(sorted((one for one in found if one), key=lambda one: (one.years, one.is_after)))


def _by_count(line: Timeline, what: Any) -> Mark | None:
    given, axis = (what.years, line.years) if what.days is None else (what.days, line.days)
    if not (0 < given <= axis[-1] * (1 + 1e-8) or (given == 0 and isinstance(what, Chance))):
        return None
    days, years = (float(np.interp(given, axis, ends)) for ends in (line.days, line.years))
    return Mark(days, years, False, what, years)


def _by_date(line: Timeline, what: Any, is_dated: bool) -> Mark | None:
    clock, end = line.clock, line.end
    stamp = clock.wall_time(stamp_of(what))
    if np.datetime64(stamp.date()) > clock.last_day(end, is_dated=is_dated):
        return None
    is_chance = isinstance(what, Chance)
    if (found := _instant(clock, stamp, is_chance)) is None:
        return None
    (days, years), due = found
    if is_dated:
        is_within = years < end.years - _SAME_YEARS
    else:
        is_within = days < (end.days if is_chance else math.floor(end.days + _SAME_DAYS)) - _SAME_DAYS
        years, due = days * end.years / end.days, Time(due.days, due.days * end.years / end.days)
    return Mark(days, years, not is_chance, what, min(due.years, end.years)) if is_within else None


@lru_cache(maxsize=4096)
def _instant(clock: Clock, stamp: "pd.Timestamp", is_close: bool) -> tuple[Time, Time] | None:
    """When something of that date happens, and when that day closes; None if it is past.

    With a time of day it happens then. Else it comes in the night before the open, unless it `is_close`.
    """
    from pymodels.data.calendars import trading_days
    from pymodels.data.day_parts import has_time, night_of

    def until(when: Any) -> Time:
        return Time(*(float(column[0]) for column in clock.time_left(dates=np.array([when]))))

    day, now = np.datetime64(stamp.date()), clock.moment
    if has_time(stamp) or is_close:
        is_past = (day, clock.moment_of(stamp).time + 1e-9) < (now.day, now.time)
        return None if is_past else (until(stamp.to_datetime64() if has_time(stamp) else day),) * 2
    day = trading_days(clock.calendar, day, 1)[0]
    ahead = (day - now.day) / ONE_DAY + night_of(day, clock.calendar) - now.time
    if ahead < -1e-9:
        return None
    close = until(day)
    return Time(
        max(close.days - 1 / clock.days_per_step, 0.0), max(ahead, 0.0) / CALENDAR_DAYS_PER_YEAR
    ), close


def time_to(event: Event, clock: Clock) -> Time | None:
    """Of an event with a date; None if it is past."""
    found = _instant(clock, clock.wall_time(stamp_of(event)), False)
    return found[0] if found else None


def _from(whole: Timeline, start: Time) -> Timeline:
    """Once that much time has passed. Without a trading day, as in a derivative, nothing passes."""
    passed = min(int(np.searchsorted(whole.days, start.days + _SAME_DAYS)), whole.count) - 1
    days, years = np.append(0.0, whole.days[passed + 1 :] - start.days), whole.years[passed:] - start.years
    years[0] = 0.0

    def is_ahead(mark: Mark) -> bool:
        is_spent_at_once = isinstance(mark.what, Event) and not mark.is_after
        return not start.days or mark.years - start.years > (
            _SAME_YEARS if is_spent_at_once else -_SAME_YEARS
        )

    def moved(mark: Mark) -> Mark:
        if mark.is_after and getattr(mark.what, "time", None) is None:
            # Nothing trades in the night, so what falls in it follows the last close at once.
            step = int(np.searchsorted(whole.days, mark.days + _SAME_DAYS)) - 1
            mark = Mark(
                whole.days[step], whole.years[step], step < whole.count, mark.what, mark.due, mark.years
            )
        left, due, opens = (max(x - start.years, 0) if x else 0.0 for x in (mark.years, mark.due, mark.opens))
        soonest = 0.0 if mark.is_after or isinstance(mark.what, Chance) else _SAME_YEARS
        left = left if left > _SAME_YEARS else soonest
        return Mark(max(mark.days - start.days, 0.0), left, mark.is_after, mark.what, due, opens)

    events, chances = (tuple(map(moved, filter(is_ahead, kind))) for kind in (whole.events, whole.chances))
    return Timeline(days, years, events, tuple(map(moved, whole.dividends)), chances, whole.clock, passed)


def carrying_days(events: Sequence[Event], clock: Clock) -> Any:
    """For dated events, the first day whose close comes after each. It may be a holiday."""
    days = np.array([one.date for one in events], "datetime64[D]")
    for k, one in enumerate(events):
        if one.time is not None:
            own = clock if clock.date is not None else clock.at_close(stamp_of(one), 1)
            moment = own.moment_of(stamp_of(one))
            days[k] = moment.day + (moment.left <= 0) * ONE_DAY
    return days


def carrying_rows(
    events: Sequence[Event], index: "pd.Index | None", clock: Clock, since: "pd.Timestamp | None" = None
) -> Any:
    """Which of a sample's days carries each event: negative before the first, its length after the last.

    `since` is the day before the first, where that is known.
    """
    import pandas as pd

    from pymodels.data.calendars import as_day, local_days

    rows = np.array([-1 if one.days is None else math.ceil(one.days) - 1 for one in events], int)
    dated = [k for k, one in enumerate(events) if one.days is None]
    for k in dated:
        if events[k].date is None or not isinstance(index, pd.DatetimeIndex):
            raise InputError(
                f"{events[k]} cannot be placed among these days; give dates to both the events and the data, "
                "or count from the first return with pm.Event(days=...)"
            )
    if dated and isinstance(index, pd.DatetimeIndex):
        own, days = carrying_days([events[k] for k in dated], clock), local_days(index).to_numpy()
        first = days[0] if since is None else as_day(since, "date").to_datetime64() + ONE_DAY
        rows[dated] = np.where(own < first, -1, days.searchsorted(own))
    return rows
