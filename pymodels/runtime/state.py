"""Everything that the next day depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pymodels.arguments import Floats, FrozenDict

if TYPE_CHECKING:
    import pandas as pd


class Past(NamedTuple):
    """Of a lagged value."""

    #: Oldest first.
    recent: Floats
    #: Its value before those days.
    earlier: float


class Start(NamedTuple):
    """A state as the engine takes it."""

    states: list[float]
    histories: tuple[Past, ...]


@dataclass(frozen=True, eq=False)
class State:
    #: Daily, of the next day under P; its expectation where the model draws it.
    variance: float
    #: The states that the model declares.
    named: Mapping[str, float] = field(default_factory=FrozenDict)
    previous_return: float = 0.0
    pasts: tuple[Past, ...] = ()
    #: The last day that it reflects, where the data had dates.
    date: "pd.Timestamp | None" = None

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal states, and hashable."""
        pasts = tuple((past.recent.tobytes(), past.earlier) for past in self.pasts)
        return self.variance, tuple(self.named.items()), self.previous_return, pasts, self.date

    @property
    def remembered_days(self) -> int:
        return max((len(past.recent) for past in self.pasts), default=0)

    def with_variance(self, variance: float) -> "State":
        """The one way to change today's variance: for vega, calibration and `Process.replace`."""
        return replace(self, variance=variance)
