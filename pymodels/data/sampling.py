"""From bars or ticks to the returns of one day on a regular grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymodels.data.checks import Floats
from pymodels.data.hours import Nanoseconds, TradingHours

MINUTE = 60 * 10**9
# A silence no longer than this is a quiet market, not missing data.
_HARMLESS_GAP = 5 * MINUTE


class SampledDay(NamedTuple):
    returns: list[Floats]  # a series for each spell that has prices
    opens: list[float]
    closes: list[float]
    coverage: float
    reaches_close: bool


@dataclass(frozen=True)
class Prices:
    """Sorted prices. A bar's close comes `delay` after its stamp; ticks have neither delay nor opens."""

    stamps: Nanoseconds
    closes: Floats
    opens: Floats | None
    spacing: int
    delay: int

    def day(self, spells: list[tuple[int, int]], interval: int) -> SampledDay | None:
        """The previous-tick returns of a day; None if it has no price within its hours."""
        returns, opens, closes = [], [], []
        allowed = max(_HARMLESS_GAP, 3 * self.spacing // 2)
        missing, reaches_close = 0, False
        for start, end in spells:
            times, prices = self._within(start, end)
            gaps = np.diff(times, prepend=start, append=end)
            missing += int(gaps[gaps > allowed].sum()) if times.size else end - start
            reaches_close = bool(times.size and gaps[-1] <= allowed)
            if times.size:
                # The last interval is shorter where the grid does not divide the spell.
                grid = np.append(np.arange(start + interval, end, interval), end)
                latest = np.maximum(np.searchsorted(times, grid, "right") - 1, 0)
                returns.append(np.diff(np.log(prices[np.append(0, latest)])))
                opens.append(float(prices[0]))
                closes.append(float(prices[-1]))
        if not returns:
            return None
        coverage = 1 - missing / sum(end - start for start, end in spells)
        return SampledDay(returns, opens, closes, coverage, reaches_close)

    def _within(self, start: int, end: int) -> tuple[Nanoseconds, Floats]:
        """The times and prices of a spell, led by its first bar's open."""
        # A bar that ends at the open began before the hours did.
        ends_at_stamp = self.opens is not None and not self.delay
        first = int(np.searchsorted(self.stamps, start, "right" if ends_at_stamp else "left"))
        last = int(np.searchsorted(self.stamps, end, "left" if self.delay else "right"))
        if self.delay and self._is_closing_auction(last, end):
            last += 1
        times = np.minimum(self.stamps[first:last] + self.delay, end)
        prices = self.closes[first:last]
        if self.opens is None or not times.size:
            return times, prices
        return np.append(max(times[0] - self.spacing, start), times), np.append(self.opens[first], prices)

    def _is_closing_auction(self, bar: int, end: int) -> bool:
        """A lone bar of one price, stamped at the closing bell, is the auction and not after-hours trade."""
        if self.opens is None or bar >= len(self.stamps) or self.stamps[bar] != end:
            return False
        is_lone = bar + 1 == len(self.stamps) or self.stamps[bar + 1] > end + _HARMLESS_GAP + self.spacing
        return bool(
            is_lone and self.opens[bar] == self.closes[bar] and self.stamps[bar - 1] > end - 60 * MINUTE
        )


def usual_spacing(stamps: Nanoseconds) -> int:
    """The length of a bar, or the typical time between ticks."""
    steps = np.diff(stamps)
    return int(np.quantile(steps[steps > 0], 0.5, method="lower"))


def stamped_at_start(stamps: Nanoseconds, spacing: int, schedule: TradingHours) -> bool:
    """Whether bars carry their start, as most do. Bars that carry their end have a close and no open."""
    opens, closes = (
        np.array([spell for day in schedule.spells for spell in day], dtype=np.int64).reshape(-1, 2).T
    )

    def present(times: Nanoseconds) -> np.ndarray:
        found: np.ndarray = stamps[np.minimum(np.searchsorted(stamps, times), len(stamps) - 1)] == times
        return found

    at_end = present(opens + spacing) & present(closes) & ~present(opens)
    return bool(at_end.sum() <= present(opens).sum())
