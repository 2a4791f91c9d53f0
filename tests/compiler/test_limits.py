"""A model beyond a limit is refused before the work, which would outlast any test."""

import itertools

import pytest

import pymodels as pm


class Large(pm.VolatilityModel):
    name = "large"
    n: int = pm.option(1)
    loops: int = pm.option(1)
    w: float = pm.param(ge=0, start=1e-6, count="n")

    def p_recursion(self, h, z):
        x = z * z
        for _ in itertools.count() if self.loops < 0 else range(self.loops):
            x = pm.sqrt(x * x + 1e-9)
        return sum(self.w) + h * (0.9 + 0.05 * x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 10**12}, "parameters than the limit of 254"),
        ({"n": 254}, "parameters than the limit of 254"),
        ({"loops": 7000}, "a day than the limit of 20,000"),
        ({"loops": -1}, r"limit of 2,000,000.*pm\.sqrt"),
    ],
)
def test_beyond_a_limit(options, message):
    with pytest.raises(pm.LimitError, match=message):
        pm.get_model(Large, **options)


def test_at_the_limit():
    model = pm.get_model(Large, n=253)
    assert (
        model.specify(dict.fromkeys(model.parameters, 1e-8), variance=1e-4).update(returns=[0.01]).variance
        > 0
    )


def test_too_many_jumps():
    with pytest.raises(pm.DeclarationError, match="from 1 to 63"):
        pm.jumps(1e-4, 0.1, 0.0, 0.05, most=10**12)
