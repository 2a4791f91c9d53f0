import random
import re

import numpy as np
import pytest

import pymodels as pm
from pymodels.compiler.display import equations
from tests.declare.helpers import declare

FUNCTIONS = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "where": np.where}


def shown(model, measure, **settings):
    return equations(pm.get_model(model, **settings)._parts, measure)


def evaluate(lines, **values):
    names = {**FUNCTIONS, **values}
    exec("\n".join(lines).replace("'", "_next"), names)
    return names


def test_ngarch_reads_as_in_its_paper():
    assert shown("ngarch", "P")[-1] == "h' = omega + beta * h + alpha * h * (z - theta)**2"
    assert shown("ngarch", "Q") == [
        "risk_price = lam",
        "y = carry - 0.5 * h + sqrt(h) * z",
        "h' = omega + beta * h + alpha * h * (z - lam - theta)**2",
    ]


def test_lags_observations_and_tables_keep_their_names():
    assert "[(1 - (1 - phi * L) * (1 - L)**d) / L](log(h) - omega, terms=1000)" in shown("fiegarch", "P")[-1]
    assert shown("har", "P")[0] == "ln_rv ~ normal(mean=log(h) - sigma**2 / 2, sd=sigma)"
    assert "quantile(z - lam)" in "".join(shown("gjr", "Q", shocks="t"))


@pytest.mark.parametrize("name", pm.list_models())
def test_every_bundled_model_shows_all_its_parameters_briefly(name):
    lines = shown(name, "P")
    assert set(pm.get_model(name).parameters) <= set(re.findall(r"\w+", " ".join(lines)))
    # A day of jumps has a component, and a weight, for each count.
    assert len(lines) <= 8 + 2 * pm.get_model(name).options.get("max_jumps", 0)
    assert max(map(len, lines)) < 200


def expression(choose, depth):
    if depth == 0:
        return choose(["self.a", "h", "z", "z", "2.0", "(-1.0)", "(-3.0)", "1.0"])
    forms = [
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / (abs({}) + 1))",
        "(-{})",
        "({}**2)",
        "(2.0**-abs({}))",
    ]
    forms += ["pm.minimum({}, {})", "pm.maximum({}, {})", "(1.0 * ({} < {} + 0.01))", "({0} + {1} - {1})"]
    return choose(forms).format(*(expression(choose, depth - 1) for _ in range(2)))


@pytest.mark.parametrize("seed", range(60))
def test_the_text_computes_what_was_traced(seed):
    recursion = eval(f"lambda self, h, z: {expression(random.Random(seed).choice, 4)}", {"pm": pm})
    declared = declare(recursion)
    wanted = recursion(pm.get_model(declared)._parts.bind([0.37]), 0.81, -1.3)
    found = evaluate(shown(declared, "P"), a=0.37, h=0.81, z=-1.3, carry=0.0)["h_next"]
    assert found == pytest.approx(wanted, rel=1e-4, abs=1e-4)
