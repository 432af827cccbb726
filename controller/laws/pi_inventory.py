"""Linear PI loops, whose integrators tell the reaction rate to a concentration loop.

Diaz-Salgado, Alvarez and Moreno, "PI-inventory control of continuous chemical reactors with non-
monotonic kinetics".
"""

from collections.abc import Mapping

from exotherm.config.schema import NonNegative, Positive, Rig
from exotherm.controller.law import Estimate, Sample
from exotherm.controller.laws.modelled import share
from exotherm.controller.laws.passive import CONCENTRATION, JACKET, LEAST_COOLING, Cascade


class PiInventory(Cascade):
    """Each of T, Tj and V is taken as dy/dt = a u + b (eq. 11), with a load b that is observed:

        db̂/dt = ω (dy/dt − a u − b̂)                                                    (eq. 17)
        u = (dȳ/dt − k (y − ȳ) − b̂)/a                                                  (eq. 18)

    which is a PI loop. The heat balances turn b̂_T and b̂_j into a reaction rate r̂ (eq. 24b), and
    that drives the feed (eq. 24a) and a Kalman filter of one state (eqs. 24c, 24d):

        dĉ/dt = (q_in/V)(c_feed − ĉ) − r̂ + s ρ_c (r̂ − ρ),   ds/dt = ν − 2 s q_in/V − ρ_c² s²

    The observers are driven by the measured Tj and the applied flows: that is the anti-windup.
    """

    omega_T: Positive
    omega_j: Positive
    omega_V: Positive
    nu: NonNegative
    c_start: NonNegative | None = None  # without it, the setpoint

    publishes = (
        CONCENTRATION,
        Estimate("r_hat", "mol/(L min)", "The inferred reaction rate"),
        JACKET,
        Estimate("b_T", "K/min", "The load on the reactor's temperature"),
        Estimate("b_j", "K/min", "The load on the jacket's temperature"),
        Estimate("b_V", "L/min", "The load on the volume"),
    )
    retained = ("b", "c", "s")

    def prepare(self, rig: Rig) -> None:
        super().prepare(rig)
        cooling = max(self._known["Tj"] - self._known["Tj_feed"], LEAST_COOLING)
        self._a = (self._reactor.upsilon, -self._reactor.alpha_q * cooling, -1.0)

    def start(self, sample: Sample) -> None:
        self.b = [0.0, 0.0, 0.0]  # T, Tj, V
        self.c = sample.setpoints["c"] if self.c_start is None else self.c_start
        self.s = 0.0
        self._before = (0.0, 0.0, 0.0)  # unused until a step has set it

    def take_over(self, sample: Sample) -> None:
        if not any(self.b):  # nothing is known yet, so take the reactor to be at rest
            u = (sample.measurements["Tj"], sample.applied["q_j"], sample.applied["q_out"])
            self.b = [-a * value for a, value in zip(self._a, u, strict=True)]

    def step(self, sample: Sample) -> Mapping[str, float]:
        y, setpoints, (a_T, a_j, a_V) = sample.measurements, sample.setpoints, self._a
        T, Tj, V = now = y["T"], y["Tj"], y["V"]
        if sample.dt:
            u = ((Tj + self._before[1]) / 2, sample.applied["q_j"], sample.applied["q_out"])
            for loop, omega in enumerate((self.omega_T, self.omega_j, self.omega_V)):
                seen = (now[loop] - self._before[loop]) / sample.dt - self._a[loop] * u[loop]
                self.b[loop] += share(omega, sample.dt) * (seen - self.b[loop])
        self._before = now
        self._infer(sample)
        b_T, b_j, b_V = self.b
        self.Tj_star = (-self.k_T * (T - setpoints["T"]) - b_T) / a_T
        dTj_star = -self.k_T * (Tj + b_T / a_T)
        return {
            "q_in": self._feed(sample, self.c, self.r),
            "q_out": (-self.k_V * (V - setpoints["V"]) - b_V) / a_V,
            "q_j": (dTj_star - self.k_j * (Tj - self.Tj_star) - b_j) / a_j,
        }

    def estimates(self) -> Mapping[str, float]:
        values = (self.c, self.r, self.Tj_star, *self.b)
        return {each.name: value for each, value in zip(self.publishes, values, strict=True)}

    def _infer(self, sample: Sample) -> None:
        """The rate from the two heat balances (eq. 24b), then the concentration from the rate."""
        r, y, dt, (a_T, a_j, _) = self._reactor, sample.measurements, sample.dt, self._a
        q_j, dilution = sample.applied["q_j"], sample.applied["q_in"] / self._volume(sample)
        exchanged = (self.b[1] + a_j * q_j - r.alpha_q * q_j * (y["Tj_feed"] - y["Tj"])) / r.alpha_j
        warming, fed = self.b[0] + a_T * y["Tj"], dilution * (y["T_feed"] - y["T"])
        self.r = (warming - fed + exchanged) / r.beta
        # Both steps are implicit in their decay, which can be far faster than the scan.
        rho, rho_c, _ = r.rate(self.c, y["T"])
        dc = dilution * (r.c_feed - self.c) - self.r + self.s * rho_c * (self.r - rho)
        self.c += dt * dc / (1 + dt * (dilution + self.s * rho_c**2))
        self.c = min(max(self.c, 0.0), r.c_feed)
        self.s = (self.s + dt * self.nu) / (1 + dt * (2 * dilution + rho_c**2 * self.s))
