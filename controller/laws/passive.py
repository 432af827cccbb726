"""Passivity-based control of a reactor with non-monotonic kinetics, from its true state.

Diaz-Salgado, Alvarez and Moreno, "PI-inventory control of continuous chemical reactors with non-
monotonic kinetics".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from exotherm.config.errors import RigError, require
from exotherm.config.schema import Positive, Rig
from exotherm.controller.estimation.process import beliefs
from exotherm.controller.law import Estimate, Law, Sample

# The equations divide by these three gaps, which only a reactor far out of control can close.
LEAST_VOLUME, LEAST_CONVERSION, LEAST_COOLING = 0.01, 0.01, 1.0

SENSORS: Sequence[str] = ("T", "Tj", "V", "T_feed", "Tj_feed")


@dataclass(frozen=True)
class Reactor:
    """The reactor of eq. 1, as a law believes it to be."""

    k: float
    gamma: float
    sigma: float
    beta: float
    upsilon: float
    alpha_j: float
    alpha_q: float
    c_feed: float

    def rate(self, c: float, T: float) -> tuple[float, float, float]:
        """ρ = k c exp(−γ/T)/(1 + σ c)² (eq. 27), with its derivatives by c and by T."""
        c = max(c, 0.0)
        arrhenius, inhibition = self.k * math.exp(-self.gamma / T), 1 + self.sigma * c
        rho = arrhenius * c / inhibition**2
        return rho, arrhenius * (1 - self.sigma * c) / inhibition**3, rho * self.gamma / T**2


class Cascade(Law):
    """What the paper's three laws share: their tags, four speeds and the reactor."""

    k_c: Positive
    k_T: Positive
    k_j: Positive
    k_V: Positive
    parameters: dict[str, float] = field(default_factory=dict)

    reads = SENSORS
    drives = ("q_in", "q_out", "q_j")

    def prepare(self, rig: Rig) -> None:
        names = [each.name for each in fields(Reactor)]
        for name in self.parameters:
            require(f"parameters.{name}", "parameter", name, names)
        known = {name: signal.initial for name, signal in rig.plant.signals.items()}
        known |= beliefs(rig, self.parameters)
        setpoints = rig.controller.setpoints if rig.controller else {}
        missing = [name for name in (*names, *self.drives, "Tj", "Tj_feed") if name not in known]
        missing += [f"setpoint for {tag}" for tag in ("c", "T", "V") if tag not in setpoints]
        if missing:
            problem = "this law is for a reactor like the inhibited rig's"
            raise RigError("kind", f"{problem}, and there is no {missing[0]}.")
        self._reactor = r = Reactor(*(known[name] for name in names))
        if min(r.beta, r.upsilon, r.alpha_j, r.alpha_q) <= 0:
            raise RigError("parameters", "beta, upsilon, alpha_j and alpha_q must be above 0.")
        self._known = known
        self._limit = {tag: rig.plant.actuators[tag].clip for tag in self.drives}

    def _feed(self, sample: Sample, c: float, rho: float) -> float:
        """q_in = V (ρ − k_c (c − c̄))/(c_feed − c), within its limits (eqs. 6a, 24a)."""
        pull = rho - self.k_c * (c - sample.setpoints["c"])
        conversion = max(self._reactor.c_feed - c, LEAST_CONVERSION)
        return self._limit["q_in"](self._volume(sample) * pull / conversion)

    def _volume(self, sample: Sample) -> float:
        return max(sample.measurements["V"], LEAST_VOLUME)

    def _passivate(self, sample: Sample, c: float, T_kinetic: float) -> dict[str, float]:
        """Eqs. 6 and 8, which make each of the four errors decay at its own speed."""
        r, y, V = self._reactor, sample.measurements, self._volume(sample)
        T, Tj, warmth = y["T"], y["Tj"], y["T_feed"] - y["T"]
        rho, rho_c, rho_T = r.rate(c, T_kinetic)
        q_in = self._feed(sample, c, rho)
        q_out = self._limit["q_out"](q_in + self.k_V * (V - sample.setpoints["V"]))
        gained = r.beta * rho + q_in / V * warmth  # dT/dt, but for the jacket
        self.Tj_star = T - (self.k_T * (T - sample.setpoints["T"]) + gained) / r.upsilon
        # The inner loop must follow that as it moves, so it needs its derivative.
        dc, dT = q_in / V * (r.c_feed - c) - rho, gained - r.upsilon * (T - Tj)
        d_fed = -q_in * (dT * V + (q_in - q_out) * warmth) / V**2
        d_gained = r.beta * (rho_c * dc + rho_T * dT) + d_fed
        dTj_star = dT - (self.k_T * dT + d_gained) / r.upsilon
        cooling = r.alpha_j * r.upsilon * (T - Tj) + self.k_j * (Tj - self.Tj_star) - dTj_star
        q_j = cooling / (r.alpha_q * max(Tj - y["Tj_feed"], LEAST_COOLING))
        return {"q_in": q_in, "q_out": q_out, "q_j": q_j}


JACKET = Estimate("Tj_star", "K", "The jacket temperature that the outer loop asks for")
CONCENTRATION = Estimate("c_hat", "mol/L", "The inferred concentration")


class StateFeedback(Cascade):
    """Eqs. 6 and 8 with the true concentration: the ideal that the other two try to recover.

    It has no state, so nothing can wind up.
    """

    reads = (*SENSORS, "c")
    publishes = (JACKET,)

    def step(self, sample: Sample) -> Mapping[str, float]:
        return self._passivate(sample, sample.measurements["c"], sample.measurements["T"])

    def estimates(self) -> Mapping[str, float]:
        return {"Tj_star": self.Tj_star}
