"""Models from the literature, in shapes unlike the bundled ones. Their parameters are in `PARAMS`."""

import math

import pymodels as pm

A, B, LEVEL = 0.08, 0.9, 1e-4


class Level(pm.VolatilityModel):
    """GARCH(1, 1) around a level. Each subclass is the same model, written another way."""

    name = "stranger"
    level: float = pm.param(gt=0, start=1, unit="variance")
    a: float = pm.param(ge=0, start=A)
    b: float = pm.param(ge=0, start=B)

    def garch(self, h, z):
        return self.level * (1 - self.a - self.b) + (self.a * z * z + self.b) * h

    def p_recursion(self, h, z):
        return self.garch(h, z)

    def constraints(self):
        return {"a + b <= 1": self.a + self.b <= 1}


class Ratio(Level):
    g: float = pm.state(start=1.0)

    def p_recursion(self, h, z):
        self.g = 1 - self.a - self.b + (self.a * z * z + self.b) * self.g
        return self.level * self.g


class RatioAfterwards(Ratio):
    def p_recursion(self, h, z):
        following = self.garch(self.level * self.g, z)
        self.g = following / self.level
        return following


class WrittenTwice(Level):
    v: float = pm.state()

    def p_recursion(self, h, z):
        following = self.garch(self.v, z)
        self.v = self.garch(self.v, z)
        return following


class HalfRead(WrittenTwice):
    def p_recursion(self, h, z):
        self.v = self.level * (1 - self.a - self.b) + self.a * h * z * z + self.b * self.v
        return self.v


class Excess(Level):
    s: float = pm.state(start=0.0)

    def p_recursion(self, h, z):
        self.s = self.a * (h * z * z - self.level) + self.b * self.s
        return self.level + self.s


class Root(Level):
    s: float = pm.state(start=0.01)

    def p_recursion(self, h, z):
        self.s = pm.sqrt(self.garch(self.s**2, z))
        return self.s * self.s


class Logarithm(Level):
    x: float = pm.state(start=lambda self, h: pm.log(h))

    def p_recursion(self, h, z):
        self.x = pm.log(self.garch(pm.exp(self.x), z))
        return pm.exp(self.x)


class Midas(Ratio):
    """Engle, Ghysels and Sohn (2013), with the long-run level from the last month's squared returns."""

    slope: float = pm.param(ge=0, start=0.0)

    def p_recursion(self, h, z):
        self.g = 1 - self.a - self.b + (self.a * z * z + self.b) * self.g
        return (self.level + self.slope * pm.LagPolynomial([1 / 22] * 22)(h * z * z)) * self.g


class SlowFactor(Ratio):
    """The long-run level is a state too."""

    slope: float = pm.param(ge=0, start=0.0)
    tau: float = pm.state(start=lambda self, h: self.level)

    def p_recursion(self, h, z):
        self.g = 1 - self.a - self.b + (self.a * z * z + self.b) * self.g
        self.tau = self.tau + self.slope * (h * z * z - self.tau)
        return self.tau * self.g


SPELLINGS = [Ratio, RatioAfterwards, WrittenTwice, HalfRead, Excess, Root, Logarithm, Midas, SlowFactor]


class Components(Level):
    """Engle and Lee (1999)."""

    q: float = pm.state(start=1e-4)

    def p_recursion(self, h, z):
        transitory = self.a * (h * z * z - self.q) + self.b * (h - self.q)
        self.q = self.level + 0.995 * (self.q - self.level) + 0.02 * h * (z * z - 1)
        return self.q + transitory


class TwoGarches(Level):
    """Ding and Granger (1996)."""

    quick: float = pm.state()
    slow: float = pm.state()

    def p_recursion(self, h, z):
        self.quick = 0.3 * h * z * z + 0.7 * self.quick
        self.slow = 0.02 * self.level + 0.03 * h * z * z + 0.95 * self.slow
        return 0.4 * self.quick + 0.6 * self.slow


class SecondLagAsState(Level):
    square: float = pm.state(start=0.0)

    def p_recursion(self, h, z):
        earlier, self.square = self.square, h * z * z
        return 2e-6 + 0.03 * self.square + 0.05 * earlier + self.b * h


class Hentschel(Level):
    """Hentschel (1995), with both powers 1.3."""

    def p_recursion(self, h, z):
        return (6e-5 + h**0.65 * (self.b + self.a * abs(z) ** 1.3)) ** (1 / 0.65)


class SmoothTransition(Level):
    """Gonzalez-Rivera (1998). It is linear on no scale."""

    def p_recursion(self, h, z):
        e = pm.sqrt(h) * z
        return 2e-6 + self.b * h + 2 * self.a * e * e / (1 + pm.exp(pm.minimum(200 * e + 1, 50)))


class LinearRealized(Level):
    """The linear realized GARCH of Hansen, Huang and Shek (2012), with RV unbiased for the variance."""

    def p_recursion(self, h, z):
        rv = pm.observe("rv", mean=pm.log(h) - 0.32, sd=0.8, log=True)
        return 0.05 * self.level + 0.6 * h + 0.35 * rv


class Heavy(Level):
    """Shephard and Sheppard (2010)."""

    mu: float = pm.state(start=lambda self, h: self.level)

    def p_recursion(self, h, z):
        rv = pm.observe("rv", mean=pm.log(self.mu) - 0.18, sd=0.6, log=True)
        self.mu = 0.04 * self.level + 0.4 * rv + 0.56 * self.mu
        return 0.45 * rv + 0.65 * h


class Regressor(Level):
    """GARCH-X, with a regressor more persistent than the variance."""

    x: float = pm.state(start=0.0)

    def p_recursion(self, h, z):
        self.x = pm.observe("x", mean=0.995 * self.x - 0.01 * z, sd=0.05)
        return self.garch(h, z) + 1e-7 * pm.exp(self.x)


class TwoLogComponents(Level):
    """Harvey and Lange (2018)."""

    slow: float = pm.state(start=0.0)
    quick: float = pm.state(start=0.0)

    def p_recursion(self, h, z):
        news = abs(z) - math.sqrt(2 / math.pi)
        self.slow = 0.993 * self.slow + 0.04 * news
        self.quick = self.b * self.quick + self.a * news - 0.1 * z
        return self.level * pm.exp(self.slow + self.quick)


class Hamilton(Level):
    """Two variances, and the filtered probability of the lower."""

    calm: float = pm.state(start=0.7)

    def p_recursion(self, h, z):
        low, high = self.level / 2, 4 * self.level
        odds = math.sqrt(8) * pm.exp(-h * z * z / 2 * (1 / low - 1 / high))
        self.calm = 0.03 + 0.96 * self.calm * odds / (self.calm * odds + 1 - self.calm)
        return self.calm * low + (1 - self.calm) * high


PARAMS = {"level": LEVEL, "a": A, "b": B, "slope": 0.0, "lam": 0.05}


def process(declared, variance=None, states=None, **changes):
    model = pm.get_model(declared)
    params = {name: (PARAMS | changes)[name] for name in model.parameters}
    return model.specify(params, variance=variance, states=states)
