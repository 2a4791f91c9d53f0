"""What another process is asked to do with a model."""

import pymodels as pm


def fingerprints(process):
    """Its names in order, and numbers that depend on every parameter, state and option."""
    put = pm.price(process, pm.Option("put", 100, days=5), pm.Market(100, 0.03), pm.MonteCarlo(512))
    paths = pm.simulate(process, pm.Market(100), 3, 2, measure="P").prices
    return [
        [*process.params.items()],
        [*process.states.items()],
        repr(process.model),
        put.value,
        paths.tolist(),
    ]


def work(model, returns, observed, process):
    return fingerprints(process), pm.fit(model, returns=returns, observed=observed)
