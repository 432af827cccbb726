"""The passivity-based law, with an extended Kalman filter in place of a concentration sensor.

Diaz-Salgado, Alvarez and Moreno, "PI-inventory control of continuous chemical reactors with non-
monotonic kinetics".
"""

from collections.abc import Mapping

from exotherm.config.schema import NonNegative, Positive
from exotherm.controller.law import Estimate, Sample
from exotherm.controller.laws.passive import CONCENTRATION, JACKET, Cascade

LONGEST_PREDICTION = 0.2  # of the model's shortest time constant
MOST_PREDICTIONS = 50


class EkfPassive(Cascade):
    """Eq. 10, on the estimates (ĉ, T̂) of a filter (eq. 9) that measures T.

    Eqs. 9c–9e are garbled in print, so the covariance P follows from the model's Jacobian F:
    dP/dt = F P + P Fᵀ + diag(q_c, q_T). Prediction and correction are taken in turn, which is
    stable at any gain. The filter is driven by the applied feed, so nothing winds up.
    """

    q_c: NonNegative
    q_T: NonNegative
    r_T: Positive
    c_start: NonNegative | None = None  # without it, the setpoint
    T_start: Positive | None = None  # without it, the measurement

    publishes = (CONCENTRATION, Estimate("T_hat", "K", "The filtered temperature"), JACKET)
    retained = ("c", "P")

    def start(self, sample: Sample) -> None:
        self.c = sample.setpoints["c"] if self.c_start is None else self.c_start
        self.T = self.T_start or sample.measurements["T"]
        self.P = [0.0, 0.0, 0.0]  # cc, cT, TT

    def take_over(self, sample: Sample) -> None:
        self.T = sample.measurements["T"]

    def step(self, sample: Sample) -> Mapping[str, float]:
        if sample.dt:
            left = sample.dt
            for _ in range(MOST_PREDICTIONS):
                if (left := left - self._predict(sample, left)) <= 0:
                    break
            self._correct(sample.measurements["T"], self.r_T / sample.dt)
        return self._passivate(sample, self.c, self.T)

    def estimates(self) -> Mapping[str, float]:
        return {"c_hat": self.c, "T_hat": self.T, "Tj_star": self.Tj_star}

    def _predict(self, sample: Sample, longest: float) -> float:
        r, y, c, T = self._reactor, sample.measurements, self.c, self.T
        dilution = sample.applied["q_in"] / self._volume(sample)
        rho, rho_c, rho_T = r.rate(c, T)
        F = (-rho_c - dilution, -rho_T, r.beta * rho_c, r.beta * rho_T - dilution - r.upsilon)
        dt = min(longest, LONGEST_PREDICTION / (abs(F[0]) + abs(F[3]) + 1e-9))
        self.c += dt * (dilution * (r.c_feed - c) - rho)
        self.T += dt * (r.beta * rho + dilution * (y["T_feed"] - T) - r.upsilon * (T - y["Tj"]))
        # P becomes Φ P Φᵀ + Q dt, with Φ = I + F dt = ((a, b), (d, e)).
        a, b, d, e = 1 + dt * F[0], dt * F[1], dt * F[2], 1 + dt * F[3]
        cc, cT, TT = self.P
        self.P = [
            a * a * cc + 2 * a * b * cT + b * b * TT + self.q_c * dt,
            a * d * cc + (a * e + b * d) * cT + b * e * TT,
            d * d * cc + 2 * d * e * cT + e * e * TT + self.q_T * dt,
        ]
        return dt

    def _correct(self, measured: float, variance: float) -> None:
        cc, cT, TT = self.P
        gain_c, gain_T, surprise = cT / (TT + variance), TT / (TT + variance), measured - self.T
        self.c = min(max(self.c + gain_c * surprise, 0.0), self._reactor.c_feed)
        self.T += gain_T * surprise
        self.P = [max(cc - gain_c * cT, 0.0), cT * (1 - gain_T), TT * (1 - gain_T)]
