"""The two ways in which variance comes with time: by trading days, or evenly by the clock."""

from typing import Any

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.clock import check_days
from pymodels.data.timeline import Timeline
from pymodels.errors import InputError, keyword, warn


class TradingDays:
    """The time of a model that moves from close to close."""

    is_daily = True

    def length(self, days: Any, years: Any) -> Any:
        """The one of the two measures that variance follows."""
        return days

    def counted(self, days: Floats, *, is_dated: bool) -> Floats:
        """The days that count: whole ones, unless times of day say otherwise."""
        check_days(int(days.max()))
        if is_dated:
            return days
        whole = np.rint(days)
        error = np.abs(whole - days) / np.maximum(days, 1e-300)
        worst = days[np.argmax(error)]
        if error.max() > 0.1:
            raise InputError(
                f"the model moves a whole day at a time, and {worst:g} days are too far from a whole number; "
                "give whole days, or an expiry and a market date with their times of day"
            )
        if error.max() > 0.01:
            warn(
                f"the model moves a whole day at a time, so {worst:g} days count as {round(worst)}; "
                f"give {keyword('days')} to choose"
            )
        return whole

    def stepped(self, line: Timeline, *, keeps_closes: bool) -> Timeline:
        """The steps to take along a timeline."""
        return line


class Years(TradingDays):
    """The time of a constant volatility."""

    is_daily = False

    def length(self, days: Any, years: Any) -> Any:
        return years

    def counted(self, days: Floats, *, is_dated: bool) -> Floats:
        return days

    def stepped(self, line: Timeline, *, keeps_closes: bool) -> Timeline:
        """Even steps serve best, unless a payoff looks at the closes, or at dates of its own."""
        # Nothing but now may be as near as a rounding error.
        marks = [
            one.years and max(one.years / line.end.years, 1e-8) for one in (*line.chances, *line.dividends)
        ]
        if keeps_closes:
            return line.by_years(line.times)
        if marks:
            return line.by_years(np.unique(np.round([0.0, *marks, 1.0], 13)))
        return line.evenly(max(round(line.end.days), 1))
