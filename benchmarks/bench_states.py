"""Surfaces and calibrations under models with more than one state, fitted to the S&P 500."""

import statistics
from collections.abc import Iterator
from functools import partial

import pymodels as pm
from benchmarks.bench_transform import DAYS, LOOP, STRIKES
from benchmarks.harness import Row, compare, one_thread, timed
from tests.shared import SHARED

ERROR = 0.002
MODELS = {
    "GJR": pm.get_model("gjr"),
    "Realized GARCH": pm.get_model("realized-garch"),
    "AR-GJR": pm.get_model("gjr", mean="ar1"),
    "FIEGARCH": pm.get_model("fiegarch"),
    "MS-GARCH": pm.get_model("ms-garch"),
    "ARFIMAX": pm.get_model("arfimax"),
}
#: The RMSE of release 0.2's calibration, in index points.
RELEASED_RMSE = {"GJR": 1.66, "Realized GARCH": 0.90, "AR-GJR": 1.57, "FIEGARCH": 0.79}


def surface_row(name: str, fit: pm.Fit) -> Row:
    """A simulation's time is scaled by the square of its worst error over the one that is wanted."""
    price = partial(pm.price, fit, pm.Option("put", STRIKES, days=DAYS[:, None]), pm.Market(100))
    found = price()
    factor = (found.stderr.max() / ERROR) ** 2 if found.paths else 1.0
    times = [(factor * timed(price), timed(LOOP[1])) for _ in range(3)]
    ours, theirs = map(statistics.median, zip(*times, strict=True))
    return Row(f"{name} surface to {ERROR}", LOOP[0], ours, theirs, [b / a for a, b in times])


def run() -> Iterator[Row | str]:
    if not (SHARED / "data").exists():
        return
    quotes = pm.read_quotes(SHARED / "data/spx_options_2019.csv")
    chain = quotes[quotes["date"] == quotes["date"].min()]
    history = pm.read_history(SHARED / "data/sp500_realized.csv")[: quotes["date"].min()][-2501:]
    fits, errors = {name: pm.fit(model, history) for name, model in MODELS.items()}, []
    LOOP[1]()
    with one_thread():
        yield from (surface_row(name, fit) for name, fit in fits.items())
        for name, released in RELEASED_RMSE.items():
            calibrate = partial(pm.calibrate, fits[name], chain, calendar="XNYS")
            errors.append(f"{name} {calibrate().rmse:.3f}")
            yield compare(
                f"{name} calibrated to {len(chain)} SPX quotes",
                LOOP[0],
                calibrate,
                LOOP[1],
                lambda found, _, released=released: found.rmse < 1.1 * released,
                rounds=3,
            )
    yield f"SPX calibration RMSE: {', '.join(errors)}"
