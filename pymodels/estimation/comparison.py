"""`pm.compare`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from pymodels.errors import InputError
from pymodels.estimation.joint import PREMIUM
from pymodels.estimation.result import Fit


def compare(fits: Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """Estimates, standard errors and criteria side by side, ready for `to_latex(na_rep="")`.

    Args:
        fits: By label, or a list, whose labels are then the models' names.

    Returns:
        A column a fit. Each parameter has a row, and below it one such as "beta (s.e.)". Then come the
        persistence, each part's log-likelihood and error, `loglik`, `aic`, `bic` and `nobs`. Likelihoods
        compare only between fits to the same data.

    Examples:
        >>> import numpy as np
        >>> import pymodels as pm
        >>> returns = np.random.default_rng(0).standard_t(5, 1000) / 100
        >>> laws = {name: pm.get_model("constant", shocks=name) for name in ("normal", "t")}
        >>> pm.compare({name: pm.fit(law, returns=returns) for name, law in laws.items()}).loc["bic"].idxmin()
        't'
    """
    listed = (
        list(fits.values())
        if isinstance(fits, Mapping)
        else list(fits)
        if isinstance(fits, Iterable)
        else [fits]
    )
    if not listed or not all(isinstance(one, Fit) for one in listed):
        raise InputError(
            "pm.compare takes results of pm.fit, as in pm.compare({'mine': fit, 'rival': other})"
        )
    estimates, criteria = [], []
    for fit in listed:
        values = {**fit.params, PREMIUM: fit.process.variance_premium}
        rows = [
            ((name, values[name]), (f"{name} (s.e.)", error or np.nan)) for name, error in fit.stderr.items()
        ]
        estimates.append(pd.Series(dict(pair for both in rows for pair in both), dtype=float))
        own = {f"persistence_{measure.lower()}": fit.persistence(measure) for measure in ("P", "Q")}
        own["return_loglik"] = fit.return_loglik
        own |= {
            f"{part}_{name}": x
            for part, row in fit.parts.iloc[1:, 1:].iterrows()
            for name, x in row.dropna().items()
        }
        criteria.append(pd.Series(own))
    totals = [
        pd.Series({name: getattr(fit, name) for name in ("loglik", "aic", "bic", "nobs")}) for fit in listed
    ]
    table = pd.concat([pd.concat(block, axis=1) for block in (estimates, criteria, totals)])
    return table.set_axis(
        list(fits) if isinstance(fits, Mapping) else [fit.model.name for fit in listed], axis=1
    )
