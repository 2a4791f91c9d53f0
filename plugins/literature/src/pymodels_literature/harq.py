import pymodels as pm

WEEK, MONTH = pm.LagPolynomial([1 / 5] * 5), pm.LagPolynomial([1 / 22] * 22)


class Harq(pm.VolatilityModel):
    """Bollerslev, Patton and Quaedvlieg (2016): a HAR that trusts a day less when its quarticity RQ is high.

    RV' ~ gamma with shape k and mean omega + max(beta_d + beta_q sqrt(RQ), 0) RV + beta_w RV_w + beta_m RV_m
    ln RQ ~ normal(2 ln RV + xi, sigma). With `quarticity=False`, RV^2 stands in for the column rq.
    """

    name, default_mean = "harq", "risk-neutral"
    quarticity: bool = pm.option(True)
    omega: float = pm.param(gt=0, start=0.06, unit="variance")
    beta_d: float = pm.param(ge=0, start=0.5)
    beta_q: float = pm.param(le=0, start=lambda variance: -0.02 / variance)
    beta_w: float = pm.param(ge=0, start=0.3)
    beta_m: float = pm.param(ge=0, start=0.15)
    k: float = pm.param(ge=0.5, start=3, log=True)
    xi: float = pm.param(start=0.4, when="quarticity")
    sigma: float = pm.param(gt=0, start=0.4, when="quarticity")

    def draw_variance(self, expected: float) -> float:
        return pm.observe("rv", mean=expected, sd=expected / pm.sqrt(self.k), law="gamma")

    def p_recursion(self, h: float, z: float) -> float:
        rq = h**2
        if self.quarticity:
            rq = pm.observe("rq", mean=2 * pm.log(h) + self.xi, sd=self.sigma, log=True)
        today = pm.maximum(self.beta_d + self.beta_q * pm.sqrt(rq), 0) * h
        return self.omega + today + (self.beta_w * WEEK + self.beta_m * MONTH)(h)

    def constraints(self) -> dict[str, bool]:
        return {"beta_w + beta_m < 1": self.beta_w + self.beta_m < 1}
