"""The half of PARSEX that is real equipment: a tank of water, a cooler and a steam valve."""

from exotherm.config.schema import NonNegative, Positive
from exotherm.plant.model import Model, Vector


class ThermalRig(Model):
    """Water heated by steam and cooled through a heat exchanger. It knows no chemistry.

    Cr dT/dt        = F cp (T_feed − T) + h_steam F_steam − UA (T − Tj)
    Cj dTj/dt       = UA (T − Tj) + F_cw cp (T_cw − Tj)
    lag dF_steam/dt = steam_demand − F_steam
    """

    states = ("T", "Tj", "F_steam")
    inputs = ("steam_demand", "F_cw", "T_feed", "F_feed", "T_cw")

    Cr: Positive  # kJ/K
    Cj: Positive  # kJ/K
    UA: NonNegative  # kW/K
    cp: Positive  # kJ/(kg K)
    h_steam: Positive  # kJ/g
    steam_lag: Positive  # s

    def rates(self, x: Vector, u: Vector) -> Vector:
        T, Tj, F_steam = x
        steam_demand, F_cw, T_feed, F_feed, T_cw = u
        cp = self.cp / 1000  # flows are in g/s
        exchanged = self.UA * (T - Tj)
        return (
            (F_feed * cp * (T_feed - T) + self.h_steam * F_steam - exchanged) / self.Cr,
            (exchanged + F_cw * cp * (T_cw - Tj)) / self.Cj,
            (steam_demand - F_steam) / self.steam_lag,
        )
