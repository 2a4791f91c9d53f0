"""Everything that the next day depends on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from pymodels.arguments import Floats, FrozenDict
from pymodels.data.clock import Clock
from pymodels.data.known import NO_INPUTS, NOTHING, Known, complete, day_of, overlaid
from pymodels.data.timeline import Timeline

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
    #: That of the data: the days in a year, and whether weekends are among them.
    clock: Clock = Clock()  # noqa: RUF009
    #: The data's last rate less the yield, per day. It serves under Q where no market gives one.
    carry: float = 0.0
    #: That of `date`, where the data were closes.
    close: float | None = None
    #: The model's inputs that are known in advance, for the days after `date`.
    known: Mapping[str, Known] = NO_INPUTS

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for equal states, and hashable."""
        pasts = tuple((past.recent.tobytes(), past.earlier) for past in self.pasts)
        return (
            self.variance,
            tuple(self.named.items()),
            self.previous_return,
            pasts,
            self.date,
            self.clock,
            tuple((name, one.key) for name, one in sorted(self.known.items())),
        )

    def input(self, name: str) -> Known:
        return self.known.get(name, NOTHING)

    def coming(self, name: str, days: int) -> Floats:
        """A known input's value on each of the next days."""
        return self.input(name).coming(name, days, day_of(self.date), self.clock)

    def along(self, name: str, line: Timeline) -> Floats:
        """Its value on each step of a timeline: by date, where both have dates."""
        own = self.input(name)
        if own.dates is None or (dates := line.dates) is None:
            return self.coming(name, line.passed + line.count)[line.passed :]
        return complete(name, own.on(line.count, dates), dates)

    def knowing(self, known: Mapping[str, Known]) -> "State":
        """With these values on top of those that it has."""
        return replace(self, known=overlaid(self.known, known)) if known else self

    @property
    def remembered_days(self) -> int:
        return max((len(past.recent) for past in self.pasts), default=0)
