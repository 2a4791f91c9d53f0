"""Where a market's scheduled events fall in the life of a contract."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pymodels.arguments import Ints
from pymodels.data.scheduled import time_until, variance_of
from pymodels.pricing.market import Market, clock_of
from pymodels.pricing.schedule import Announcement, Timeline
from pymodels.runtime.dynamics import Events

#: As a share of a life, the rounding allowed at its end.
_ROUNDING = 1e-8


def announcements(
    market: Market, days: float, years: float, elapsed: float = 0.0, *, is_dated: bool = False
) -> tuple[Announcement, ...]:
    """The events of a life that has `days` and `years` left after theta has let the share `elapsed` pass."""
    if not market.events or years <= 0:
        return ()
    clock, found = clock_of(market), []
    days, years = max(days, _ROUNDING) / (1 - elapsed), years / (1 - elapsed)
    for one in market.events:
        if one.days is not None:
            by_days = by_years = one.days / days
        elif one.years is not None:
            by_days = by_years = one.years / years
        else:
            date: Any = one.date
            if not clock.today < np.datetime64(date.date()) <= clock.last_day(days, years, is_dated=is_dated):
                continue
            days_until, years_until = time_until(date, clock)
            by_days = days_until / days
            by_years = years_until / years if is_dated else by_days
            if days_until - days < 1 and (is_dated or round(days, 8) % 1 == 0):
                # The news is out by the open, so it counts for an expiry before that day's close.
                by_days, by_years = min(by_days, 1.0), min(by_years, 1.0)
        if one.move and 0 < by_years <= 1 + _ROUNDING:
            shares = (min((share - elapsed) / (1 - elapsed), 1.0) for share in (by_days, by_years))
            found.append(Announcement(next(shares), next(shares), variance_of(one)))
    return tuple(sorted(found))


def events_ahead(market: Market, days: int) -> Events:
    """Those of the next trading days."""
    return Timeline.even(days, True).carrying(
        announcements(market, days, days / clock_of(market).days_per_year)
    )


def sharing_paths(
    lives: Sequence[Ints], timelines: Sequence[Timeline], events: Sequence[Sequence[Announcement]]
) -> Iterator[tuple[Events, Ints]]:
    """Events by step, and the positions of the contracts that paths with those events serve.

    That is all of a chain, unless theta has brought the events of some contracts closer.
    """
    groups: dict[Events, list[Ints]] = {}
    for k in sorted(range(len(lives)), key=lambda k: -len(timelines[k].times)):
        own, steps = timelines[k].carrying(events[k]), len(timelines[k].times) - 1
        agreeing = (longer for longer in groups if tuple(one for one in longer if one[0] <= steps) == own)
        groups.setdefault(next(agreeing, own), []).append(lives[k])
    return ((shared, np.sort(np.concatenate(members))) for shared, members in groups.items())
