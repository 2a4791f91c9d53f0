"""American and Bermudan options at a constant volatility, fast enough to invert whole chains."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pymodels import _engine
from pymodels.arguments import Floats
from pymodels.data.scheduled import variance_of
from pymodels.data.timeline import Mark
from pymodels.pricing.batch import Batch
from pymodels.pricing.schedule import SOONEST, Schedule
from pymodels.runtime.simulate import default_threads

#: Nodes in a standard deviation. Nine values in ten are then right to 1e-6 of the spot.
_RESOLUTION = 10.0
#: The trees are refined until two agree on the volatility within this.
_TOLERANCE = 5e-5
#: A thread takes longer to start than this many options to value.
_OPTIONS_A_THREAD = 32
_COLUMNS = ("sign", "strike", "years", "rate", "carry", "schedule")


class Segment(NamedTuple):
    """A stretch of an option's life, and what happens at its end."""

    #: Of the life, in years.
    share: float
    event_variance: float
    #: The price drops by `cash`, and then by `fraction` of what is left.
    cash: float
    fraction: float
    exercisable: bool
    #: It follows a dividend at once, and nobody can exercise during it.
    night: bool = False


class Segments(NamedTuple):
    """The engine's `Schedule`."""

    segments: list[Segment]
    exercisable_today: bool
    exercisable_always: bool

    @classmethod
    def of(cls, schedule: Schedule) -> Self:
        def end_of(mark: Mark) -> float:
            return max(round(schedule.share(mark), 9), SOONEST)

        line, always = schedule.line, schedule.exercise == "american"
        chances = {end_of(one) for one in line.chances if one.years} | {1.0}
        drops, nights = dict.fromkeys(chances, (0.0, 1.0)), dict[float, float]()
        for mark in line.dividends:
            end = end_of(mark)
            if mark.is_after:
                nights[end] = min(max(round(mark.opens / schedule.years, 9), end + SOONEST), 1.0)
                drops.setdefault(nights[end], (0.0, 1.0))
            cash, kept = drops.get(end, (0.0, 1.0))
            cash += (mark.what.cash or 0.0) * math.exp(schedule.carry * (mark.years - mark.due)) / kept
            drops[end] = cash, kept * (1 - (mark.what.fraction or 0.0))
        before, after = defaultdict[float, float](float), defaultdict[float, float](float)
        for mark in line.events:
            (after if mark.is_after and end_of(mark) < 1 else before)[end_of(mark)] += variance_of(mark.what)
            drops.setdefault(end_of(mark), (0.0, 1.0))
        segments, start = [], 0.0
        for end, (cash, kept) in sorted(drops.items()):
            exercisable = always or (end in chances and schedule.exercise != "european")
            is_night = any(first < end <= last for first, last in nights.items())
            segment, start = Segment(end - start, 0.0, cash, 1 - kept, exercisable, is_night), end
            if end in before:
                segments.append(Segment(segment.share, 0.0, 0.0, 0.0, always, is_night))
                segment = segment._replace(share=0.0, event_variance=before[end])
            segments.append(segment)
            if end in after:
                segments.append(
                    Segment(0.0, after[end], 0.0, 0.0, always and end not in nights, end in nights)
                )
        return cls(segments, schedule.starts_today, always)


@dataclass(frozen=True)
class Americans:
    """Calls and puts, with a value for each in every array that goes in or comes out.

    A `vol` is that of the whole life, as a quoted one is, and events only say when its variance comes.

    Making one takes the time to read the calendar. Another `carry`, by `at_forward` or `replace`, is free.
    """

    spot: float
    sign: Floats
    strike: Floats
    years: Floats
    rate: Floats
    #: The annual growth of the forward between dividends: the rate, less any yield or cost of borrowing.
    carry: Floats
    #: Each option's place in `schedules`.
    schedule: Floats
    schedules: list[Segments]
    threads: int

    @classmethod
    def of(cls, batch: Batch, threads: int | None = None) -> Self:
        places, schedules = np.zeros(len(batch)), list[Segments]()
        # With nothing on the way, one schedule serves every life.
        for positions in (
            batch.expiry_groups() if any(batch.agenda) else [np.arange(len(batch))][: len(batch)]
        ):
            places[positions] = len(schedules)
            schedules.append(Segments.of(batch.schedule(positions[0])))
        columns = batch.sign, batch.strike, batch.years, batch.rate, batch.growth, places
        return cls(batch.market.spot, *columns, schedules, threads or default_threads())

    def __len__(self) -> int:
        return len(self.sign)

    def __getitem__(self, chosen: Any) -> Self:
        return replace(self, **{name: getattr(self, name)[chosen] for name in _COLUMNS})

    @property
    def forward(self) -> Floats:
        """Net of the dividends."""
        return self.forward_and_slope()[0]

    def at_forward(self, forward: Floats) -> Self:
        """With the carry that gives these forwards, and the same dividends."""
        found = self
        for _ in range(50):
            own, slope = found.forward_and_slope()
            step = np.log(forward / own) * own / np.where(slope > 0, slope, np.inf)
            found = replace(found, carry=found.carry + step)
            if np.abs(step * self.years).max(initial=0) < 1e-10:
                break
        return found

    def forward_and_slope(self) -> tuple[Floats, Floats]:
        """The forward, and its derivative in the carry."""
        longest = max((len(one.segments) for one in self.schedules), default=0)
        table = np.zeros((len(self.schedules), longest, 3))
        for rows, one in zip(table, self.schedules, strict=True):
            rows[: len(one.segments)] = [
                (segment.share, segment.cash, segment.fraction) for segment in one.segments
            ]
        forward, slope = np.full(len(self), self.spot), np.zeros(len(self))
        for share, cash, fraction in table[self.schedule.astype(int)].transpose(1, 2, 0):
            years = share * self.years
            growth = np.exp(self.carry * years)
            slope = (slope + years * forward) * growth * (1 - fraction)
            forward = (forward * growth - cash) * (1 - fraction)
        return forward, slope

    def european(self, vol: Floats) -> Floats:
        """Black's value on the forward."""
        forward = self.forward
        unit = _engine.black_price(self.strike / forward, vol * np.sqrt(self.years), self.sign)
        return np.asarray(np.exp(-self.rate * self.years) * forward * unit)

    def value(self, vol: Floats) -> Floats:
        """NaN where the volatility is."""
        value = np.maximum(self.sign * (self.spot - self.strike), 0) + 0.0 * vol
        live = (self.years > 0) & ~np.isnan(value)
        vols = np.broadcast_to(vol, live.shape)[live]
        value[live] = _engine.american_value(self[live], vols, _RESOLUTION, self._threads)
        return value

    def premium(self, vol: Floats) -> Floats:
        """What early exercise adds, and what a dividend adds by being cash and not a share of the price."""
        return self.value(vol) - self.european(vol)

    def implied_vol(self, price: Floats) -> Floats:
        """NaN for a missing price, and for one that no volatility gives."""
        vol, live = np.full(len(self), np.nan), self.years > 0
        vol[live] = _engine.american_implied_vol(self[live], price[live], _TOLERANCE, self._threads)
        return vol

    def valued(self, between_events: Floats, resolution: float) -> _engine.Valued:
        """With delta and gamma, at volatilities to which the events add their own variance."""
        return _engine.american_valued(self, between_events, resolution, self._threads)

    def frontiers(self, between_events: Floats, resolution: float) -> list[Floats]:
        """A row a chance to exercise: the share of the life gone, and the lowest and highest price."""
        return _engine.american_frontiers(self, between_events, resolution, self._threads)

    @property
    def _threads(self) -> int:
        return min(self.threads, 1 + len(self) // _OPTIONS_A_THREAD)
