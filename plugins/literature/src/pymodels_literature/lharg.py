import pymodels as pm

WEEK, MONTH = pm.LagPolynomial([0] + [1 / 4] * 4), pm.LagPolynomial([0] * 5 + [1 / 17] * 17)


class Lharg(pm.VolatilityModel):
    """Majewski, Bormetti and Corsi (2015): a HAR of realized variance, with Heston and Nandi's leverage.

    RV is gamma with the mean and the variance of the paper's noncentral gamma, of scale theta.
    """

    name, default_mean = "lharg", "heston-nandi"
    theta: float = pm.param(gt=0, start=0.1, unit="variance")
    delta: float = pm.param(ge=0, start=0.5)
    beta_d: float = pm.param(ge=0, start=0.3)
    beta_w: float = pm.param(ge=0, start=0.25)
    beta_m: float = pm.param(ge=0, start=0.1)
    alpha_d: float = pm.param(ge=0, start=0.03, unit="variance")
    alpha_w: float = pm.param(ge=0, start=0.02, unit="variance")
    alpha_m: float = pm.param(ge=0, start=0.01, unit="variance")
    gamma: float = pm.param(start=lambda variance: 1.8 / variance**0.5)

    def draw_variance(self, expected: float) -> float:
        moving = pm.maximum(expected - self.theta * self.delta, 0)
        return pm.observe("rv", mean=expected, sd=pm.sqrt(self.theta * (expected + moving)), law="gamma")

    def p_recursion(self, h: float, z: float) -> float:
        leverage = (self.alpha_d + self.alpha_w * WEEK + self.alpha_m * MONTH)((z - self.gamma * h**0.5) ** 2)
        har = (self.beta_d + self.beta_w * WEEK + self.beta_m * MONTH)(h)
        return self.theta * self.delta + har + leverage

    def constraints(self) -> dict[str, bool]:
        alpha, beta = self.alpha_d + self.alpha_w + self.alpha_m, self.beta_d + self.beta_w + self.beta_m
        return {"the betas + gamma^2 the alphas <= 1": beta + self.gamma**2 * alpha <= 1}
