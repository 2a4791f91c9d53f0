"""Writes docs/validation.md: `python -m examples.validation`, with the shared folder beside the checkout."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy import integrate, stats

import pymodels as pm
from tests import loops, published
from tests.shared import SHARED

INTRODUCTION = """# Validation

`python -m examples.validation` writes this page. The published values and their sources are in
`tests/fixtures/published.json`. Market data come from the folder that `PYMODELS_SHARED` names, by default
`../shared`; their publishers do not allow us to ship them.
The tests assert every tolerance below, and compare each model with a plain NumPy loop on the same shocks
to 1e-10. [American options](american.md) and [studies](studies.md) have further measured gaps."""
WINDOWS, WINDOW = 100, 1200
MOST_ROWS = 18


def table(header: str, rows: Iterable[Iterable[object]]) -> str:
    lines = [header, "|".join("---" for _ in header.split("|")), *(" | ".join(map(str, row)) for row in rows)]
    return "\n".join(f"| {line} |" for line in lines)


def comparison(check: Callable[..., Iterator[published.Row]]) -> Iterator[str]:
    rows = list(check(SHARED.joinpath))
    title, _, detail = str(check.__doc__).partition(": ")
    failures = sum(not row.agrees for row in rows)
    summary = f"{detail[0].upper()}{detail[1:]}." + f" **{failures} miss their tolerance.**" * bool(failures)
    if len(rows) > MOST_ROWS:
        summary += f" Of {len(rows)} values, the 5 nearest their tolerance."
        rows = sorted(rows, key=lambda row: -abs(row.ours - row.published) / row.tolerance)[:5]
    cells = (
        (
            row.what,
            f"{row.published:.7g}",
            f"{row.ours:.7g}",
            f"{row.ours - row.published:+.1e}",
            f"{row.tolerance:.2g}" if np.isfinite(row.tolerance) else "",
        )
        for row in rows
    )
    yield from (f"### {title}", summary, table("Value | Published | Ours | Difference | Tolerance", cells))


def coverage() -> Iterator[str]:
    process, put = loops.process("heston-nandi"), pm.Option("put", 100, days=63)
    market = pm.Market(100, 0.04)
    exact = pm.price(process, put, market).value
    methods = {
        "plain": {"ems": False},
        "EMS": {},
        "control variate": {"ems": False, "control": True},
        "EMS and control variate": {"control": True},
        "default: EMS on 131,072 Sobol paths": {"paths": 1 << 17, "sobol": True},
    }
    rows = []
    for name, settings in methods.items():
        seeded = (pm.MonteCarlo(**{"paths": 16_384, **settings}, seed=seed) for seed in range(1000))
        results = [pm.price(process, put, market, method) for method in seeded]
        values, errors = np.array([(result.value, result.stderr) for result in results]).T
        covered = np.mean(np.abs(values - exact) < 1.96 * errors)
        rows.append((name, f"{errors.mean():.4f}", f"{values.std():.4f}", f"{covered:.1%}"))
    yield "## Error bars"
    yield (
        "A 63-day Heston-Nandi put at the money, on a spot of 100, against its closed form: 1,000 seeds, "
        "16,384 paths unless stated."
    )
    yield table("Method | Mean reported error | Spread of the values | 95% intervals that cover", rows)


def convergence() -> Iterator[str]:
    files = ("sp500_realized.csv", "nikkei225_realized.csv")
    fits: dict[str, list[pm.Fit]] = {name: [] for name, _, _ in loops.CASES.values()}
    for history in (pm.read_history(SHARED / "data" / file) for file in files):
        for end in np.linspace(WINDOW + 1, len(history), WINDOWS).astype(int):
            for name, found in fits.items():
                found.append(pm.fit(name, history[end - WINDOW - 1 : end]))
    gain = min(a.loglik - b.loglik for a, b in zip(fits["fiegarch"], fits["egarch"], strict=True))
    yield "## Convergence"
    yield (
        f"{WINDOWS} rolling windows of {WINDOW:,} days on each of the S&P 500 (2000-2019) and the Nikkei 225 "
        f"(2000-2022). The least gain in log-likelihood of `fiegarch` over `egarch` is {gain:.1e}."
    )
    counts = (
        (f"`{name}`", sum(fit.converged for fit in found), sum(bool(fit.at_bounds) for fit in found))
        for name, found in fits.items()
    )
    yield table(f"Model | Converged, of {2 * WINDOWS} | On a bound", counts)


def truncation() -> Iterator[str]:
    """In NumPy, with the same shocks capped at several normal scores."""
    p, days, strikes = loops.case("gjr")[1], 21, np.array([0.8, 0.9, 1.0, 1.1])
    grid, vols = np.linspace(-8, 8, 3201), np.geomspace(1e-3, 20, 600)

    def puts(nu: float, cap: float) -> np.ndarray:
        shocks = stats.t(nu, scale=np.sqrt(1 - 2 / nu)).ppf(stats.norm.cdf(np.clip(grid, -cap, cap)))
        density = stats.norm.pdf(grid + p["lam"])
        scaled = np.exp(np.outer(vols, shocks - shocks[-1])) * density
        moments = np.log(integrate.trapezoid(scaled, grid)) + vols * shocks[-1]
        rng, h, log_price = np.random.default_rng(0), np.full(4_000_000, 1.2e-4), 0.0
        for _ in range(days):
            z, vol = np.interp(rng.standard_normal(len(h)) - p["lam"], grid, shocks), np.sqrt(h)
            log_price = log_price + vol * z - np.interp(vol, vols, moments)
            h = p["omega"] + (p["alpha"] + p["gamma"] * (z < 0)) * h * z * z + p["beta"] * h
        prices = np.exp(log_price) / np.exp(log_price).mean()
        return np.array([100 * np.maximum(strike - prices, 0).mean() for strike in strikes])

    rows = []
    for nu in (4, 8):
        used = puts(nu, 5)
        rows.append((f"t({nu}), price", *(f"{value:.4f}" for value in used)))
        for cap in (4, 5.5):
            rows.append((f"change with the cap at {cap}", *(f"{gap:+.4f}" for gap in puts(nu, cap) - used)))
    yield "## Tail truncation"
    yield (
        "Non-normal shocks are capped at the quantiles of normal scores of 5, a probability of 2.9e-7 in "
        "each tail. Under Q a step's log return also rises by no more than 2, or by 4 standard deviations if "
        "that is more, since after a large event the rarest shocks would otherwise set the drift. "
        "The effect of moving that cap on 21-day GJR puts on a spot of 100, in a NumPy loop on "
        "4 million common paths:"
    )
    yield table("Shocks | K 80 | K 90 | K 100 | K 110", rows)


def main() -> None:
    # The table of convergence counts the fits that end on a bound.
    warnings.filterwarnings("ignore", ".*ends on a bound", pm.PymodelsWarning)
    parts = [INTRODUCTION]
    for title, checks in (("Prices", published.PRICES), ("Estimates", published.ESTIMATES)):
        parts += [f"## {title}", *(part for check in checks for part in comparison(check))]
    parts += [
        "## Calibration",
        *comparison(published.dax_surface),
        *coverage(),
        *convergence(),
        *truncation(),
    ]
    (Path(__file__).parents[1] / "docs" / "validation.md").write_text("\n\n".join(parts) + "\n")


if __name__ == "__main__":
    main()
