"""Where a command's model comes from: a fit to a file, a saved file, or numbers on the command line."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import pymodels as pm
from pymodels.cli.options import SHARED_BY_FILES, HistoryFile, ModelChoice, flag, named_numbers, stated
from pymodels.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_MODEL = "gjr"


def given_flags(group: Any) -> list[str]:
    """The flags of a group, and of the groups within, that differ from their defaults."""
    found = []
    for field in fields(group):
        value = getattr(group, field.name)
        if is_dataclass(value):
            found += given_flags(value)
        elif value != field.default:
            found.append("--" + field.name.replace("_", "-"))
    return found


def refuse_unused(flags: list[str], reason: str) -> None:
    if flags:
        raise InputError(f"{flags[0]} has no effect {reason}; leave it out")


@dataclass(frozen=True)
class Days:
    """The rows of a file, as keywords of `pm.fit` and `Process.update`."""

    history: "pd.DataFrame | None" = None
    returns: "pd.Series[float] | None" = None

    @property
    def close(self) -> float | None:
        return None if self.history is None else float(self.history["close"].iloc[-1])

    def estimable(self, events: "Sequence[pm.Event]") -> "list[pm.Event]":
        """The dated events that have a size, and the others if one of them falls among these days."""
        rows: Any = self.returns if self.history is None else self.history.iloc[1:]
        if not events or rows is None or rows.index.dtype.kind != "M" or rows.empty:
            return []
        days, dated = rows.index.date, [one for one in events if one.date is not None]
        unsized: list[Any] = [one.date for one in dated if one.move is None]
        is_seen = any(days[0] <= date.date() <= days[-1] for date in unsized)
        return [one for one in dated if is_seen or one.move is not None]


@dataclass(frozen=True)
class Data:
    reader: HistoryFile
    returns: Annotated[bool, flag("File", None, "It holds log returns, not closes.", "--returns")] = False
    percent: Annotated[
        bool | None, flag("File", None, "Whether they are in percent; by default as the header says.")
    ] = None
    since: Annotated[str | None, flag("File", "DATE", "Use no day before this one.")] = None
    until: Annotated[str | None, flag("File", "DATE", "Use no day after this one.")] = None
    window: Annotated[int | None, flag("File", "DAYS", "Use only this many returns, the latest.")] = None

    def read(self, path: Path) -> Days:
        if path.suffix.lower() == ".json":
            raise InputError(f"{path} is not a table of prices; give a saved fit or process with --load")
        if not self.returns:
            refuse_unused([] if self.percent is None else ["--percent"], "without --returns")
            return Days(history=self._select(self.reader.read(path), spare=1))
        keywords = self.reader.keywords()
        refuse_unused(["--rv-column"] if keywords.pop("rv_column") else [], "with --returns")
        return Days(returns=self._select(pm.read_returns(path, percent=self.percent, **keywords), spare=0))

    def _select(self, rows: Any, spare: int) -> Any:
        """`spare` rows at the start yield no return."""
        from pymodels.arguments import whole
        from pymodels.data.calendars import as_day

        if self.since or self.until:
            if rows.index.dtype.kind != "M":
                raise InputError("the file has no dates to select by; use --window")
            span = f"{rows.index[0]:%Y-%m-%d} to {rows.index[-1]:%Y-%m-%d}"
            first = as_day(self.since, "--since") if self.since else None
            rows = rows.loc[first : as_day(self.until, "--until") if self.until else None]
            if rows.empty:
                raise InputError(f"no day is left, as the file runs from {span}; check the dates")
        if self.window is None:
            return rows
        if whole("--window", self.window) > len(rows) - spare:
            raise InputError(f"--window is {self.window:,}, but there are only {len(rows) - spare:,} returns")
        return rows.iloc[-self.window - spare :]


@dataclass(frozen=True)
class Estimation:
    fixed: Annotated[list[str] | None, flag("Fit", "NAME=VALUE", "Hold parameters at these values.")] = None
    start: Annotated[list[str] | None, flag("Fit", "NAME=VALUE", "Begin the search here.")] = None
    presample: Annotated[float | None, flag("Fit", None, "The daily variance before the first day.")] = None
    scale_rv: Annotated[
        bool | None, flag("Fit", None, "The Hansen-Lunde scale; by default where RV is the day's variance.")
    ] = None
    fit_iterations: Annotated[int | None, flag("Fit", None, "The most that the search may take.")] = None
    known: Annotated[
        Path | None,
        flag("Fit", "FILE", "The model's inputs known in advance, by date up to the last expiry."),
    ] = None

    def _inputs(self, model: "pm.Model") -> "dict[str, pd.Series[float]] | None":
        from pymodels.data.known_files import read_known
        from pymodels.model import programs_of

        names = programs_of(model).parts.known
        if not names:
            refuse_unused(["--known"] if self.known else [], f"with {model.name}, which has no such input")
        return None if self.known is None else dict(read_known(self.known, names))

    def fit(self, model: "pm.Model", days: Days, **carry: Any) -> "pm.Fit":
        for column in model.observes:
            if days.history is None or column.lower() not in days.history:
                has = "only returns" if days.history is None else ", ".join(days.history.columns)
                remedy = "name it with --rv-column" if column == "rv" else "add it to a file of closes"
                raise InputError(f"{model.name} needs the column {column!r} and the file has {has}; {remedy}")
        return pm.fit(
            model,
            **vars(days),
            fixed=named_numbers("--fixed", self.fixed),
            start=named_numbers("--start", self.start),
            known=self._inputs(model),
            **stated(presample=self.presample, scale_rv=self.scale_rv, max_iterations=self.fit_iterations),
            **carry,
        )


@dataclass(frozen=True)
class Loaded:
    """A fit, a process or a surface, and the file's days if there was a file."""

    found: "pm.Fit | pm.Process | pm.Surface"
    days: Days

    @property
    def process(self) -> "pm.Process":
        return self.found if isinstance(self.found, pm.Process) else self.found.process

    @property
    def surface(self) -> "pm.Surface | None":
        # Naming the class would import the whole of calibration for every command.
        return None if isinstance(self.found, pm.Process | pm.Fit) else self.found

    def text(self) -> str:
        """The estimates in brief."""
        if isinstance(self.found, pm.Fit):
            return "\n\n".join(self.found.summary().split("\n\n")[:3])
        if self.surface:
            return repr(self.surface)[1:-1]
        from pymodels.model import dynamics_of

        process, clock = self.process, dynamics_of(self.found).state.clock
        if volatility := dynamics_of(process).annual_volatility:
            return f"constant volatility of {volatility:.2%} a year"
        values = {**process.params, **stated(variance_premium=process.variance_premium or None)}
        return (
            f"{process.model.name} (mean {process.model.mean}, shocks {process.model.shocks})"
            + ("\n" if process.date is None else f" after {process.date:%Y-%m-%d}\n")
            + ", ".join(f"{name} {value:.6g}" for name, value in values.items())
            + f"\nnext day's volatility {clock.annual_volatility(process.variance):.2%} a year"
        )

    def document(self) -> dict[str, Any]:
        return describe_fit(self.found) if isinstance(self.found, pm.Fit) else describe_process(self.process)


def describe_process(process: "pm.Process") -> dict[str, Any]:
    model = process.model
    return {
        "name": model.name,
        "mean": model.mean,
        "shocks": model.shocks,
        "options": model.options,
        "params": process.params,
        "date": process.date,
        "next_variance": process.variance,
        "variance_premium": process.variance_premium,
        "persistence": {"P": process.persistence("P"), "Q": process.persistence("Q")},
    }


def describe_fit(fit: "pm.Fit") -> dict[str, Any]:
    names = (
        "stderr",
        "loglik",
        "aic",
        "bic",
        "nobs",
        "converged",
        "at_bounds",
        "fixed",
        "rv_scale",
        "filled",
    )
    return describe_process(fit.process) | {name: getattr(fit, name) for name in (*names, "notes")}


@dataclass(frozen=True)
class Source:
    choice: ModelChoice
    data: Data
    estimation: Estimation
    model: Annotated[
        str | None, flag("Model", "NAME", f"One of `pymodels models`; by default {DEFAULT_MODEL}.")
    ] = None
    load: Annotated[
        Path | None,
        flag("Model", "FILE", "A saved fit, process or surface. A history then brings it up to date."),
    ] = None
    params: Annotated[
        list[str] | None, flag("Model", "NAME=VALUE", "Every parameter, daily and decimal, instead of a fit.")
    ] = None
    volatility: Annotated[float | None, flag("Model", None, "A constant annual volatility instead.")] = None
    variance: Annotated[float | None, flag("Model", None, "Set the first day's daily variance.")] = None
    variance_premium: Annotated[
        float | None, flag("Model", None, "Under Q, each day's variance is 1 + this times the model's.")
    ] = None

    def get(
        self,
        file: Path | None,
        *,
        date: str | None = None,
        advance: bool = True,
        events: "Sequence[pm.Event]" = (),
        **carry: Any,
    ) -> Loaded:
        """Days after `date` are left out, since nobody knew them then.

        `advance` takes a saved model through the file's newer days.
        """
        ways = [name for name in ("--load", "--params", "--volatility") if name in given_flags(self)]
        if len(ways) > 1:
            raise InputError(f"{ways[0]} and {ways[1]} both say which model to use; give one of them")
        if file is None and not ways:
            raise InputError("give a file of closes to fit, or --load, --params or --volatility")
        if file is None:
            shared = ["--" + name.replace("_", "-") for name in (*SHARED_BY_FILES, "timezone")]
            refuse_unused([name for name in given_flags(self.data) if name not in shared], "without a file")
        for way in ways:
            if way != "--params":
                refuse_unused(["--model"] if self.model else given_flags(self.choice), f"with {way}")
            refuse_unused(given_flags(self.estimation), f"with {way}")
        data = self.data if self.data.until or self.data.returns else replace(self.data, until=date)
        days = Days() if file is None else data.read(file)
        found = self._find(days, carry | {"events": days.estimable(events)})
        if surface := Loaded(found, days).surface:
            refuse_unused(
                [name for name in given_flags(self) if name.startswith("--variance")], "on a surface"
            )
            rates = {name: carry[name] for name in ("rate", "dividend") if name in carry}
            return Loaded(surface.update(**vars(days), **rates) if file and advance else surface, days)
        if self.load is not None and file is not None and advance:
            sized = [one for one in events if one.date is not None and one.move is not None]
            carry.pop("calendar", None)
            found = Loaded(found, days).process.update(**vars(days), events=sized, **carry)
        changes = stated(variance=self.variance, variance_premium=self.variance_premium)
        return Loaded(Loaded(found, days).process.replace(**changes) if changes else found, days)

    def _find(self, days: Days, carry: dict[str, Any]) -> "pm.Fit | pm.Process | pm.Surface":
        if self.volatility is not None:
            return pm.constant_volatility(self.volatility)
        if self.load is not None:
            saved: pm.Fit | pm.Process | pm.Surface = pm.load(self.load)
            return saved
        model = self.choice.get(self.model or DEFAULT_MODEL)
        if not self.params:
            return self.estimation.fit(model, days, **carry)
        params = named_numbers("--params", self.params)
        if days.history is not None or days.returns is not None:
            from pymodels.model import programs_of

            programs_of(model).validate(params)
            return replace(self.estimation, fixed=self.params).fit(model, days, **carry)
        return model.specify(params, variance=self.variance)
