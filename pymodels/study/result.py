"""What a study found."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pymodels.arguments import FrozenDict, Text, choice, whole
from pymodels.concurrency import cached_property
from pymodels.data.export import as_path, to_csv_text, to_json_text, write_atomic
from pymodels.errors import InputError, keyword
from pymodels.estimation.inference import default_lags
from pymodels.quotes.soundness import out_of_the_money
from pymodels.records import Recorded
from pymodels.registry import release
from pymodels.risk.vol_noise import measured
from pymodels.study import measures, report
from pymodels.study.hedging import gains, hedges_of
from pymodels.study.labels import describe
from pymodels.study.plan import Plan
from pymodels.study.runner import Outcomes

FORMAT, VERSION = "pymodels-study", 1


@dataclass(frozen=True, eq=False, repr=False)
class Study(Recorded):
    """The result of `pm.backtest`. It is picklable, and each table is a copy of its own.

    Attributes:
        models: The models' labels.
        dropped: How many quotes were left out, by the first reason that applied.
        settings: Everything that the study was run with.

    Examples:
        >>> import pandas as pd
        >>> import pymodels as pm
        >>> closes = pd.Series([100.0, 101.0] * 15, pd.bdate_range("2026-06-01", periods=30))
        >>> quotes = pd.DataFrame({"date": closes.index[-3:], "price": [2.0, 2.4, 1.9]})
        >>> quotes = quotes.assign(expiry="2026-08-21", type="put", strike=100)
        >>> study = pm.backtest(closes, quotes, ["black-scholes"], rate=0.04)
        >>> study.losses()["quotes"].to_dict()
        {'black-scholes': 3}
    """

    models: tuple[str, ...]
    dropped: Mapping[str, int]
    settings: Mapping[str, Any]
    _quotes: pd.DataFrame
    _prices: pd.DataFrame
    _stderr: pd.DataFrame
    _vols: pd.DataFrame
    _params: Mapping[str, pd.DataFrame]
    _failures: pd.DataFrame
    _notes: pd.DataFrame
    _hedges: pd.DataFrame | None = None

    def __repr__(self) -> str:
        dates = self._quotes["date"].nunique()
        return f"<Study of {', '.join(self.models)}: {len(self._quotes):,} quotes on {dates:,} dates>"

    @property
    def prices(self) -> pd.DataFrame:
        """The quotes, `market`, and a column a model, which is NaN on the dates of its `failures`."""
        return pd.concat([self._quotes, self._prices], axis=1)

    @property
    def stderr(self) -> pd.DataFrame:
        """The simulation error of each price."""
        return self._stderr.copy()

    @property
    def implied_vols(self) -> pd.DataFrame:
        """Of `market` and of each model; NaN for a price outside the no-arbitrage bounds."""
        return self._vols.copy()

    @property
    def params(self) -> Mapping[str, pd.DataFrame]:
        """For each model, a row a date: the parameters that it priced with, and `next_variance`."""
        return FrozenDict({label: frame.copy() for label, frame in self._params.items()})

    @property
    def failures(self) -> pd.DataFrame:
        """Each date on which a model gave no prices, and why."""
        return self._failures.copy()

    @property
    def notes(self) -> pd.DataFrame:
        """Each date on which a model's prices stand but deserve a look, and why."""
        return self._notes.copy()

    @cached_property
    def _compared(self) -> list[str]:
        """A model without any price must not leave the others with nothing to be compared on."""
        return [label for label in self.models if self._prices[label].notna().any()]

    @cached_property
    def _common(self) -> Any:
        return self._prices[self._compared].notna().all(axis=1).to_numpy() & bool(self._compared)

    def _quote_losses(self, label: str, denominator: str) -> pd.DataFrame:
        choice("denominator", denominator, ("market", "model"))
        columns = (self._quotes["market"], self._prices[label], self._vols["market"], self._vols[label])
        market, model, market_vol, model_vol = (column.to_numpy()[self._common] for column in columns)
        return measures.quote_losses(market, model, market_vol, model_vol, denominator)

    def losses(self, denominator: str = "market", *, by: Any = None) -> pd.DataFrame:
        """A row a model, on the quotes that all of them priced. Errors are model less market.

        `rmspe` and `mape` are decimals, and divide by the "market" or the "model" price. `by` is a
        column of `prices`, such as "date", or a value for each of its rows, or a list of those.
        """
        is_list = isinstance(by, list) and all(
            np.ndim(one) or (isinstance(one, str) and one in self._quotes) for one in by
        )
        given = [np.zeros(len(self._quotes), int)] if by is None else by if is_list and by else [by]
        keys, parts = [self._keys(one)[self._common].reset_index(drop=True) for one in given], []
        for label in self.models:
            groups = self._quote_losses(label, denominator).groupby(keys, observed=True)
            part = groups.mean().assign(quotes=groups["bias"].count())
            parts.append(part.reindex([0]).fillna({"quotes": 0}) if by is None else part)
        table = pd.concat(parts, keys=self.models, names=["model", *(one.name for one in keys)]).astype(
            {"quotes": int}
        )
        table[list(measures.ROOTED)] **= 0.5
        return table.droplevel(1) if by is None else table

    def _keys(self, by: Any) -> "pd.Series[Any]":
        if isinstance(by, str):
            by = self._quotes[choice("by", by, tuple(map(str, self._quotes.columns)))]
        elif isinstance(by, pd.Series) and not by.index.equals(self._quotes.index):
            if not (by.index.is_unique and self._quotes.index.isin(by.index).all()):
                raise InputError("by must be indexed like study.prices; compute it from that table")
            by = by.reindex(self._quotes.index)
        if np.shape(by) != (len(self._quotes),):
            raise InputError("by must be a column of study.prices, or one value for each of its rows")
        keys: pd.Series[Any] = pd.Series(by).reset_index(drop=True)
        return keys.rename(str(keys.name or "group"))

    def ratios(
        self,
        moneyness: Sequence[float] = measures.MONEYNESS_EDGES,
        days: Sequence[float] = measures.DAY_EDGES,
    ) -> pd.DataFrame:
        """The `count` and each model's median of market over model price, by type and bucket.

        The arguments are the buckets' edges, in S / (K exp(-rT)) and in trading days left.
        """
        rows = self._quotes[self._common]
        reach = rows["underlying"] / rows["strike"] * np.exp(rows["rate"] * rows["years"])
        keys = [
            rows["type"].to_numpy(),
            measures.buckets("moneyness", reach.to_numpy(), moneyness, whole=False),
            measures.buckets("days", rows["days"].to_numpy(), days, whole=True),
        ]
        ratios = self._prices[self._common].rdiv(rows["market"].to_numpy(), axis=0)
        groups = ratios.groupby(keys, observed=True)
        table: pd.DataFrame = pd.concat([groups.size().rename("count"), groups.median()], axis=1)
        return table.rename_axis(["type", "moneyness", "days"])

    def diebold_mariano(
        self, loss: str = "rmse", *, denominator: str = "market", lags: int | None = None
    ) -> pd.DataFrame:
        """For each pair of models, a test that their mean daily losses are equal.

        A negative `statistic` favours `model` over `against`. Root losses are compared as their squares.
        `lags` is the reach of the Newey-West variance, by default from the number of dates.
        """
        choice("loss", loss, tuple(name for name in measures.LOSSES if name != "bias"))
        dates = self._quotes["date"].to_numpy()[self._common]
        daily = pd.DataFrame(
            {
                label: self._quote_losses(label, denominator)[loss].groupby(dates).mean()
                for label in self._compared
            }
        ).dropna()
        most = max(len(daily) - 2, 0)
        lags = default_lags(len(daily)) if lags is None else whole("lags", lags, least=0, most=most)
        rows = []
        for first, second in combinations(self._compared, 2):
            gaps = daily[first] - daily[second]
            rows.append((first, second, gaps.mean(), *measures.diebold_mariano(gaps.to_numpy(), lags)))
        columns = ["model", "against", "difference", "statistic", "p_value"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    @property
    def hedges(self) -> pd.DataFrame:
        """A row a quote that recurs a day later: each rule's hedge ratio, `change` and `spot_change`."""
        if self._hedges is None:
            raise InputError(f"the study made no hedges; run it with {keyword('hedge', True)}")
        return self._hedges.copy()

    def hedging(self, by: str | None = None) -> pd.DataFrame:
        """How well each model hedged the quotes for one day, beside two benchmark rules.

        Args:
            by: "moneyness" (strike over spot), "type", "date", "expiry" or "days", for a row a group.

        Returns:
            A row a model, then "black-scholes-delta" and "hull-white". `gain` is one less the sum of squared
            errors over that of the Black-Scholes delta at each option's own implied volatility.
        """
        hedges = self.hedges
        if by is not None:
            choice("by", by, ("moneyness", "type", "date", "expiry", "days"))
        if hedges.empty:
            raise InputError("no contract is quoted on two trading days in a row, so nothing could be hedged")
        return gains(hedges, self.models, by)

    @property
    def vol_noise(self) -> "pd.Series[float]":
        """For `pm.portfolio_risk`, by trading days left: how far implied volatility moved on its own.

        It is the standard deviation of the daily change in its log, near the money, that the return leaves
        unexplained.
        """
        return measured(self._quotes.assign(vol=self._vols["market"].to_numpy()).reset_index(drop=True))

    def _remarks(self) -> list[str]:
        """What was left out or went wrong, a line each."""
        lines = [f"{count:,} quotes dropped: {reason}" for reason, count in self.dropped.items()]
        if not self._common.all():
            lines.append(f"{np.sum(~self._common):,} quotes not compared: a model has no price for them")
        return lines + troubles(self._failures, self._notes, self._quotes["date"].nunique())

    def _headline(self) -> str:
        dates = self._quotes["date"]
        return (
            f"{len(dates):,} quotes on {dates.nunique():,} date{'s' if dates.nunique() > 1 else ''}, "
            f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
        )

    def summary(self, denominator: str = "market") -> str:
        """The losses and what was left out, as text. Percentages divide by the "market" or "model" price."""
        table = self.losses(denominator).rename_axis(None)
        formats = {name: partial(measures.loss_text, name) for name in table.columns}
        text = table.to_string(formatters=formats, na_rep="-")
        return Text("\n\n".join(filter(None, [self._headline(), text, "\n".join(self._remarks())])))

    def _report(self, denominator: str) -> str:
        quotes = self._quotes.reset_index(drop=True)[self._common]
        smiles = [out_of_the_money(rows) for rows in _three_dates(quotes)]
        styles = {label: self.models.index(label) for label in self._compared}
        contents = report.StudyReport(
            self._headline(),
            self._remarks(),
            styles,
            len(quotes),
            smiles,
            self._vols.reset_index(drop=True),
            self.losses(by="date"),
            tables_of(self, denominator),
        )
        return report.render(contents)

    def save(self, path: str | os.PathLike[str], *, denominator: str = "market") -> None:
        """By the file's ending: `prices` as .csv, every table as .json, or the report as .html."""
        suffix = as_path(path).suffix.lower()
        if suffix == ".csv":
            write_atomic(path, to_csv_text(self.prices))
        elif suffix == ".json":
            write_atomic(path, to_json_text(tables_of(self, denominator)) + "\n")
        elif suffix in (".html", ".htm"):
            write_atomic(path, self._report(denominator))
        else:
            raise InputError(f"a study is saved as .csv, .json or .html, not as {path}; change the ending")


def _three_dates(quotes: pd.DataFrame) -> list[pd.DataFrame]:
    """The first, the middle and the last."""
    dates = np.unique(quotes["date"])
    shown = np.unique(dates[[0, len(dates) // 2, -1]]) if len(dates) else dates
    return [quotes[quotes["date"] == date] for date in shown]


def troubles(failures: pd.DataFrame, notes: pd.DataFrame, dates: int) -> list[str]:
    """A line for each model with failures, and for each with notes."""
    lines = []
    for kind, events in (("no prices", failures), ("a note", notes)):
        for label, rows in events.groupby("model", sort=False):
            first, count = rows.iloc[0], rows["date"].nunique()
            often = f"{count:,} of {dates:,} dates, first on " if count > 1 else ""
            lines.append(f"{label} has {kind} on {often}{first['date']:%Y-%m-%d}: {first['message']}")
    return lines


def tables_of(study: Study, denominator: str) -> dict[str, Any]:
    """Everything that a study's JSON holds."""
    tables: dict[str, Any] = {
        "format": FORMAT,
        "version": VERSION,
        "settings": study.settings,
        "losses": study.losses(denominator),
        "denominator": denominator,
        "diebold_mariano": study.diebold_mariano(),
        "ratios": study.ratios(),
        "dropped": study.dropped,
        "failures": study.failures,
        "notes": study.notes,
        "params": study.params,
        "prices": study.prices.reset_index(drop=True),
    }
    if study.settings.get("hedge") and len(study.hedges):
        tables |= {"hedging": study.hedging(), "hedging_by_moneyness": study.hedging("moneyness")}
    return tables


def assemble(plan: Plan, outcomes: Outcomes, preset: str | None) -> Study:
    quotes, labels = plan.selection.quotes, tuple(plan.entries)
    quotes = quotes[[*(name for name in quotes.columns if name != "market"), "market"]]
    prices, stderr = np.full((2, len(quotes), len(labels)), np.nan)
    vols = np.full((len(quotes), 1 + len(labels)), np.nan)
    failures, notes = [], []
    params: dict[str, dict[Any, dict[str, float]]] = {label: {} for label in labels}
    for index, (date, rows, options) in enumerate(zip(plan.dates, plan.positions, plan.options, strict=True)):
        vols[rows, 0] = options.vols
        for column, label in enumerate(labels):
            outcome = outcomes[label][index]
            notes += [(date, label, note) for note in dict.fromkeys(outcome.notes)]
            found = outcome.memory.calibrated or outcome.memory.estimates
            found = found | ({} if outcome.variance is None else {"next_variance": outcome.variance})
            params[label] |= {date: found} if found else {}
            if outcome.failure:
                failures.append((date, label, outcome.failure))
            else:
                prices[rows, column], stderr[rows, column] = outcome.prices, outcome.stderr
                vols[rows, 1 + column] = options.implied_vol(prices[rows, column])
    implied = pd.DataFrame(vols, quotes.index, ["market", *labels])
    return Study(
        labels,
        FrozenDict(plan.selection.dropped),
        _settings(plan, preset),
        quotes,
        pd.DataFrame(prices, quotes.index, list(labels)),
        pd.DataFrame(stderr, quotes.index, list(labels)),
        implied,
        {label: _by_date(rows) for label, rows in params.items()},
        _events(failures),
        _events(notes),
        hedges_of(plan, outcomes, implied) if plan.settings.hedge else None,
    )


def _by_date(rows: dict[Any, dict[str, float]]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows.values()), pd.DatetimeIndex(list(rows), name="date"))
    # A date that was priced from the fit alone has no premium.
    frame = frame.fillna({"variance_premium": 0.0})
    return frame[sorted(frame.columns, key=lambda name: name == "next_variance")]


def _events(rows: list[tuple[Any, str, str]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["date", "model", "message"]).astype({"date": "datetime64[ns]"})


def _settings(plan: Plan, preset: str | None) -> FrozenDict[Any]:
    plain = {
        name: "a series by date" if isinstance(value, pd.Series) else value
        for name, value in vars(plan.settings).items()
        if name not in ("mean", "shocks", "dividends", "events", "known", "hedge")
    }
    if plan.settings.hedge:
        plain["hedge"] = True
    if plan.settings.dividends:
        plain["dividends"] = FrozenDict(
            {f"{one.date:%Y-%m-%d}": one.cash or one.fraction for one in plan.settings.dividends}
        )
    if plan.settings.events:
        moves = {
            f"{one.date:%Y-%m-%d}": "implied" if one.move is None else one.move
            for one in plan.settings.events
        }
        plain["events"] = FrozenDict(moves)
    method: Any = plan.settings.method
    plain["models"] = FrozenDict({label: describe(one) for label, one in plan.entries.items()})
    plain["method"] = method and FrozenDict(name=type(method).__name__, **asdict(method))
    return FrozenDict(release=release(), preset=preset, **plain)
