"""A Poisson number a day of normal jumps in the log price."""

from collections.abc import Sequence

import pymodels as pm


class Merton(pm.MixtureModel):
    """Merton (1976): a constant daily variance, diffusion, and on average intensity jumps a day."""

    name = "merton"
    max_jumps: int = pm.option(10, ge=1, le=50)
    diffusion: float = pm.param(gt=0, start=0.5, unit="variance", log=True)
    intensity: float = pm.param(ge=0, start=(0.02, 0.3))
    jump_mean: float = pm.param(start=-0.3, unit="volatility")
    jump_sd: float = pm.param(ge=0, start=2, unit="volatility")

    def components(self) -> list[pm.Component]:
        return pm.jumps(self.diffusion, self.intensity, self.jump_mean, self.jump_sd, self.max_jumps)

    def constraints(self) -> dict[str, bool]:
        return {"intensity <= max_jumps / 5": self.intensity <= self.max_jumps / 5}


class Garji(pm.MixtureModel):
    """Maheu and McCurdy (2004): GARCH with jumps, intensity' = a + rho intensity + g (jumps - intensity)."""

    name = "garji"
    max_jumps: int = pm.option(10, ge=1, le=50)
    leverage: bool = pm.option(False)
    omega: float = pm.param(gt=0, start=0.01, unit="variance")
    alpha: float = pm.param(ge=0, start=0.05)
    gamma: float = pm.param(start=0.02, when="leverage")
    beta: float = pm.param(ge=0, start=0.91)
    jump_mean: float = pm.param(start=-0.6, unit="volatility")
    jump_sd: float = pm.param(ge=0, start=1.3, unit="volatility")
    a: float = pm.param(ge=0, start=0.01)
    rho: float = pm.param(ge=0, le=0.999, start=(0.6, 0.95))
    g: float = pm.param(ge=0, start=0.25)
    diffusion: float = pm.state()
    intensity: float = pm.state(start=lambda self, h: self.a / (1 - self.rho))

    def components(self) -> list[pm.Component]:
        return pm.jumps(self.diffusion, self.intensity, self.jump_mean, self.jump_sd, self.max_jumps)

    def update(self, e: float, posterior: Sequence[float]) -> None:
        jumps = sum(count * chance for count, chance in enumerate(posterior))
        self.diffusion = self.omega + (self.alpha + self.gamma * (e < 0)) * e**2 + self.beta * self.diffusion
        self.intensity = self.a + self.rho * self.intensity + self.g * (jumps - self.intensity)

    def constraints(self) -> dict[str, bool | list[bool]]:
        return {
            "alpha + gamma >= 0": [self.alpha + self.gamma >= 0] if self.leverage else [],
            "alpha + gamma/2 + beta <= 1": self.alpha + self.gamma / 2 + self.beta <= 1,
            "g <= rho": self.g <= self.rho,
            "a / (1 - rho) <= max_jumps / 5": self.a <= (1 - self.rho) * self.max_jumps / 5,
        }


@pm.hookimpl
def register_models() -> list[type[pm.VolatilityModel]]:
    return [Merton, Garji]
