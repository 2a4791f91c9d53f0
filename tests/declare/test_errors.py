"""Each mistake that an author can make names its cause and its remedy."""

import math

import numpy as np
import pytest
from scipy import stats

import pymodels as pm
from pymodels import L
from pymodels.model import programs_of
from tests.declare.helpers import declare


def traced(declared, **settings):
    programs_of(pm.get_model(declared, **settings)).verify()


@pytest.mark.parametrize(
    ("recursion", "remedy"),
    [
        (lambda self, h, z: h if z < 0 else 2 * h, "pm.where"),
        (lambda self, h, z: max(h, 1e-6), "pm.maximum"),
        (lambda self, h, z: h * (-1 < z < 1), "& and |"),
        (lambda self, h, z: math.exp(h), "pm.exp"),
        (lambda self, h, z: [h, h][z < 0], "pm.option"),
        (lambda self, h, z: h * z ^ 2, "write **"),
        (lambda self, h, z: np.nextafter(h, z), "nextafter cannot be traced"),
        (lambda self, h, z: np.mean(h), "numpy.mean cannot be traced"),
        (lambda self, h, z: stats.norm.cdf(z), "pm.where"),
        (lambda self, h, z: self.omega * h, "`omega: float = pm.param()`"),
        (lambda self, h, z: h * math.nan, "NaN"),
        (lambda self, h, z: h + 1 / 0, "ZeroDivisionError"),
        (lambda self, h, z: setattr(self, "level", h), "pm.state()"),
        (lambda self, h, z: setattr(self, "a", h), "only a state can"),
        (lambda self, h, z: pm.lag(h, -1), "whole number of days"),
        (lambda self, h, z: ((1 - L) ** self.a)(h), "give terms="),
        (lambda self, h, z: (1 / L)(h), "tomorrow's value"),
        (lambda self, h, z: (z * L)(h), "parameters alone"),
        (lambda self, h, z: pm.lag(h, start=z), "parameters alone"),
        (lambda self, h, z: pm.lag([h, z]), "one value"),
        (lambda self, h, z: pm.LagPolynomial(self.a)(h), "a list of coefficients"),
        (lambda self, h, z: pm.observe("x", mean=0, sd=0), "positive sd"),
        (lambda self, h, z: pm.observe("close", mean=0, sd=1), "self.log_return"),
        (lambda self, h, z: sum(pm.observe("x", mean=0, sd=1) for _ in "ab"), "once a day"),
    ],
)
def test_a_fault_in_the_recursion_names_its_line(recursion, remedy):
    with pytest.raises(pm.DeclarationError) as caught:
        traced(declare(recursion))
    assert remedy in str(caught.value)
    assert f"test_errors.py, line {recursion.__code__.co_firstlineno}:" in str(caught.value)


@pytest.mark.parametrize(
    ("members", "remedy"),
    [
        ({"p_recursion": lambda self, h, z: None}, "returned None"),
        ({"p_recursion": lambda self, h, z: (h, z)}, "one number"),
        ({"p_recursion": lambda self, h, z: h * L}, "by calling it"),
        ({"p_recursion": lambda self, h: h}, "def p_recursion(self, h, z)"),
        ({"p_recursion": lambda self, z, h: h}, "z in the wrong place"),
        ({"p_recursion": pm.VolatilityModel.p_recursion}, "does not define p_recursion"),
        ({"q_recursion": lambda self, h, z: h}, "def q_recursion(self, h, z, risk_price)"),
        ({"q_recusion": lambda self, h, z, risk_price: h}, "did you mean q_recursion"),
        ({"q_recursion": lambda self, h, z, risk_price: pm.lag(h)}, "the same lags"),
        ({"constraint": lambda self: {}}, "did you mean constraints"),
        ({"constraints": {"a < 1": True}}, "must be a method"),
        ({"constraints": lambda self: [self.a < 1]}, "must return a dict"),
        ({"constraints": lambda self: {"a = 1": self.a == 1}}, "one inequality"),
        ({"departs_from_lrvnr": "why"}, "did you mean departs_from_lrnvr"),
        ({"draw_variance": lambda self, expected: self.log_return}, "only in p_recursion"),
        ({"__init__": lambda self: None}, "never called"),
        ({"name": None}, "needs a name"),
        ({"b": (pm.param(),)}, "remove the comma"),
        ({"b": pm.param}, "call it"),
        ({"mean": pm.param()}, "rename it"),
        ({"b": pm.param(count="p")}, "declare that with pm.option"),
        ({"b": pm.param(count="p"), "p": pm.option(1.0)}, "whole default"),
        ({"b": pm.param(count="p"), "p": pm.option(2), "b2": pm.param()}, "two parameters called b2"),
        ({"q": pm.state()}, "never updates it"),
        ({"q": pm.state(), "p_recursion": lambda self, h, z: setattr(self, "q", [h])}, "a state for each"),
        (
            {
                "q": pm.state(start=lambda self, h: None),
                "p_recursion": lambda s, h, z: setattr(s, "q", h) or h,
            },
            "the start of",
        ),
    ],
)
def test_a_fault_in_the_class(members, remedy):
    with pytest.raises(pm.DeclarationError) as caught:
        traced(declare(**members))
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("statement", "remedy"),
    [
        (lambda: pm.param(gt=1, lt=0), "correct the bounds"),
        (lambda: pm.param(gt=math.nan), "correct the bounds"),
        (lambda: pm.param(ge=0, start=-1), "inside the bounds"),
        (lambda: pm.param(unit="percent"), "'variance'"),
        (lambda: pm.param(log=True), "gt=0"),
        (lambda: pm.param(start=lambda: 1), "lambda variance"),
        (lambda: pm.state(start=lambda h: h), "lambda self, h"),
        (lambda: pm.option(None), "a bool, an int"),
        (lambda: pm.option(0, ge=1), "correct it or the bounds"),
        (lambda: pm.lag(1.0), "only inside p_recursion"),
        (lambda: declare()(a=0.5), "specify"),
        (lambda: pm.require_plugin_api("1.0"), "whole number"),
    ],
)
def test_a_fault_in_a_field(statement, remedy):
    with pytest.raises(pm.DeclarationError, match=remedy):
        statement()


@pytest.mark.parametrize(
    ("keyword", "base", "members"),
    [
        ("mean", pm.Mean, {"expected_return": lambda self, h, carry, previous: None}),
        ("shocks", pm.ShockLaw, {"log_density": lambda self, z: None}),
    ],
)
def test_a_mean_or_law_that_returns_nothing_is_named(keyword, base, members):
    with pytest.raises(pm.DeclarationError, match=rf"mute\.{next(iter(members))} returned None"):
        traced(declare(), **{keyword: type("Mute", (base,), {"name": "mute", **members})})


def test_a_helper_may_resemble_a_hook_if_it_is_used():
    declared = declare(lambda self, h, z: self.q_recursions(h), q_recursions=lambda self, h: self.a * h)
    assert pm.get_model(declared).parameters == ("a",)


def test_a_constraint_can_reject_an_option():
    declared = declare(form=pm.option("log"), constraints=lambda self: {"form is log": self.form == "log"})
    traced(declared)
    with pytest.raises(pm.InputError, match="'form is log' never holds"):
        traced(declared, form="lgo")
