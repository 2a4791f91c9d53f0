"""Maximum likelihood on the S&P 500 returns that `arch` ships, the last 5,000 days."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scivol
from arch import arch_model
from arch.data import sp500

import pymodels as pm
from benchmarks.harness import Row, compare

DAYS = 5000
IN_ARCH = {
    "garch": {},
    "gjr": {"o": 1},
    "egarch": {"vol": "EGARCH", "o": 1},
    "figarch": {"vol": "FIGARCH"},
}


def ours(name: str, returns: np.ndarray) -> float:
    return pm.fit(pm.get_model(name, mean="constant"), returns=returns).loglik


def theirs(name: str, returns: np.ndarray) -> float:
    """In percent, as `arch` asks. Neither side computes standard errors until asked."""
    result = arch_model(100 * returns, **IN_ARCH[name]).fit(disp="off")
    return float(result.loglikelihood + len(returns) * np.log(100))


def beside_scivol(name: str, returns: np.ndarray) -> Row:
    """Without a mean, which is its fastest form, and in percent, where its search is quicker."""
    scivol.settings.show_progress = False
    peer = {"garch": scivol.GARCH, "egarch": scivol.EGARCH}[name](1, 1) + scivol.Normal()
    model, percent = pm.get_model(name, mean="zero"), 100 * returns
    return compare(
        f"{name} fit, 5,000 days, no mean",
        "`scivol`",
        lambda: pm.fit(model, returns=returns).loglik,
        lambda: peer.fit(percent).log_likelihood + len(returns) * np.log(100),
        lambda a, b: abs(a - b) < 1,
        target="1.5x (4x)",
        rounds=31,
    )


def run() -> Iterator[Row]:
    returns = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-DAYS:]
    yield from (beside_scivol(name, returns) for name in ("garch", "egarch"))
    for name in IN_ARCH:
        yield compare(
            f"{name} fit, 5,000 days",
            "`arch`",
            partial(ours, name, returns),
            partial(theirs, name, returns),
            # The start-up differs, which is worth a few points of likelihood.
            lambda a, b: abs(a - b) < 5,
            target="5x (15x)",
            rounds=15,
        )
