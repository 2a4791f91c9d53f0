"""The sizes of scheduled events, as unknowns of a calibration."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymodels.arguments import Floats
from pymodels.data.scheduled import Event, as_events
from pymodels.errors import InputError
from pymodels.quotes.chain import OptionChain

#: An event's move stays below 1.
_LARGEST_VARIANCE = 0.9


def dated_events(given: Any) -> tuple[Event, ...]:
    events = as_events(given)
    for one in events:
        if one.date is None:
            raise InputError(f"{one} cannot be placed among dated quotes; give it date=")
    return tuple(sorted(events, key=lambda one: str(one.date)))


class Moves:
    """An unknown for each event without a size that some quote spans.

    Its coordinate is the log of the variance of the event's whole day, over that at the start.
    """

    def __init__(
        self, events: Sequence[Event], chains: Sequence[OptionChain], earlier: Sequence[Event] = ()
    ) -> None:
        """The search starts from the `earlier` sizes of the same dates, or else from the term structures."""
        self.given = tuple(events)
        self.unknown = [one for one in events if one.move is None and any(c.spans(one) for c in chains)]
        curves = [chain.term_structure for chain in chains] if self.unknown else []
        #: Whether some date has expiries on both sides of each.
        self.is_bracketed = np.array([any(c.brackets(one) for c in curves) for one in self.unknown], bool)
        last = chains[-1]
        self.usual = float(np.median(last.vols**2 * last.european.years / last.european.days))
        found, known = (
            [(curve, curve.moves(events)) for curve in curves],
            {one.date: one.move for one in earlier},
        )
        starts = []
        for one, is_bracketed in zip(self.unknown, self.is_bracketed, strict=True):
            sizes = [moves[one] for c, moves in found if one in moves and c.brackets(one) == is_bracketed]
            starts.append(known.get(one.date) or (float(np.median(sizes)) if sizes else 0.0))
        self.start = self.usual + np.square(starts)
        self.lower, self.upper = (np.log((self.usual + end) / self.start) for end in (0, _LARGEST_VARIANCE))

    def __len__(self) -> int:
        return len(self.unknown)

    def events(self, coordinates: Floats) -> tuple[Event, ...]:
        """Those that have a size, given or found."""
        if not self.given:
            return ()
        variances = np.clip(self.start * np.exp(coordinates) - self.usual, 0, _LARGEST_VARIANCE)
        found = dict(zip(self.unknown, np.sqrt(variances).round(12).tolist(), strict=True))
        events = (replace(one, move=found[one]) if one in found else one for one in self.given)
        return tuple(one for one in events if one.move is not None)
