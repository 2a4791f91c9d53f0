"""GARCH driven by a realized measure, with an equation for that measure."""

import pymodels as pm


class RealizedGarch(pm.VolatilityModel):
    """Hansen, Huang and Shek (2012), with p lags of ln h and q of ln RV.

    ln h' = omega + beta ln h + gamma ln RV
    ln RV = xi + phi ln h + tau1 z + tau2 (z^2 - 1) + u
    """

    name = "realized-garch"
    p: int = pm.option(1, ge=0, le=100)
    q: int = pm.option(1, ge=1, le=100)
    omega: float = pm.param(start=lambda variance: 0.04 * pm.log(variance) + 0.15)
    beta: list[float] = pm.param(start=0.6, count="p")
    gamma: list[float] = pm.param(start=0.36, count="q")
    xi: float = pm.param(start=-0.5)
    phi: float = pm.param(start=1.0)
    tau1: float = pm.param(start=-0.1)
    tau2: float = pm.param(start=0.07)
    sigma: float = pm.param(gt=0, start=0.5)

    def p_recursion(self, h: float, z: float) -> float:
        expected = self.xi + self.phi * pm.log(h) + self.tau1 * z + self.tau2 * (z**2 - 1)
        rv = pm.observe("rv", mean=expected, sd=self.sigma, log=True)
        return pm.exp(
            self.omega + pm.LagPolynomial(self.beta)(pm.log(h)) + pm.LagPolynomial(self.gamma)(pm.log(rv))
        )

    def constraints(self) -> dict[str, bool]:
        return {"beta + phi gamma <= 1": sum(self.beta) + self.phi * sum(self.gamma) <= 1}


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [RealizedGarch]
