"""The lattice against least squares and against simulation, for every model fitted to one history.

    python examples/american_gaps.py HISTORY.csv

The history needs closes and realized variances. The output is the table in docs/american.md.
"""

import sys
import warnings

import numpy as np

import pymodels as pm

MARKET = pm.Market(100, rate=0.05, dividend=0.01)
STRIKES, DAYS = [95, 100, 105], [[21], [126]]
VARIANTS = [
    ("garch", {"p": 2, "q": 2}),
    ("gjr", {"mean": "ar1"}),
    ("gjr", {"shocks": "t"}),
    ("gjr", {"shocks": "empirical"}),
    ("har", {"leverage": True}),
]


def row(label: str, process: pm.Process) -> str:
    puts = pm.Option("put", STRIKES, days=DAYS, exercise="american")
    lattice = pm.price(process, puts, MARKET, pm.Lattice())
    fitted = pm.price(process, puts, MARKET, pm.LeastSquares(200_000))
    gaps, errors = lattice.value - fitted.value, fitted.stderr
    is_projected = any("approximation" in note for note in lattice.notes)
    if is_projected:
        # A projected lattice takes its European from a simulation of its own.
        errors = np.hypot(errors, pm.price(process, pm.Option("put", STRIKES, days=DAYS), MARKET).stderr)
    agree = (np.abs(gaps) <= np.maximum(0.01 * fitted.value, 3 * errors)).sum()
    worst = np.unravel_index(np.abs(gaps).argmax(), gaps.shape)
    premiums = [result.early_exercise_premium[1, 1] for result in (lattice, fitted)]
    european = ""
    if not is_projected:
        simulation = pm.MonteCarlo(1 << 19, sobol=True)
        simulated = pm.price(process, pm.Option("put", STRIKES, days=DAYS), MARKET, simulation)
        misses = lattice.european - simulated.value
        largest = np.unravel_index(np.abs(misses).argmax(), misses.shape)
        european = f"{misses[largest]:+.4f} ({simulated.stderr[largest]:.4f})"
    cells = [
        label,
        "projected" if is_projected else "exact",
        f"{gaps[worst]:+.4f} ({errors[worst]:.4f})",
        f"{gaps[worst] / fitted.value[worst]:+.2%}",
        f"{agree} of {gaps.size}",
        "{:.3f}, {:.3f}".format(*premiums),
        european,
    ]
    return f"| {' | '.join(cells)} |"


def main(path: str) -> None:
    history = pm.read_history(path)
    print(
        "| Model | Lattice | Largest gap | Of the price | Within 1% or 3 errors | Premiums | European gap |"
    )
    print("|---|---|---|---|---|---|---|")
    for name, settings in [*((name, {}) for name in pm.list_models()), *VARIANTS]:
        with warnings.catch_warnings():
            # Several fits end on a bound, which does not matter here.
            warnings.simplefilter("ignore", pm.PymodelsWarning)
            fit = pm.fit(pm.get_model(name, **settings), history)
        label = ", ".join([f"`{name}`", *(f"`{key}={value!r}`" for key, value in settings.items())])
        print(row(label, fit.process), flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    main(sys.argv[1])
