"""Estimates the prior of `anchored`'s weights, which is `PRIOR` in pymodels/surface/drivers.py.

    python examples/anchored_prior.py FOLDER

FOLDER holds the files that docs/studies.md names. Only the markets marked as seen are used: SPX, AAPL and
the 50ETF of 2015 to 2017. Each has true weights of its own, drawn from a normal law, and that law is found
by maximum likelihood. It is then moved, within its errors, to where learning from it date by date forecasts
those markets best.
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import minimize
from studies import PANELS, Panel

import pymodels as pm
from pymodels.surface.drivers import PRIOR
from pymodels.surface.learning import DEGREES, MEMORY, NormalEquations

#: Three markets say little of a spread, so it is widened by this, and kept above the error of the mean.
WIDENING = 2.0
#: What a move of one standard deviation must gain in the log of the squared errors.
PULL = 0.005


def daily_products(panel: Panel, folder: Path) -> np.ndarray:
    """For each date, the weighted products of the drivers and of what they should have explained."""
    found, products_of = [], NormalEquations.products_of

    def noted(*arguments):
        found.append(products_of(*arguments))
        return found[-1]

    with mock.patch.object(NormalEquations, "products_of", staticmethod(noted)):
        panel.study(folder, pm.backtest, ["anchored"], workers=1)
    return np.array(found)


def estimate(markets: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The means and the standard deviations, by expectation and maximisation. Wild dates count for less."""
    means, variances = np.zeros(len(PRIOR)), np.ones(len(PRIOR))
    weights = np.zeros((len(markets), len(PRIOR)))
    for _ in range(300):
        doubts, pooled = np.empty_like(weights), 0.0
        for k, dates in enumerate(markets):
            miss = np.append(weights[k], -1.0)
            products = (dates / (1 + dates @ miss @ miss / DEGREES)[:, None, None]).sum(axis=0)
            covariance = np.linalg.inv(products[:-1, :-1] + np.diag(1 / variances))
            weights[k], doubts[k] = covariance @ (products[:-1, -1] + means / variances), np.diag(covariance)
            pooled = pooled + products[:-1, :-1]
        means, least = weights.mean(axis=0), len(markets) * np.diag(np.linalg.inv(pooled))
        variances = np.maximum(((weights - means) ** 2 + doubts).mean(axis=0), least)
    return means, WIDENING * np.sqrt(variances)


def loss(dates: np.ndarray, means: np.ndarray, deviations: np.ndarray) -> float:
    """The log of one market's squared errors, when each date is forecast from those before it."""
    evidence, total = np.zeros_like(dates[0]), 0.0
    for products in dates:
        normal = evidence[:-1, :-1] + np.diag(deviations**-2)
        miss = np.append(np.linalg.solve(normal, evidence[:-1, -1] + means / deviations**2), -1.0)
        error = miss @ products @ miss
        evidence, total = MEMORY * evidence + products / (1 + error / DEGREES), total + error
    return float(np.log(total))


def tuned(
    markets: list[np.ndarray], means: np.ndarray, deviations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    def moved(x):
        return means + deviations * x[: len(means)], deviations * np.exp(x[len(means) :])

    def cost(x):
        return np.mean([loss(dates, *moved(x)) for dates in markets]) + PULL * x @ x

    return moved(minimize(cost, np.zeros(2 * len(means)), method="L-BFGS-B").x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of the data files")
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    markets = [daily_products(panel, parser.parse_args().folder) for panel in PANELS if panel.seen]
    for name, mean, deviation in zip(PRIOR, *tuned(markets, *estimate(markets)), strict=True):
        print(f'    "{name}": ({mean:.2g}, {deviation:.2g}),')


if __name__ == "__main__":
    main()
