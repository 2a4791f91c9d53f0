import math

import pymodels as pm


class Zhang(pm.VolatilityModel):
    """Zhang and Zhang (2020): GARCH whose beta under Q is beta - sqrt(2) alpha variance_price.

    A negative price of variance risk makes the variance more persistent under Q, and so raises the VIX.
    """

    name = "zhang-garch"
    departs_from_lrnvr = "the variance has a price of risk of its own"
    omega: float = pm.param(gt=0, start=0.02, unit="variance")
    alpha: float = pm.param(ge=0, start=0.08)
    beta: float = pm.param(ge=0, start=0.89)
    variance_price: float = pm.param(le=1, start=0.0)

    def p_recursion(self, h: float, z: float) -> float:
        return self.omega + (self.alpha * z**2 + self.beta) * h

    def q_recursion(self, h: float, z: float, risk_price: float) -> float:
        return self.p_recursion(h, z - risk_price) - math.sqrt(2) * self.alpha * self.variance_price * h
