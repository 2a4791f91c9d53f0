import pymodels as pm


class Heavy(pm.VolatilityModel):
    """Shephard and Sheppard (2010): realized variance drives both the return's variance and its own mean.

    h' = omega + alpha RV + beta h
    mu' = omega_rv + alpha_rv RV + beta_rv mu,  RV ~ gamma with mean mu and shape k

    Its reported persistence is beta, that of h alone. Forecasts also fade by alpha_rv + beta_rv.
    """

    name = "heavy"
    omega: float = pm.param(ge=0, start=0.03, unit="variance")
    alpha: float = pm.param(gt=0, start=0.4)
    beta: float = pm.param(ge=0, lt=1, start=0.65)
    omega_rv: float = pm.param(gt=0, start=0.04, unit="variance")
    alpha_rv: float = pm.param(ge=0, start=0.4)
    beta_rv: float = pm.param(ge=0, start=0.55)
    k: float = pm.param(ge=0.5, start=3, log=True)
    mu: float = pm.state(start=lambda self, h: self.omega_rv / (1 - self.alpha_rv - self.beta_rv))

    def p_recursion(self, h: float, z: float) -> float:
        rv = pm.observe("rv", mean=self.mu, sd=self.mu / pm.sqrt(self.k), law="gamma")
        self.mu = self.omega_rv + self.alpha_rv * rv + self.beta_rv * self.mu
        return self.omega + self.alpha * rv + self.beta * h

    def constraints(self) -> dict[str, bool]:
        return {"alpha_rv + beta_rv < 1": self.alpha_rv + self.beta_rv < 1}
