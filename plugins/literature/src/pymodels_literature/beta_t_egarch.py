import pymodels as pm


class BetaTEgarch(pm.VolatilityModel):
    """Harvey and Chakravarty (2008): the log variance follows the score u of Student's t, which is bounded.

    ln h' = omega + phi (ln h - omega) + 2 kappa u + 2 leverage sign(-z) (u + 1)
    u = (nu + 1) z^2 / (nu - 2 + z^2) - 1
    """

    name = "beta-t-egarch"
    default_shocks = "t"
    omega: float = pm.param(unit="log-variance")
    phi: float = pm.param(gt=-1, lt=1, start=0.97)
    kappa: float = pm.param(start=0.04)
    leverage: float = pm.param(start=0.02)

    def p_recursion(self, h: float, z: float) -> float:
        nu = self.shocks.nu
        score = (nu + 1) * z**2 / (nu - 2 + z**2) - 1
        news = self.kappa * score + self.leverage * pm.where(z < 0, 1, -1) * (score + 1)
        return pm.exp(self.omega + self.phi * (pm.log(h) - self.omega) + 2 * news)
