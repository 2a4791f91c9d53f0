"""A study as tasks: one for each model and quote date, in lanes that can run side by side.

The lanes depend on the dates alone, so the results are the same however the work is shared out or resumed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import Ints
from pymodels.concurrency import cached_property
from pymodels.data.calendars import as_day
from pymodels.errors import keyword, warn
from pymodels.quotes.chain import OptionChain
from pymodels.study.dates import History, QuoteDate, with_fields
from pymodels.study.entries import Entry, Fitted, Given
from pymodels.study.events import sized_events
from pymodels.study.selection import Selection
from pymodels.study.settings import SIMULATION, Settings

#: After this many dates, the next refit starts afresh and so begins a new lane.
LANE = 16
#: Of a date's own quotes, all that a model sees.
_CONTRACT_TERMS = ("date", "expiry", "underlying", "exercise")
#: An expiry with fewer strikes has no smile of its own.
_FEWEST_STRIKES = 3


@dataclass(frozen=True)
class Lane:
    """Consecutive dates of one model, each of which starts from the memory of the one before."""

    label: str
    dates: range


class Plan:
    def __init__(
        self, history: History, selection: Selection, entries: Mapping[str, Entry], settings: Settings
    ) -> None:
        self.history, self.selection, self.entries, self.settings = (
            history,
            selection,
            entries,
            settings,
        )
        self.dates, self.positions = _by_date(selection.quotes)
        events = sized_events(self.dates, selection.training, history, settings)
        self.options = [
            OptionChain.of(selection.quotes.iloc[rows], settings.underlying._replace(events=known))
            for rows, known in zip(self.positions, events, strict=True)
        ]
        quoted = pd.concat([selection.quotes, selection.training]).groupby("date")["expiry"].max()
        #: For each date, the latest expiry quoted by then. Nothing after it bears on that date.
        self.last_expiries = quoted.cummax()[self.dates].tolist()
        for label, entry in entries.items():
            last = entry.process.date if isinstance(entry, Given) else None
            if last is not None and as_day(last, "date") >= self.dates[0]:
                warn(
                    f"{label} has seen the days up to {last:%Y-%m-%d}, so its prices until then "
                    f"are in sample; give {keyword('start')} a later date"
                )
        self.spots = selection.quotes["underlying"].to_numpy()
        self.rows = [history.before(date) for date in self.dates]
        #: For each date, the row of the history before which its estimation window ends.
        self.refits = self.rows[:1]
        for row in self.rows[1:]:
            self.refits.append(row if row - self.refits[-1] >= settings.refit else self.refits[-1])

    def lanes(self) -> list[Lane]:
        count, starts = len(self.dates), [0]
        for index in range(1, count):
            if index - starts[-1] >= LANE and self.refits[index] != self.refits[index - 1]:
                starts.append(index)
        lanes = []
        for label, entry in self.entries.items():
            own = starts if isinstance(entry, Fitted) else range(count)
            cuts = [*own[: 1 if entry.is_one_chain else None], count]
            lanes += [Lane(label, range(first, last)) for first, last in pairwise(cuts)]
        return lanes

    def day(self, label: str, index: int, threads: int) -> QuoteDate:
        settings, entry, date, chain = (
            self.settings,
            self.entries[label],
            self.dates[index],
            self.options[index],
        )
        observed = {name: self.history.observed[name] for name in entry.observes}
        known = {name: one for name, one in self.history.known.items() if name in entry.inputs}
        # With a seed for each date, the errors of simulation average out over the study.
        ordinal = int(date.astype("datetime64[D]").astype(int)) % 2**20
        seed = ((getattr(settings.method, "seed", 0) << 20) + ordinal) % 2**64
        simulation = with_fields(settings.method or SIMULATION, seed=seed, threads=threads)
        # By position, since selecting columns by name costs as much as a refit.
        names = chain.rows.columns.tolist()
        terms = chain.rows.take([names.index(name) for name in _CONTRACT_TERMS if name in names], axis=1)
        day = QuoteDate(
            date,
            replace(chain, rows=terms),
            self.spots[self.positions[index]],
            replace(self.history, observed=observed, known=known)[
                : self.rows[index] + (not settings.intraday)
            ],
            self.refits[index],
            settings.intraday,
            settings.warm_start,
            None if settings.method is None else simulation,
            simulation,
            self._earlier(index, entry) if entry.learns else None,
            hedge=settings.hedge,
            scale_rv=settings.scale_rv or not observed,
        )
        return entry.view(day, settings.window)

    @cached_property
    def _training(self) -> tuple[Any, list[Ints]]:
        return _by_date(self.selection.training)

    def _earlier(self, index: int, entry: Entry) -> pd.DataFrame | None:
        """The previous date's quotes: all, or of the expiries to be priced and the nearest with a smile."""
        dates, positions = self._training
        previous = int(np.searchsorted(dates, self.dates[index])) - 1
        if previous < 0:
            return None
        rows = self.selection.training.iloc[positions[previous]]
        if entry.sees_every_expiry:
            return rows
        expiries, strikes = rows["expiry"].to_numpy(), rows["strike"].to_numpy()
        known = np.unique(expiries)
        full = known[[len(np.unique(strikes[expiries == expiry])) >= _FEWEST_STRIKES for expiry in known]]
        known = full if len(full) else known
        wanted = np.unique(self.selection.quotes["expiry"].to_numpy()[self.positions[index]])
        nearest = known[np.abs(known[:, None] - wanted).argmin(axis=0)]
        return rows[np.isin(expiries, np.concatenate([wanted, nearest]))]


def _by_date(quotes: pd.DataFrame) -> tuple[Any, list[Ints]]:
    """The distinct dates in order, and the positions of each one's quotes."""
    order = np.argsort(quotes["date"].to_numpy(), kind="stable")
    dates, firsts = np.unique(quotes["date"].to_numpy()[order], return_index=True)
    return dates, np.split(order, firsts[1:])
