import pymodels as pm


class Hentschel(pm.VolatilityModel):
    """Hentschel's (1995) family, for s = sqrt(h). It nests GARCH, GJR, NGARCH, threshold GARCH and APARCH.

    s'^power = omega^(power / 2) + (alpha f^curve + beta) s^power
    f = |z - shift| - rotation (z - shift)
    """

    name = "hentschel"
    omega: float = pm.param(gt=0, start=0.005, unit="variance", log=True)
    alpha: float = pm.param(ge=0, start=0.07)
    beta: float = pm.param(ge=0, le=1, start=0.88)
    power: float = pm.param(ge=0.2, le=4, start=1.5)
    curve: float = pm.param(ge=0.2, le=4, start=1.5)
    shift: float = pm.param(start=0.3)
    rotation: float = pm.param(ge=-1, le=1, start=0.2)

    def p_recursion(self, h: float, z: float) -> float:
        # As in the paper, a hyperbola rounds the corner of |x|, so that the likelihood is smooth.
        x = z - self.shift
        news = (pm.sqrt(x**2 + 0.001**2) - self.rotation * x) ** self.curve
        half = self.power / 2
        return (self.omega**half + (self.alpha * news + self.beta) * h**half) ** (1 / half)
