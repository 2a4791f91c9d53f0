"""Models that are calibrated to the previous quote date, then moved on by the returns since."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from pymodels.arguments import Floats, boolean, choice, number, whole
from pymodels.calibration.search import calibrate, check_settings
from pymodels.calibration.unknowns import chosen
from pymodels.data.calendars import sessions
from pymodels.errors import InputError, PymodelsError
from pymodels.estimation.joint import PREMIUM
from pymodels.estimation.result import Fit, moved_to
from pymodels.lookup import ModelLike, get_model
from pymodels.model import Process
from pymodels.pricing.methods.monte_carlo import MonteCarlo
from pymodels.quotes.chain import OptionChain
from pymodels.quotes.soundness import out_of_the_money
from pymodels.records import Recorded
from pymodels.registry import BUNDLED
from pymodels.study.dates import Memory, Outcome, QuoteDate
from pymodels.study.entries import FIT_ALONE, NO_EARLIER_QUOTES, Fitted, price_from

#: Returns that the filter needs before the earlier quotes, to find the state.
_FEWEST_RETURNS = 20


@dataclass(frozen=True)
class Calibrated(Recorded):
    """For `pm.backtest`: a model that is fitted to returns, then calibrated to the previous quote date.

    Args:
        model: A name, a class, or a model from `pm.get_model`.
        free: What the calibration may move, as in `pm.calibrate`.
        loss: Its loss, likewise.
        shrinkage: Its pull toward the prior, likewise.
        prior: "fit", or the "previous" calibration.
        max_persistence: The limit on the persistence under Q.
        max_age: If the earlier quotes are older than this many trading days, the fit prices alone.
        intraday: Whether the state follows the quotes' own spots, even in a study that uses closes.
        response: The share, in logarithms, that is passed on of the change in variance since then.
        paths: Sobol paths for a model that has to be simulated.

    Examples:
        >>> import pymodels as pm
        >>> entries = ["gjr", pm.Calibrated("gjr", loss="vega", shrinkage=3)]  # for pm.backtest
        >>> entries[1].prior
        'fit'
    """

    model: ModelLike
    _: KW_ONLY
    free: Sequence[str] | None = None
    loss: str = "price"
    shrinkage: float = 1.0
    prior: str = "fit"
    max_persistence: float = 0.995
    max_age: int = 30
    intraday: bool = False
    response: float = 1.0
    paths: int = 8192

    def __post_init__(self) -> None:
        model = get_model(self.model)
        if self.free is not None:
            object.__setattr__(self, "free", chosen(model, self.free))
        check_settings(self.loss, self.shrinkage, self.max_persistence)
        choice("prior", self.prior, ("fit", "previous"))
        if not 0 <= number("response", self.response) <= 1:
            raise InputError(f"response must be a share from 0 to 1, got {self.response!r}")
        boolean("intraday", self.intraday)
        object.__setattr__(self, "max_age", whole("max_age", self.max_age))
        object.__setattr__(self, "paths", MonteCarlo(self.paths).paths)
        object.__setattr__(self, "model", model)


def recommended() -> Calibrated:
    model = get_model(f"{BUNDLED}:ngarch", mean=f"{BUNDLED}:risk-neutral", shocks=f"{BUNDLED}:empirical")
    return Calibrated(model, loss="vega", shrinkage=3.0, intraday=True, response=0.75)


@dataclass(frozen=True)
class Recalibrated(Fitted):
    settings: Calibrated
    learns = True

    @property
    def is_one_chain(self) -> bool:
        return self.settings.prior == "previous"

    def view(self, day: QuoteDate, window: int) -> QuoteDate:
        day = super().view(day, window)
        return day.on_own_spots() if self.settings.intraday else day

    def price(self, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Floats, Floats]:
        fit = self.refit(day, memory, outcome)
        try:
            process, spot = self.calibrate(fit, day, memory, outcome)
            prices = price_from(process, day, outcome, spot, self.settings.response)
        except PymodelsError as error:
            outcome.notes.append(f"{FIT_ALONE}{error}")
            return price_from(fit.process, day, outcome)
        outcome.memory.calibrated = {**process.params, PREMIUM: process.variance_premium}
        return prices

    def calibrate(self, fit: Fit, day: QuoteDate, memory: Memory, outcome: Outcome) -> tuple[Process, float]:
        """The process as of the earlier quotes, and the price of the underlying that it stands at."""
        settings, calendar = self.settings, day.batch.market.calendar
        if day.earlier is None:
            raise InputError(NO_EARLIER_QUOTES)
        quotes = out_of_the_money(_as_european(day.earlier_options()))
        then = day.earlier["date"].to_numpy()[0]
        row = day.history.before(then)
        if len(sessions(calendar, then, day.date)) - 1 > settings.max_age or row <= _FEWEST_RETURNS:
            raise InputError("the earlier quotes are too old")
        has_close = row < len(day.history) and day.history.dates[row] == then
        is_own = day.intraday or settings.intraday or not has_close
        spot = float(np.median(quotes["underlying"]) if is_own else day.history.closes[row])
        sample = day.history.with_spot(then, spot, unobserved=False)[: row + 1].sample()
        fit = moved_to(fit, sample)
        prior = None
        if self.is_one_chain and memory.calibrated:
            params = {name: memory.calibrated[name] for name in self.model.parameters}
            prior = fit.process.replace(params, variance_premium=memory.calibrated[PREMIUM])
        found = calibrate(
            fit,
            _as_quotes(quotes),
            free=settings.free,
            loss=settings.loss,
            shrinkage=settings.shrinkage,
            prior=prior,
            max_persistence=settings.max_persistence,
            events=day.batch.market.events,
            calendar=calendar,
            paths=settings.paths,
            seed=getattr(day.simulation, "seed", 0),
            threads=getattr(day.simulation, "threads", None),
        )
        if not found.converged:
            outcome.notes.append("the calibration did not converge")
        return found.process, spot


def _as_european(chain: OptionChain) -> pd.DataFrame:
    """The quotes less their premia for early exercise, so that no lattice prices them for nothing."""
    rows, premia = chain.rows, chain.prices - chain.european_prices(chain.prices, chain.vols)
    moved = {name: (rows[name] - premia).clip(lower=0) for name in ("market", "bid", "ask") if name in rows}
    sound: pd.DataFrame = rows.assign(**moved, exercise="european")[np.isfinite(premia)]
    return sound


def _as_quotes(rows: pd.DataFrame) -> pd.DataFrame:
    times = {"settlement": rows["expiry"].dt.strftime("%H:%M").replace("00:00", "close")}
    times |= {"time": rows["instant"].dt.time} if "instant" in rows else {}
    terms = rows.drop(columns=["days", "years"]).rename(columns={"market": "price"})
    return terms.assign(expiry=rows["expiry"].dt.normalize(), **times)
