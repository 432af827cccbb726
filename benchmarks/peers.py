"""The closed loop of ``bistable`` with ``pi``, as each peer would run it.

Each has the rig's equations, tuning and period, and none of its sensor, alarms or interlock. Each
function builds its loop and returns a `Runner`.
"""

import math
import warnings
from collections.abc import Callable, Sequence

import numpy as np

Runner = Callable[[int], Sequence[float]]
"""Runs this many scans, and gives the temperature at each."""

PERIOD = 0.005
START = {"c": 0.655, "T": 1.95}
SETPOINT, T_FEED = 2.0, 1.75
BIAS, LOW, HIGH = 1.75, 1.6, 1.9
KP, TI, TA = 16.8, 0.486, 0.069


def rates(
    c: float, T: float, Tc: float, exp: Callable[[float], float] = math.exp
) -> tuple[float, float]:
    r = c * exp(25 - 50 / T)
    return 1 - c - r, T_FEED - T - (T - Tc) + r


def rk4(c: float, T: float, Tc: float) -> tuple[float, float]:
    h = PERIOD
    c1, T1 = rates(c, T, Tc)
    c2, T2 = rates(c + h / 2 * c1, T + h / 2 * T1, Tc)
    c3, T3 = rates(c + h / 2 * c2, T + h / 2 * T2, Tc)
    c4, T4 = rates(c + h * c3, T + h * T3, Tc)
    return c + h / 6 * (c1 + 2 * c2 + 2 * c3 + c4), T + h / 6 * (T1 + 2 * T2 + 2 * T3 + T4)


def pi(integral: float, T: float) -> tuple[float, float]:
    """The next integral, and the output, with back-calculation."""
    push = KP * (SETPOINT - T)
    v = BIAS + push + integral
    u = min(max(v, LOW), HIGH)
    return integral + PERIOD * (push / TI + (u - v) / TA), u


def bare_loop() -> Runner:
    def run(scans: int) -> Sequence[float]:
        (c, T), integral, temperatures = START.values(), 0.0, []
        for _ in range(scans):
            temperatures.append(T)
            integral, Tc = pi(integral, T)
            c, T = rk4(c, T, Tc)
        return temperatures

    return run


def python_control() -> Runner:
    import control

    reactor = control.nlsys(
        lambda t, x, u, params: rk4(x[0], x[1], u[0]),
        lambda t, x, u, params: x[1],
        states=["c", "T"],
        inputs="Tc",
        outputs="T",
        dt=PERIOD,
    )
    law = control.nlsys(
        lambda t, x, u, params: pi(x[0], u[0])[0],
        lambda t, x, u, params: pi(x[0], u[0])[1],
        states=1,
        inputs="T",
        outputs="Tc",
        dt=PERIOD,
    )
    loop = control.interconnect([reactor, law], inplist=[], outlist=["T"])

    def run(scans: int) -> Sequence[float]:
        times = PERIOD * np.arange(scans)
        return control.input_output_response(loop, times, 0, [*START.values(), 0]).outputs.ravel()

    return run


def do_mpc_simulator() -> Runner:
    with warnings.catch_warnings(action="ignore"):  # about optional parts that are not installed
        import casadi
        import do_mpc

    model = do_mpc.model.Model("continuous")
    c, T = (model.set_variable("_x", name) for name in START)
    Tc = model.set_variable("_u", "Tc")
    for name, rate in zip(START, rates(c, T, Tc, casadi.exp), strict=True):
        model.set_rhs(name, rate)
    model.setup()
    simulator = do_mpc.simulator.Simulator(model)
    simulator.settings.t_step = PERIOD
    simulator.setup()

    def run(scans: int) -> Sequence[float]:
        simulator.reset_history()
        simulator.x0 = np.array([*START.values()])
        T, integral, temperatures = START["T"], 0.0, []
        for _ in range(scans):
            temperatures.append(T)
            integral, Tc = pi(integral, T)
            T = simulator.make_step(np.array([[Tc]]))[1, 0]
        return temperatures

    return run
