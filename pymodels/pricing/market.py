"""Today's price, rates and clock."""

import datetime as dt
from dataclasses import KW_ONLY, dataclass

import numpy as np

from pymodels.arguments import number
from pymodels.data.checks import check_rate

DateLike = str | dt.date | np.datetime64


@dataclass(frozen=True)
class Market:
    """Rates and yields are annual decimals, continuously compounded.

    An option given in days lasts `days / days_per_year` years. One given by its expiry needs `date`,
    takes a step on each trading day of `calendar`, and earns interest ACT/365.
    """

    spot: float
    rate: float = 0.0
    dividend: float = 0.0
    _: KW_ONLY
    days_per_year: float = 252
    date: DateLike | None = None
    #: An exchange's code, such as "XNYS", or "weekdays".
    calendar: str = "weekdays"

    def __post_init__(self) -> None:
        for name in ("spot", "days_per_year"):
            object.__setattr__(self, name, number(name, getattr(self, name), above=0))
        for name in ("rate", "dividend"):
            object.__setattr__(self, name, number(name, getattr(self, name)))
            check_rate(name, getattr(self, name))
        if self.date is not None or self.calendar != "weekdays":
            from pymodels.data.calendars import as_day, canonical_name

            object.__setattr__(self, "calendar", canonical_name(self.calendar))
            object.__setattr__(self, "date", None if self.date is None else as_day(self.date, "date"))

    @property
    def _carry(self) -> float:
        """The daily rate less the yield, as a mean equation sees it."""
        return (self.rate - self.dividend) / self.days_per_year
