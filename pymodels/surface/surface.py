"""What `pm.anchor` returns."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pymodels import schemas
from pymodels.arguments import FrozenDict, Text
from pymodels.compiler.parts import Parts
from pymodels.concurrency import cached_property
from pymodels.data.calendars import as_day, sessions
from pymodels.data.clock import NO_RATE, NOW, Clock, Time
from pymodels.data.sample import Sample, make_sample
from pymodels.errors import InputError
from pymodels.model import Process, dynamics_of
from pymodels.pricing.market import Market, clock_of, unchecked
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.records import Record, Recorded
from pymodels.runtime.filter import carry_forward, needs_of
from pymodels.surface.events import Scheduled, with_events
from pymodels.surface.forecast import Anchor, Elapsed
from pymodels.surface.mixtures import LognormalMixture
from pymodels.surface.pricer import SurfacePricer
from pymodels.surface.slices import SAMPLES, Slices, sampled, total_vols
from pymodels.surface.smiles import Smile
from pymodels.surface.subject import SurfaceSubject, slices_after

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

#: In daily standard deviations. A close further than this from the quotes' spot is on another basis.
_LARGEST_GAP = 2.0


@dataclass(frozen=True, eq=False)
class QuotedSurface:
    """A surface on the date of its quotes."""

    clock: Clock
    #: NaN if the quotes gave none.
    spot: float
    #: Its smiles are those of the mixtures.
    anchor: Anchor
    mixtures: Sequence[LognormalMixture]
    errors: pd.DataFrame
    #: None if it was stored by release 0.2.
    market: Market | None = None
    #: Those of the calibration.
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Surface(Recorded):
    """The result of `pm.anchor`: arbitrage-free prices of calls and puts at every strike and expiry.

    Give it to `pm.price`, `pm.greeks` or `pm.portfolio_risk` in place of a process. Immutable and picklable.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> params = {"omega": 2e-6, "alpha": 0.02, "gamma": 0.12, "beta": 0.9, "lam": 0.04}
        >>> process = pm.get_model("gjr").specify(params)
        >>> market = pm.Market(100, date="2026-03-02")
        >>> puts = pm.Option("put", [90, 95, 100], expiry="2026-06-19")
        >>> quotes = pd.DataFrame({"type": "put", "strike": [90, 95, 100], "price": [1.0, 2.1, 4.0]})
        >>> quotes = quotes.assign(date="2026-03-02", expiry="2026-06-19", underlying=100)
        >>> pm.price(pm.anchor(process, quotes, shrinkage=1), puts, market).value.round(1)
        array([1. , 2.1, 4. ])
    """

    #: The calibrated model, in its present state.
    process: Process
    #: The day on which the surface stands: that of the quotes, or the last of an update.
    date: pd.Timestamp
    #: How it moves: the weight of the "model", and of any other driver.
    weights: Mapping[str, float]
    _origin: QuotedSurface
    #: Since the quotes.
    _log_return: float = 0.0

    @property
    def errors(self) -> pd.DataFrame:
        """A row a quote: the market's price and implied volatility, and the surface's on that date."""
        return self._origin.errors.copy()

    @property
    def market(self) -> Market:
        """That of the quotes, with their forwards. An update moves its date, and its spot by the returns."""
        if (market := self._subject.own_market) is None:
            raise InputError("release 0.2 stored this surface without its market; give one, or anchor again")
        return market

    def update(
        self,
        history: "pd.DataFrame | pd.Series[float] | None" = None,
        *,
        returns: "ArrayLike | None" = None,
        observed: "Mapping[str, ArrayLike] | None" = None,
        rate: "float | pd.Series[float]" = NO_RATE,
        dividend: "float | pd.Series[float]" = NO_RATE,
    ) -> "Surface":
        """The surface after further days: aged, without the events that have passed, and moved by the model.

        Args:
            history: Dated closes, and any columns that the model observes. It must include the close of the
                day on which the model stands; only later days are used.
            returns: Daily decimal log returns instead, one for each following trading day.
            observed: Further columns that go with them, such as {"rv": ...}.
            rate: Annual and decimal, for a model whose mean depends on it.
            dividend: The dividend yield, likewise.

        Returns:
            A new surface, whose `date` is the last of those days.
        """
        dynamics, origin = dynamics_of(self).at_rates(rate, dividend), self._origin
        whole = make_sample(
            needs_of(dynamics.parts), history, returns, observed, rate, dividend, clock=dynamics.state.clock
        )
        sample, log_return = whole.after(dynamics.state.date), self._log_return
        if isinstance(sample.index, pd.DatetimeIndex):
            # Where the quotes came before their day's close, they already reflect that day.
            known = sample.through(self.date)
            if known:
                dynamics, sample = carry_forward(dynamics, sample[:known]), sample[known:]
                origin = replace(origin, anchor=replace(origin.anchor, dynamics=dynamics))
            if len(sample) and self.date == origin.clock.today:
                sample = replace(
                    sample, returns=np.append(sample.returns[0] + self._gap(whole), sample.returns[1:])
                )
        else:
            ahead = sessions(origin.clock.calendar, self.date + pd.Timedelta(days=1), self._last_expiry)
            self._check_unexpired(len(sample) < len(ahead))
            sample = replace(sample, index=ahead[: len(sample)])
        date = as_day(sample.last_date or self.date, "date") if len(sample) else self.date
        self._check_unexpired(self._time_to(date).days < origin.anchor.smiles[-1].days)
        log_return += float(sample.returns.sum())
        return Surface(Process(carry_forward(dynamics, sample)), date, self.weights, origin, log_return)

    def _gap(self, sample: Sample) -> float:
        """The log return from the quotes' spot to their day's close."""
        if sample.closes is None:
            return 0.0
        gap = math.log(sample.closes.iloc[sample.through(self.date)] / self._origin.spot)
        return gap if abs(gap) < _LARGEST_GAP * math.exp(self._origin.anchor.features.level) else 0.0

    @property
    def _last_expiry(self) -> pd.Timestamp:
        last: pd.Timestamp = pd.Timestamp(self._origin.errors["expiry"].max()).normalize()
        return last

    def _check_unexpired(self, holds: bool) -> None:
        if not holds:
            raise InputError(
                f"the days reach the last quoted expiry, {self._last_expiry:%Y-%m-%d}; anchor to newer quotes"
            )

    @cached_property
    def _present(self) -> tuple[Sequence[Smile], Slices]:
        return slices_after(self._origin.anchor, self._since, self.weights, self._origin.mixtures)

    @cached_property
    def _subject(self) -> SurfaceSubject:
        (smiles, slices), origin, market = self._present, self._origin, self._origin.market
        quoted = np.array([(one.forward, one.days) for one in origin.anchor.smiles[-len(smiles) :]])
        growth = (quoted[:, 0] / origin.spot) ** (slices.days / quoted[:, 1])
        if market is not None:
            market = unchecked(market, spot=market.spot * math.exp(self._log_return), date=self._clock.date)
        pricer = SurfacePricer(slices, self._clock, growth)
        return SurfaceSubject(
            dynamics_of(self),
            market,
            quoted=pricer,
            anchor=origin.anchor,
            since=self._since,
            weights=self.weights,
        )

    def _time_to(self, date: pd.Timestamp) -> Time:
        """From the quotes to that day's close. On their own day, the surface stands at their instant."""
        clock = self._origin.clock
        days, years = clock.time_left(dates=np.array([date], "datetime64[D]"))
        return NOW if date == clock.today else Time(float(days[0]), float(years[0]))

    @property
    def _clock(self) -> Clock:
        clock = self._origin.clock
        return clock if self.date == clock.today else replace(clock, date=self.date)

    @property
    def _since(self) -> Elapsed:
        return Elapsed(*self._time_to(self.date), self._log_return, dynamics_of(self))

    def _expiry(self, smile: Smile) -> pd.Timestamp:
        return pd.Timestamp(self._clock.last_day(Time(smile.days, smile.years), is_dated=True))

    def to_frame(self) -> pd.DataFrame:
        """The annual implied volatility at each quoted expiry, out to five standard deviations."""
        smiles, slices = self._present
        frames = []
        for smile, mixture in zip(smiles, slices.mixtures, strict=True):
            ratios = np.exp(smile.deviation * SAMPLES[(SAMPLES > -5) & (SAMPLES < 3.5)])
            columns = {
                "expiry": self._expiry(smile),
                "days": smile.days if smile.days % 1 else int(smile.days),
                "forward": smile.forward,
                "strike": smile.forward * ratios,
                "implied_vol": total_vols(mixture, ratios) / math.sqrt(smile.years),
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def __repr__(self) -> str:
        quoted = f"{len(self._origin.errors):,} quotes of {self._origin.clock.today}"
        return f"<Surface of {self.date:%Y-%m-%d}: {self.process.model.name} anchored to {quoted}>"

    def summary(self) -> str:
        """How closely it met the quotes, and each expiry's forward and volatility at the money."""
        errors, (smiles, slices) = self._origin.errors, self._present
        lines = [repr(self)[1:-1], "", f"{'expiry':<10} {'days':>5} {'forward':>12} {'at the money':>13}"]
        for smile in smiles:
            expiry = self._expiry(smile)
            vol = math.sqrt(slices.variance(round(smile.days, 6)) / smile.years)
            lines.append(f"{expiry:%Y-%m-%d} {round(smile.days, 1):>5g} {smile.forward:>12.6g} {vol:>13.2%}")
        lines += ["", f"the median error in price is {errors['error'].abs().median():.3g}"]
        if (spread := errors.dropna(subset=["bid", "ask"])).size:
            within = spread["model"].between(spread["bid"] - 1e-9, spread["ask"] + 1e-9)
            lines.append(f"{within.sum():,} of {len(spread):,} quotes are met within their spreads")
        lines += [
            f"an event in {int(one.day)} trading days moves {one.variance**0.5:.2%}" for one in slices.events
        ]
        return Text("\n".join([*lines, *self._origin.notes]))

    def plot(self) -> "Figure":
        """The smiles, with the quotes, and the term structure at the money. Needs the `plot` extra."""
        from pymodels.plots.surface import plot_surface

        slices = self._present[1]
        dates = sessions(self._origin.clock.calendar, self.date + pd.Timedelta(days=1), self._last_expiry)
        days, years = self._clock.time_left(dates=dates.to_numpy("datetime64[D]"))
        term = pd.Series(np.sqrt([slices.variance(day) for day in days.tolist()] / years), days)
        return plot_surface(self.to_frame(), self._origin.errors, term, self.date)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON, which `pm.load` reads."""
        errors = schemas.QuotesRecord.of(self._origin.errors)
        record = schemas.SurfaceRecord(**dict(self._saved()), errors=errors)
        schemas.write(path, dynamics_of(self).parts, self._origin.market, surface=record)

    def _record(self) -> Record:
        processes = {"process": self.process, "quote_process": Process(self._origin.anchor.dynamics)}
        return processes | {
            "surface": self._saved().model_dump(exclude={*processes}),
            "errors": self._origin.errors,
            "market": self._origin.market,
        }

    @classmethod
    def _of_record(cls, record: Record) -> "Surface":
        processes = {
            name: schemas.ProcessRecord.of(dynamics_of(record[name])) for name in ("process", "quote_process")
        }
        saved = schemas.AnchoredRecord.model_validate(record["surface"] | processes)
        return restored_surface(
            saved, dynamics_of(record["process"]).parts, record["errors"], record.get("market")
        )

    def _saved(self) -> schemas.AnchoredRecord:
        origin, anchor = self._origin, self._origin.anchor
        expiries = [
            schemas.ExpiryRecord(
                days=smile.days,
                years=smile.years,
                forward=smile.forward,
                atoms=mixture.atoms.tolist(),
                weights=mixture.weights.tolist(),
                width=mixture.width,
            )
            for smile, mixture in zip(anchor.smiles, origin.mixtures, strict=True)
        ]
        return schemas.AnchoredRecord(
            date=self.date.date(),
            process=schemas.ProcessRecord.of(dynamics_of(self)),
            weights=dict(self.weights),
            log_return=self._log_return,
            quote_date=pd.Timestamp(origin.clock.today).date(),
            quote_process=schemas.ProcessRecord.of(anchor.dynamics),
            calendar=origin.clock.calendar,
            spot=None if math.isnan(origin.spot) else origin.spot,
            returns=anchor.returns.tolist(),
            events=list(anchor.events),
            paths=anchor.simulation.paths,
            seed=anchor.simulation.seed,
            expiries=expiries,
            notes=list(origin.notes),
        )


def restored_surface(
    record: schemas.AnchoredRecord, parts: Parts, errors: pd.DataFrame, market: Market | None = None
) -> Surface:
    events = [Scheduled(*one) for one in record.events]
    mixtures = [
        LognormalMixture(np.array(one.atoms), np.array(one.weights), one.width) for one in record.expiries
    ]
    empty = np.empty(0)
    smiles = [Smile(one.days, one.years, one.forward, empty, empty, empty) for one in record.expiries]
    quoted = Anchor(
        with_events(list(map(sampled, smiles, mixtures)), events),
        events,
        np.array(record.returns),
        record.quote_process.dynamics(parts),
        MonteCarlo(record.paths, record.seed, sobol=True),
    )
    clock = Clock(
        date=clock_of(market).date if market else pd.Timestamp(record.quote_date), calendar=record.calendar
    )
    origin = QuotedSurface(
        clock, record.spot or np.nan, quoted, mixtures, errors, market, tuple(record.notes)
    )
    process, weights = Process(record.process.dynamics(parts)), FrozenDict(record.weights)
    return Surface(process, pd.Timestamp(record.date), weights, origin, record.log_return)
