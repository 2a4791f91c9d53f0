"""Estimates the prior of `anchored`'s weights, which is `PRIOR` in pymodels/surface/drivers.py.

    python examples/anchored_prior.py FOLDER

FOLDER holds the files that docs/studies.md names. Only the markets marked as seen are used: SPX, AAPL and
the 50ETF of 2015 to 2017. Each has true weights of its own, drawn from a normal law, and that law is found
by maximum likelihood.
"""

import argparse
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
from studies import PANELS, Panel

import pymodels as pm
from pymodels.surface.drivers import PRIOR
from pymodels.surface.learning import DEGREES, Evidence

#: Three markets say little of a spread, so it is widened by this, and kept above the error of the mean.
WIDENING = 2.0


def daily_products(panel: Panel, folder: Path) -> np.ndarray:
    """For each date, the weighted products of the drivers and of what they should have explained."""
    found, products_of = [], Evidence.products_of

    def noted(*arguments):
        found.append(products_of(*arguments))
        return found[-1]

    with mock.patch.object(Evidence, "products_of", staticmethod(noted)):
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="of the data files")
    warnings.simplefilter("ignore", pm.PymodelsWarning)
    markets = [daily_products(panel, parser.parse_args().folder) for panel in PANELS if panel.seen]
    for name, mean, deviation in zip(PRIOR, *estimate(markets), strict=True):
        print(f'    "{name}": ({mean:.2g}, {deviation:.2g}),')


if __name__ == "__main__":
    main()
