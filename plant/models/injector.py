"""The half of PARSEX that is a computer: a fictitious reaction, paid out as steam."""

import math
from dataclasses import dataclass

ZERO_CELSIUS = 273.15


@dataclass(frozen=True)
class HeatInjector:
    """Runs A → B at the tank's temperature, and asks for the steam that carries its heat.

    dCA/dt = (F/V)(CA_in − CA) − r,   r = activity · k0 · exp(−(E/R)/T) · CA
    steam  = (−ΔH) r V / h_steam

    Of the tank it sees only the temperature and the feed flow, so the tank may be a real one.
    """

    k0: float  # 1/s
    E_R: float  # K
    heat: float  # −ΔH, kJ/mol
    V: float  # L
    h_steam: float  # kJ/g

    def coefficients(self, T: float, F_feed: float, activity: float) -> tuple[float, float]:
        """The rate constant and the dilution rate, both in 1/s."""
        k = activity * self.k0 * math.exp(-self.E_R / (T + ZERO_CELSIUS))
        return k, F_feed / 1000 / self.V

    def steam(self, r: float) -> float:
        """The flow, in g/s, that carries the heat of a reaction rate in kmol/(m³ s)."""
        return self.heat * r * self.V / self.h_steam

    def step(
        self, CA: float, CA_in: float, T: float, F_feed: float, activity: float, dt: float
    ) -> tuple[float, float]:
        """CA after ``dt``, and the steam flow that delivers the heat released meanwhile.

        With T held, the balance is linear in CA and is solved exactly, however fast the reaction.
        """
        k, dilution = self.coefficients(T, F_feed, activity)
        decay = k + dilution
        if decay * dt == 0:
            return CA, 0.0
        final = dilution * CA_in / decay
        gone = -math.expm1(-decay * dt)
        mean = final + (CA - final) * gone / (decay * dt)
        return CA + (final - CA) * gone, self.steam(k * mean)
