import math
from collections.abc import Sequence

from exotherm.plant import Model


class Tank(Model):
    states = ("c", "T")
    inputs = ("Tc", "T_feed")

    k0: float
    E: float

    def rates(self, x: Sequence[float], u: Sequence[float]) -> Sequence[float]:
        c, T = x
        Tc, T_feed = u
        r = self.k0 * math.exp(-self.E / T) * c
        return 1 - c - r, T_feed - T + 209.2 * r + 2.092 * (Tc - T)
