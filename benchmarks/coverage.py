"""How often the default method's 95% intervals cover a long plain simulation, for models with more states.

    python -m benchmarks.coverage FOLDER

FOLDER holds `sp500_realized.csv`. Each model is fitted to the 2,500 days up to a calm day and up to a wild
one. The truth is the plain mean payoff of puts on Sobol points, without EMS or a control, so it has no bias.
It fails if fewer than 90% of the intervals cover.
"""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import pymodels as pm

MODELS = [
    pm.get_model("realized-garch"),
    pm.get_model("gjr", mean="ar1"),
    pm.get_model("gjr", mean="ar1", shocks="skew-t"),
    pm.get_model("garch", p=2, q=2),
    pm.get_model("fiegarch"),
    pm.get_model("figarch"),
    pm.get_model("ms-garch"),
    pm.get_model("garji"),
    pm.get_model("arfimax"),
    pm.get_model("har", leverage=True),
]
LAST_DAYS = {"calm": "2017-10-05", "wild": "2011-08-08"}
DAYS, SCORES = np.array([1, 5, 21, 63, 252, 504])[:, None], np.array([-2.5, -1.5, -0.5, 0, 0.5, 1.5])
TRUTH = pm.MonteCarlo(1 << 20, sobol=True, ems=False)
SEEDS = 3


def coverage(fit: pm.Fit, case: int) -> tuple[float, float]:
    """The share of intervals that cover the truth, and that cover the mean of the other seeds.

    The second is the sharper test of a small error, which that of the truth would hide.
    """
    deviations = np.sqrt(fit.process.variance * np.minimum(DAYS, 21) + 1e-4 * np.maximum(DAYS - 21, 0))
    job = fit, pm.Option("put", 100 * np.exp(SCORES * deviations), days=DAYS), pm.Market(100)
    # On the same shocks, the truths of all the cases would err together.
    truth, first = pm.price(*job, replace(TRUTH, seed=SEEDS + case)), pm.price(*job)
    found = [first, *(pm.price(*job, replace(first.method, seed=k)) for k in range(1, SEEDS) if first.paths)]
    values, errors = np.array([(one.value, one.stderr) for one in found]).swapaxes(0, 1)
    covered = np.abs(values - truth.value) <= 1.96 * np.hypot(errors, truth.stderr)
    if not first.paths:
        return covered.mean(), np.nan
    others = (values.sum(axis=0) - values) / (SEEDS - 1)
    their_errors = np.sqrt((errors**2).sum(axis=0) - errors**2) / (SEEDS - 1)
    return covered.mean(), np.mean(np.abs(values - others) <= 1.96 * np.hypot(errors, their_errors))


def main() -> None:
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    history, shares = pm.read_history(Path(sys.argv[1]) / "sp500_realized.csv"), []
    for model in MODELS:
        for kind, day in LAST_DAYS.items():
            shares.append(coverage(pm.fit(model, history[:day][-2501:]), len(shares)))
            print(f"{model}, {kind}: {shares[-1][0]:.0%} and {shares[-1][1]:.0%}", flush=True)
    truth, seeds = np.nanmean(shares, axis=0)
    print(f"{truth:.1%} of the intervals cover the truth, and {seeds:.1%} the mean of the other seeds")
    sys.exit(int(min(truth, seeds) < 0.9))


if __name__ == "__main__":
    main()
