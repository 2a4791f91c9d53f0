import math

import pymodels as pm


class Hansen(pm.ShockLaw):
    """Hansen's (1994) autoregressive conditional density: a skewed t whose tails and skew follow the shock.

    nu' and skew' are logistic functions, between their bounds, of quadratics in z.
    """

    name = "hansen"
    nu0: float = pm.param(start=-1.2)
    nu1: float = pm.param(start=-0.2)
    nu2: float = pm.param(start=0.05)
    skew0: float = pm.param(start=-0.2)
    skew1: float = pm.param(start=0.15)
    skew2: float = pm.param()
    nu: float = pm.state(start=8.0, ge=2.1, le=30)
    skew: float = pm.state(start=0.0, ge=-0.9, le=0.9)

    def update(self, h: float, z: float) -> None:
        self.nu = 2.1 + 27.9 / (1 + pm.exp(-self.nu0 - self.nu1 * z - self.nu2 * z**2))
        self.skew = -0.9 + 1.8 / (1 + pm.exp(-self.skew0 - self.skew1 * z - self.skew2 * z**2))

    def log_density(self, z: float) -> float:
        nu, skew = self.nu, self.skew
        log_c = pm.lgamma((nu + 1) / 2) - pm.lgamma(nu / 2) - pm.log(math.pi * (nu - 2)) / 2
        a = 4 * skew * pm.exp(log_c) * (nu - 2) / (nu - 1)
        b = pm.sqrt(1 + 3 * skew**2 - a**2)
        x = (b * z + a) / pm.where(b * z + a < 0, 1 - skew, 1 + skew)
        return pm.log(b) + log_c - (nu + 1) / 2 * pm.log(1 + x**2 / (nu - 2))
