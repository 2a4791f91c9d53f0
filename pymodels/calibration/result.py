"""What a calibration found."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, Text
from pymodels.calibration import report
from pymodels.calibration.table import greeks_of, with_gaps
from pymodels.compiler.parts import Parts
from pymodels.compiler.programs import programs
from pymodels.concurrency import cached_property
from pymodels.data.export import as_path, to_csv_text, write_atomic
from pymodels.data.scheduled import Event
from pymodels.errors import InputError
from pymodels.model import Process, dynamics_of, market_of
from pymodels.plots.notebook import as_html
from pymodels.pricing.market import Dividend, Market
from pymodels.pricing.subject import Subject
from pymodels.quotes.carry import Carry
from pymodels.quotes.chain import OptionChain, Underlying, are_american
from pymodels.quotes.soundness import out_of_the_money
from pymodels.records import Record, Recorded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def free_name(parts: Parts, parameter: str) -> str:
    """Its name in `free=`, where "variance" is today's. Only a constant variance is both at once."""
    is_taken = parameter == "variance" and not programs(parts).structure.is_constant
    return f"params.{parameter}" if is_taken else parameter


class Inputs(NamedTuple):
    """What it takes to price the quotes again."""

    #: The completed quotes, in the order of the errors.
    rows: pd.DataFrame
    dividends: tuple[Dividend, ...]
    calendar: str
    #: One for each date.
    processes: tuple[Process, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Recorded):
    """The result of `pm.calibrate`. It goes wherever a process does. Immutable and picklable.

    Attributes:
        process: The calibrated model, in its state on the last quote date.
        free: What was calibrated.
        converged: Whether the search came to rest.
        at_bounds: The unknowns that ended on a bound, and the constraints that bind.
        dropped: How many quotes were left out, by reason.
        events: Each `pm.Event` with its move, given or found. One without a size that no option spans is
            left out.
        notes: What the quotes suggest is missing, such as an event or a dividend.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> quotes = pd.DataFrame({"type": ["call", "put"], "bid": [3.2, 3.1], "ask": [3.4, 3.3]})
        >>> quotes = quotes.assign(date="2026-07-01", expiry="2026-08-21", strike=100, exercise="american")
        >>> found = pm.calibrate(pm.constant_volatility(0.3), quotes, spot=100, rate=0.04)
        >>> found.to_frame()[["type", "model", "market_vol", "verdict", "delta"]].round(2)
           type  model  market_vol verdict  delta
        0  call    3.3        0.22    fair   0.52
        1   put    3.2        0.22    fair  -0.48
        >>> round(found.market.dividend, 3)  # The cost of borrowing that the two prices imply.
        0.032
    """

    process: Process
    free: tuple[str, ...]
    converged: bool
    at_bounds: tuple[str, ...]
    dropped: Mapping[str, int]
    _errors: pd.DataFrame
    _start: Process
    _information: Floats
    events: tuple[Event, ...] = ()
    notes: tuple[str, ...] = ()
    _inputs: Inputs | None = None

    @property
    def params(self) -> Mapping[str, float]:
        """The calibrated parameters, daily and decimal."""
        return self.process.params

    @property
    def errors(self) -> pd.DataFrame:
        """A row a quote used: the market's and the model's price and implied volatility."""
        return self._errors.copy()

    @property
    def rmse(self) -> float:
        """The root mean squared error, in the units of the prices."""
        return math.sqrt(np.mean(self._errors["error"] ** 2))

    @property
    def implied_vol_rmse(self) -> float:
        """Annual and decimal. A model price without time value counts as a volatility of zero.

        An American option that the model would exercise is left out, as any low volatility gives its price.
        """
        model, market = (self._errors[name].to_numpy() for name in ("model_vol", "market_vol"))
        is_exercised = np.isnan(model) & (self._inputs is not None and are_american(self._inputs.rows))
        gaps = (np.nan_to_num(model) - market)[~is_exercised | is_exercised.all()]
        return math.sqrt(np.mean(gaps**2))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.4g}" for name, value in self.params.items())
        doubt = "" if self.converged else "; NOT CONVERGED"
        return f"<Calibration of {self.process.model.name}: {values}{doubt}>"

    def _repr_html_(self) -> str:
        table = pd.DataFrame(self._parameters(), index=["start", "calibrated", "free"]).T.infer_objects()
        return as_html(table.reset_index(names="parameter"), self._headline(), self._remarks())

    def _record(self) -> Record:
        return super()._record() | {"_inputs": self._inputs and self._inputs._asdict()}

    @classmethod
    def _of_record(cls, record: Record) -> Self:
        return super()._of_record(record | {"_inputs": record["_inputs"] and Inputs(**record["_inputs"])})

    @property
    def _given(self) -> Inputs:
        if self._inputs is None:
            raise InputError(
                "this calibration was pickled by release 0.1, without its quotes; calibrate again"
            )
        return self._inputs

    @cached_property
    def _chains(self) -> list[OptionChain]:
        underlying = Underlying(self._given.calendar, self._given.dividends, self.events)
        return [OptionChain.of(rows, underlying) for _, rows in self._given.rows.groupby("date")]

    @property
    def forwards(self) -> pd.DataFrame:
        """A row for each date and expiry: the `forward`, and in `borrow` the annual yield that it implies.

        That yield is what the forward lacks beyond the rate and the dividends that were given. For a stock
        whose dividends were all given, it is the cost of borrowing.
        """
        return pd.concat([Carry.of(chain).to_frame() for chain in self._chains], ignore_index=True)

    @property
    def market(self) -> Market:
        """The market of the last quote date, for `pm.price`: with its calendar, dividends and events.

        Its `dividend` includes the cost of borrowing that best fits all the forwards, and each expiry
        keeps the rate and the forward of its quotes.
        """
        own: Market | None = market_of(self.process)
        return own or Carry.of(self._chains[-1]).market(self.events)

    @property
    def _subject(self) -> Subject:
        return Subject(dynamics_of(self), market_of(self.process) if self._inputs is None else self.market)

    def to_frame(self) -> pd.DataFrame:
        """The table of quotes: which are rich or cheap, with the model's Greeks.

        Returns:
            A row for each quote used, with the columns of `errors`, `bid` and `ask`. `gap` is the market's
            price less the model's, in spreads. `verdict` is "rich" where the model is below the bid,
            "cheap" where it is above the ask, and else "fair"; it is empty without a spread. `delta`,
            `gamma`, `vega`, `theta` and `rho` are those of `pm.greeks`.
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        slopes = pd.concat(list(map(greeks_of, self._given.processes, self._chains)))
        return with_gaps(self._errors, self._given.rows).assign(
            **{n: slopes[n].to_numpy() for n in slopes.columns}
        )

    def _parameters(self) -> dict[str, tuple[float, float, bool]]:
        own = [free_name(dynamics_of(self).parts, name) for name in self.params]
        before, after = (
            {"variance": one.variance, "variance_premium": one.variance_premium}
            | dict(zip(own, one.params.values(), strict=True))
            for one in (self._start, self.process)
        )
        names = (*own, "variance", "variance_premium")
        return {name: (before[name], after[name], name in self.free) for name in names}

    @property
    def _is_american(self) -> bool:
        return self._inputs is not None and bool(are_american(self._inputs.rows).any())

    def _headline(self) -> str:
        dates = self._errors["date"].iloc[[0, -1]].dt.strftime("%Y-%m-%d").unique()
        kind = "American quotes" if self._is_american else "quotes"
        return (
            f"{self.process.model.name} calibrated to {len(self._errors):,} {kind} of {' to '.join(dates)}; "
            + ("converged" if self.converged else "NOT CONVERGED")
        )

    def _remarks(self) -> list[str]:
        lines = [
            f"RMSE {self.rmse:.4g} in price, {100 * self.implied_vol_rmse:.3g} points of implied volatility",
            f"persistence {self.process.persistence('Q'):.4f} under Q",
        ]
        first, last = self._errors["date"].min(), self._errors["expiry"].max()
        spanned = (one for one in self.events if first < one.date <= last)
        lines += [f"event on {one.date:%Y-%m-%d}: a move of {one.move:.2%}" for one in spanned]
        if self._is_american:
            borrow = Carry.of(self._chains[-1]).line()[1]
            what = "cost of borrowing" if self._given.dividends else "cost of borrowing and any dividends:"
            lines += [f"{what} {borrow:.2%} a year"] if round(borrow, 4) else []
        return [
            *lines,
            *(f"on a bound: {text}" for text in self.at_bounds),
            *(f"{count:,} quotes dropped: {reason}" for reason, count in self.dropped.items()),
            *(f"note: {text}" for text in self.notes),
        ]

    def summary(self) -> str:
        """The parameters before and after, the errors, the events, the quotes left out and the notes."""
        parameters = self._parameters()
        width = max(map(len, parameters))
        rows = (
            f"{name:<{width}} {before:>13.6g} {after:>13.6g}" + ("" if is_free else "  held")
            for name, (before, after, is_free) in parameters.items()
        )
        header = f"{'':<{width}} {'start':>13} {'calibrated':>13}"
        return Text("\n".join([self._headline(), "", header, *rows, "", *self._remarks()]))

    def plot(self) -> "Figure":
        """The market's and the model's smiles on the last date, and the errors. Needs the `plot` extra."""
        from pymodels.plots.prices import plot_smiles

        last = self._errors[self._errors["date"] == self._errors["date"].max()]
        return plot_smiles(out_of_the_money(last) if self._is_american else last)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table of quotes or the report. `process.save` keeps the model itself.

        Args:
            path: A .csv file for `to_frame()`, or an .html file for a report of the last date on one page,
                which needs the `plot` extra.
        """
        suffix = as_path(path).suffix.lower()
        if suffix not in (".csv", ".html", ".htm"):
            raise InputError(
                f"a calibration is saved as .csv or .html, not as {path}; for the model, use its process.save"
            )
        write_atomic(path, to_csv_text(self._table) if suffix == ".csv" else self._report())

    def _report(self) -> str:
        options = self._chains[-1]
        quotes = self._table.iloc[-len(options) :]
        vols = {f"{side}_vol": options.implied_vol(quotes[side].to_numpy()) for side in ("bid", "ask")}
        quotes, carry = quotes.assign(years=options.european.years, **vols), Carry.of(options)
        market = options.european.market
        return report.render(
            report.CalibrationReport(
                self._headline(), self._remarks(), self._parameters(), quotes, carry.to_frame(), market
            )
        )


def last_chain(calibration: Calibration) -> OptionChain:
    return calibration._chains[-1]  # noqa: SLF001
