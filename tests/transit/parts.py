"""The source of models with states, options, means, laws and mixtures, their fields in a seeded order."""

import random

SOURCE = """
import pymodels as pm

class Trend{tag}(pm.VolatilityModel):
    name = "trend-{tag}"
{trend}

    def p_recursion(self, h, z):
        surprise = h * ((z - self.theta) ** 2 - 1)
        self.slow = self.omega + self.memory * self.slow + self.gain * surprise
        self.fast = self.beta * self.fast + self.alpha * pm.lag(surprise, self.delay)
        return pm.maximum(self.slow + self.fast, 0.1 * self.omega)

class Regimes{tag}(pm.MixtureModel):
    name = "regimes-{tag}"
{regimes}

    def components(self):
        return [pm.Component(1 - self.stormy, self.level), pm.Component(self.stormy, self.ratio * self.level)]

    def update(self, e, posterior):
        self.stormy = self.enter * posterior[0] + self.stay * posterior[1]
        self.level = 0.9 * self.level + 0.1 * self.base

class Smoothed{tag}(pm.Mean):
    name = "smoothed-{tag}"
{mean}

    def expected_return(self, h, carry, previous):
        return carry + self.reward * pm.sqrt(h) + self.echo * self.error + self.drag * self.older

    def update(self, h, z):
        self.older, self.error = self.error, pm.sqrt(h) * z

class Scales{tag}(pm.ShockLaw):
    name = "scales-{tag}"
{law}

    def log_density(self, z):
        narrow = 1 / (1 - self.share + self.share * self.wider)
        parts = (1 - self.share, narrow), (self.share, narrow * self.wider)
        return pm.log(sum(w * pm.exp(-z * z / (2 * v)) / pm.sqrt(6.283185307179586 * v) for w, v in parts))

class Ranged{tag}(pm.VolatilityModel):
    name = "ranged-{tag}"
    omega: float = pm.param(gt=0, start=0.1, unit="variance")

    def p_recursion(self, h, z):
        law = dict(law="scales-{tag}", share=0.1, wider=4.0)
        return self.omega + 0.5 * h + 0.3 * pm.observe("rv", mean=pm.log(h), sd=0.4, log=True, **law)

@pm.hookimpl
def register_models():
    return [Trend{tag}, Regimes{tag}, Ranged{tag}]

@pm.hookimpl
def register_means():
    return [Smoothed{tag}]

@pm.hookimpl
def register_shocks():
    return [Scales{tag}]
"""
FIELDS = {
    "trend": [
        "omega = pm.param(gt=0, start=0.02, unit='variance')",
        "memory = pm.param(ge=0, le=0.999, start=0.97)",
        "gain = pm.param(ge=0, le=0.05, start=0.01)",
        "alpha = pm.param(ge=0, le=0.1, start=0.04)",
        "beta = pm.param(ge=0, le=0.9, start=0.7)",
        "theta = pm.param(ge=-1, le=1, start=0.3)",
        "slow = pm.state()",
        "fast = pm.state(start=0.0)",
        "delay = pm.option(1, ge=1)",
        "aside = pm.option(False)",
    ],
    "regimes": [
        "base = pm.param(gt=0, start=0.6, unit='variance')",
        "ratio = pm.param(gt=1, le=20, start=4)",
        "enter = pm.param(ge=0.01, le=0.5, start=0.05)",
        "stay = pm.param(ge=0.5, le=0.99, start=0.85)",
        "stormy = pm.state(start=0.2)",
        "level = pm.state()",
    ],
    "mean": [
        "reward = pm.param(ge=-0.5, le=0.5, start=0.03)",
        "echo = pm.param(ge=-0.3, le=0.3, start=0.1)",
        "drag = pm.param(ge=-0.3, le=0.3, start=-0.05)",
        "older = pm.state(start=0.0)",
        "error = pm.state(start=0.0)",
    ],
    "law": ["wider = pm.param(ge=1.5, le=9, start=4)", "share = pm.param(ge=0.02, le=0.4, start=0.1)"],
}


def source(tag, seed):
    shuffle = random.Random(f"{tag} {seed}").sample
    fields = {
        name: "\n".join(f"    {x}" for x in shuffle(lines, len(lines))) for name, lines in FIELDS.items()
    }
    return SOURCE.format(tag=tag, **fields)
