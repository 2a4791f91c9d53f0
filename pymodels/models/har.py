"""The heterogeneous autoregression of log realized variance."""

import pymodels as pm

WEEK = pm.LagPolynomial([1 / 5] * 5)
MONTH = pm.LagPolynomial([1 / 22] * 22)


class Har(pm.VolatilityModel):
    """Corsi (2009): ln RV' = omega + beta_d ln RV + beta_w (its 5-day mean) + beta_m (22-day mean) + u.

    With leverage, the gammas multiply the negative parts of the mean shock over the same three spans.
    Returns in place of shocks, as in Corsi and Reno (2012), make the simulated variance explode.
    """

    name = "har"
    default_mean = "risk-neutral"
    leverage: bool = pm.option(False)
    omega: float = pm.param(start=lambda variance: 0.05 * pm.log(variance))
    beta_d: float = pm.param(start=0.35)
    beta_w: float = pm.param(start=0.35)
    beta_m: float = pm.param(start=0.25)
    gamma_d: float = pm.param(when="leverage")
    gamma_w: float = pm.param(when="leverage")
    gamma_m: float = pm.param(when="leverage")
    sigma: float = pm.param(gt=0, start=0.55)

    def draw_variance(self, expected: float) -> float:
        return pm.observe("rv", mean=pm.log(expected) - self.sigma**2 / 2, sd=self.sigma, log=True)

    def p_recursion(self, h: float, z: float) -> float:
        forecast = self.omega + (self.beta_d + self.beta_w * WEEK + self.beta_m * MONTH)(pm.log(h))
        if self.leverage:
            forecast += self.gamma_d * pm.minimum(z, 0)
            forecast += self.gamma_w * pm.minimum(WEEK(z, start=0), 0)
            forecast += self.gamma_m * pm.minimum(MONTH(z, start=0), 0)
        return pm.exp(forecast + self.sigma**2 / 2)

    def constraints(self) -> dict[str, bool]:
        return {"beta_d + beta_w + beta_m <= 1": self.beta_d + self.beta_w + self.beta_m <= 1}


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Har]
