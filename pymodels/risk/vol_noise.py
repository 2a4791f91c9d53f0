"""The part of a move in implied volatility that the underlying's return does not explain."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, number
from pymodels.errors import InputError, keyword
from pymodels.pricing.subject import Subject
from pymodels.runtime.simulate import Draws

#: The daily standard deviation of its log, by trading days left. docs/risk.md says where it comes from.
USUAL = {5: 0.075, 15: 0.055, 42: 0.038, 84: 0.027, 252: 0.017}
#: Of Student's t for one day, which gives a kurtosis of 9, and the largest draw in standard deviations.
_DEGREES, LARGEST = 5, 6.0
#: Over n days the variance is that of n to this power, since a move is partly undone.
_GROWTH = 0.8
#: The correlation of two expiries is the cosine of this times the log of the ratio of their days.
_ANGLE = 0.35
#: The expiries that a measurement pools, in trading days, and the fewest changes that it takes.
_EDGES, _FEWEST = (3, 10, 21, 42, 84, 168, 504), 20


@dataclass(frozen=True)
class VolNoise:
    """Two shocks of unit variance: one moves all expiries, and one moves the near against the far."""

    #: By trading days left.
    sizes: Mapping[float, float]
    days: int
    level: Floats
    slope: Floats

    @classmethod
    def draw(cls, sizes: Mapping[float, float], days: int, draws: Draws) -> Self:
        # A sum of days has a lower kurtosis, as this many degrees do.
        degrees = 4 + (_DEGREES - 4) * days
        shocks = np.random.default_rng([draws.seed, 0]).standard_t(degrees, (2, draws.paths))
        return cls(sizes, days, *np.clip(shocks * math.sqrt(1 - 2 / degrees), -LARGEST, LARGEST))

    def loadings(self, left: Floats) -> tuple[Floats, Floats]:
        """On the two shocks, of options with that many trading days left, on average over the horizon."""
        logs = np.log(left)
        daily = np.interp(logs, np.log(list(self.sizes)), list(self.sizes.values()))
        angles = _ANGLE * (logs - math.log(30)).clip(-3, 3)
        return daily * self.days ** (_GROWTH / 2) * np.cos(angles), daily * self.days ** (
            _GROWTH / 2
        ) * np.sin(angles)


def sizes_of(given: Any, subject: Subject) -> dict[float, float]:
    """From `vol_noise=`, in the order of the days; empty for none."""
    given = getattr(given, "vol_noise", given)
    if given is None:
        given = USUAL if subject.is_from_quotes else 0.0
    pairs = given.items() if hasattr(given, "items") else [(21, given)]
    sizes = {number("the days of vol_noise", days, above=0): number("vol_noise", x) for days, x in pairs}
    if not sizes or not all(0 <= x <= 0.5 for x in sizes.values()):
        raise InputError(
            "vol_noise is the daily standard deviation of the log of implied volatility, such as 0.04, or "
            f"one for each of some trading days to expiry, such as {{10: 0.06, 60: 0.03}}; got {given!r:.80}"
        )
    return dict(sorted(sizes.items())) if any(sizes.values()) else {}


def measured(quotes: pd.DataFrame) -> pd.Series[float]:
    """From quotes with their `vol`: the daily changes near the money, less what the return explains."""
    distance = np.log(quotes["strike"] / quotes["forward"]).abs() / (quotes["vol"] * np.sqrt(quotes["years"]))
    rows = quotes.assign(is_near=distance < 0.5)[distance < 3].sort_values("date", kind="stable")
    before = rows.groupby(["expiry", "type", "strike"])[["days", "vol", "underlying", "is_near"]].shift()
    changes = pd.DataFrame(
        {name: np.log(rows[name] / before[name]) for name in ("vol", "underlying")} | {"days": before["days"]}
    )
    is_pair = before["is_near"].eq(True) & (before["days"] - rows["days"]).between(0.5, 1.5)
    daily = changes[is_pair].groupby([rows["date"], rows["expiry"]]).mean()
    found = {}
    for _, own in daily.groupby(pd.cut(daily["days"], _EDGES), observed=True):
        if len(own) >= _FEWEST:
            terms = np.vander(own["underlying"], 2)
            residuals = own["vol"] - terms @ np.linalg.lstsq(terms, own["vol"])[0]
            found[round(own["days"].median())] = float(residuals.std(ddof=2))
    if not found:
        raise InputError(
            f"measuring the noise takes quotes near the money on {_FEWEST} pairs of trading days in a row; "
            f"run a longer study, or give {keyword('vol_noise')} as a number"
        )
    return pd.Series(found, name="vol_noise").rename_axis("days")
