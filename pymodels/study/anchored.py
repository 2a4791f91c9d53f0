"""The entry `anchored`: the previous date's smiles, moved by a model and by learned weights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymodels.arguments import Floats
from pymodels.calibration.search import calibrate
from pymodels.data.clock import Clock, Time
from pymodels.data.sample import Sample
from pymodels.errors import InputError, PymodelsError
from pymodels.estimation.result import Fit, moved_to
from pymodels.lookup import get_model
from pymodels.model import dynamics_of
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.quotes.chain import instant_of
from pymodels.registry import BUNDLED
from pymodels.runtime.filter import carry_forward
from pymodels.study.benchmarks import by_expiry, earlier_vols
from pymodels.study.dates import Forecasts, Memory, Outcome, QuoteDate
from pymodels.study.entries import Fitted
from pymodels.surface.drivers import RETURNS
from pymodels.surface.events import ahead, with_events
from pymodels.surface.forecast import Anchor, Contracts, Elapsed, Forecast
from pymodels.surface.learning import NormalEquations
from pymodels.surface.mixtures import time_values
from pymodels.surface.smiles import Smile, reliable, smiles_of

#: The model is calibrated to these standard deviations of a few expiries, within these trading days.
_DEVIATIONS, _EXPIRIES, _DAYS = np.array([-2.0, -1.0, 0.0, 0.7, 1.4]), 4, (5, 130)
_PATHS, _ITERATIONS = 2048, 3
#: Forecasts of a date that are kept to learn from.
_KEPT = 120
#: Returns that the filter needs before the earlier quotes, to find the state.
_FEWEST_RETURNS = 20
WITHOUT_MODEL = "priced without the model: "


@dataclass(frozen=True)
class Anchored(Fitted):
    learns = True
    learns_hedge = True
    sees_every_expiry = True

    @property
    def is_one_chain(self) -> bool:
        return True

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        return super().view(day, window).on_own_spots()

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        # What was learned outlives a date that fails.
        try:
            fit = self.refit(day, memory, outcome)
        finally:
            outcome.memory.evidence = memory.evidence
        outcome.memory.calibrated = NormalEquations.of(memory.evidence).weights
        quotes = pd.concat(by_expiry(reliable(earlier_vols(day))))
        evidence = _updated(NormalEquations.of(memory.evidence), memory.forecasts, quotes)
        outcome.memory.evidence, outcome.memory.calibrated = evidence.numbers, evidence.weights
        anchor, since = self.anchor(fit, day, quotes, outcome)
        spot = float(np.median(quotes["underlying"]))
        try:
            forecast = _forecast(anchor, day, since, spot)
        except PymodelsError as error:
            outcome.notes.append(f"{WITHOUT_MODEL}{error}")
            since = since._replace(dynamics=None)
            forecast = _forecast(anchor, day, since, spot)
        outcome.memory.forecasts = _kept(day, forecast)
        if day.hedge:
            outcome.vol_slopes = _vol_slopes(anchor, day, since, spot, evidence.weights).tolist()
        vols = np.exp(forecast.log_vols(evidence.weights)) / np.sqrt(day.batch.years)
        return day.options.value(vols), np.zeros(len(vols))

    def anchor(
        self, fit: Fit, day: QuoteDate, quotes: pd.DataFrame, outcome: Outcome
    ) -> tuple[Anchor, Elapsed]:
        """The previous quote date, and the time since then with nothing moved yet."""
        market, then, spot = day.batch.market, quotes["date"].to_numpy()[0], np.median(quotes["underlying"])
        clock = Clock(date=instant_of(quotes), calendar=market.calendar)
        events = ahead(market.events, clock)
        smiles = with_events(smiles_of(quotes), events)
        past = day.history.with_spot(then, spot, unobserved=False)[: day.history.before(then) + 1].sample()
        simulation = MonteCarlo(_PATHS, sobol=True, threads=getattr(day.simulation, "threads", None))
        dynamics = None
        try:
            if len(past) < _FEWEST_RETURNS:
                raise InputError("the earlier quotes are older than the window")
            calibration = calibrate(
                moved_to(fit, past),
                _ordinary_quotes(smiles, clock),
                loss="vega",
                shrinkage=1.0,
                max_persistence=0.995,
                calendar=clock.calendar,
                paths=_PATHS,
                threads=simulation.threads,
                max_iterations=_ITERATIONS,
            )
            dynamics = dynamics_of(calibration)
        except PymodelsError as error:
            outcome.notes.append(f"{WITHOUT_MODEL}{error}")
        anchor = Anchor(smiles, events, past.returns[-RETURNS:], dynamics or dynamics_of(fit), simulation)
        return anchor, Elapsed(*day.time_since(quotes), 0.0, dynamics)


def anchored() -> Anchored:
    return Anchored(get_model(f"{BUNDLED}:ngarch", mean=f"{BUNDLED}:risk-neutral"))


def _forecast(anchor: Anchor, day: QuoteDate, since: Elapsed, spot: float) -> Forecast:
    """Of the day's contracts, each at its own spot."""
    assert day.earlier is not None
    batch, then, places, parts = day.batch, day.earlier["date"].to_numpy()[0], [], []
    for at, history in day.endings():
        later = history.with_spot(then, spot, unobserved=False)[history.before(then) :].sample()
        dynamics = since.dynamics and carry_forward(since.dynamics, later, batch.market.events)
        contracts = Contracts(batch.days[at], batch.years[at], batch.forward[at], batch.strike[at])
        places.append(at)
        parts.append(
            anchor.forecast(contracts, since._replace(log_return=later.returns.sum(), dynamics=dynamics))
        )
    order = np.argsort(np.concatenate(places))
    return Forecast(*(np.concatenate(column)[order] for column in zip(*parts, strict=True)))


def _vol_slopes(
    anchor: Anchor, day: QuoteDate, since: Elapsed, spot: float, weights: Mapping[str, float]
) -> Floats:
    """How contracts as far from the money as the day's were expected to respond to a usual rise or fall."""
    batch, step, found = day.batch, float(np.exp(anchor.features.level)), []
    back, unobserved = spot / day.spots, {name: np.full(1, np.nan) for name in day.history.observed}
    for log_return in (step, -step):
        sample = Sample(np.array([log_return]), day.history.carry[-1:], unobserved, None)
        moved = since._replace(
            log_return=log_return, dynamics=since.dynamics and carry_forward(since.dynamics, sample)
        )
        contracts = Contracts(
            batch.days, batch.years, batch.forward * back * np.exp(log_return), batch.strike * back
        )
        found.append(anchor.forecast(contracts, moved).log_vols(weights))
    return (found[0] - found[1]) / (2 * step)


def _ordinary_quotes(smiles: Sequence[Smile], clock: Clock) -> pd.DataFrame:
    """A few European quotes on the smooth smiles, without the events: all that the calibration needs."""
    usual = [smile for smile in smiles if _DAYS[0] <= smile.days <= _DAYS[1]] or smiles
    frames = []
    for index in np.unique(np.linspace(0, len(usual) - 1, _EXPIRIES).round().astype(int)):
        smile = usual[index]
        moneyness = np.unique(smile.quoted(smile.deviation * _DEVIATIONS))
        scale = np.sqrt(1 - smile.event_share)
        strikes, total = np.exp(scale * moneyness), scale * np.exp(smile.smooth(moneyness))
        columns = {
            "expiry": clock.last_day(Time(smile.days, smile.years), is_dated=True),
            "type": np.where(strikes < 1, "put", "call"),
            "strike": strikes,
            "price": time_values(strikes, total),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True).assign(date=clock.today, forward=1.0, underlying=1.0)


def _kept(day: QuoteDate, forecast: Forecast) -> Forecasts:
    """An even sample of the forecasts within three standard deviations of the money."""
    batch = day.batch
    _, distinct = np.unique(batch.days + 1j * batch.strike, return_index=True)
    near = distinct[
        np.abs(np.log(batch.strike / batch.forward))[distinct] < 3 * np.exp(forecast.sticky[distinct])
    ]
    at = near[:: len(near) // _KEPT + 1]
    return Forecasts(
        date=str(day.date)[:10],
        days=batch.days[at].tolist(),
        strikes=batch.strike[at].tolist(),
        sticky=forecast.sticky[at].tolist(),
        drivers=forecast.drivers[at].tolist(),
    )


def _updated(evidence: NormalEquations, forecasts: Forecasts | None, quotes: pd.DataFrame) -> NormalEquations:
    """After comparing the previous date's forecasts with its quotes."""
    if forecasts is None or forecasts.date != str(quotes["date"].iloc[0])[:10] or not forecasts.days:
        return evidence
    quotes = quotes.drop_duplicates(["days", "strike"])
    keys = pd.MultiIndex.from_arrays([quotes["days"].astype(float), quotes["strike"]])
    found = keys.get_indexer(pd.MultiIndex.from_arrays([forecasts.days, forecasts.strikes]))
    rows, made = quotes.iloc[found[found >= 0]], found >= 0
    return evidence.after(
        Forecast(np.array(forecasts.sticky)[made], np.array(forecasts.drivers)[made]),
        rows["days"].to_numpy(float),
        np.log(rows["strike"] / rows["forward"]).to_numpy(),
        np.log(rows["vol"] * np.sqrt(rows["years"])).to_numpy(),
    )
