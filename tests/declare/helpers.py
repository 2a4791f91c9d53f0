import numpy as np

import pymodels as pm


def declare(p_recursion=lambda self, h, z: h, **members):
    """A model class with one parameter, `a`."""
    members = {"name": "probe", "default_mean": "risk-neutral", "a": pm.param(start=0.5), **members}
    return type("Probe", (pm.VolatilityModel,), {**members, "p_recursion": p_recursion})


def variances(declared, shocks, **options):
    """The variance after each shock, from a start at 1e-4 with a = 0.5. Shocks are (paths, days)."""
    process = pm.get_model(declared, **options).specify({"a": 0.5}, variance=1e-4)
    normals = np.pad(np.atleast_2d(shocks), ((0, 0), (0, 1)))
    return pm.simulate(process, pm.Market(1), normals.shape[1], measure="P", normals=normals).variances[:, 1:]
