"""Offline scans a second on ``bistable`` with ``pi``, beside the loops of `benchmarks.peers`.

Exotherm's time is the whole of `simulate`, from reading the rig file to the finished run, with the
sensor's delay and noise. A peer's leaves out building its loop. All take turns in this process, and
are timed by its CPU clock.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks import peers
from benchmarks.figures import Figure, Target
from exotherm.study import Run, simulate


def our_loop(scans: int, **options: Any) -> Run:
    duration = (scans - 1) * peers.PERIOD
    return simulate("bistable", law="pi", scenario="paper", duration=duration, **options)


def rate(run: peers.Runner, scans: int) -> float:
    began_s = time.process_time()
    made = len(run(scans))
    return made / (time.process_time() - began_s)


def check_same_loop(name: str, temperatures: Sequence[float]) -> None:
    """The integrators of the two laws differ by a term of the order of the period."""
    ideal = {"noise": False, "overrides": {"plant.measurements.T.delay": 0}}
    gap = np.abs(our_loop(len(temperatures), **ideal)["T.true"] - temperatures).max()
    if not gap < 1e-3:
        raise RuntimeError(f"{name} does not run the same loop: T differs by {gap:.3g}")


def worst_error(run: Run) -> float:
    """How far the states stray from a far finer solver's, over each stretch of a time unit.

    The reactor is unstable, so a longer replay of the same outputs would drift from any solver.
    """
    states, worst = np.column_stack([run["c.true"], run["T.true"]]), 0.0
    for scan, Tc in enumerate(run["Tc"][:-1]):
        if scan % round(1 / peers.PERIOD) == 0:
            x = states[scan]
        x = solve_ivp(
            lambda _, x, Tc: peers.rates(*x, Tc),
            (0, peers.PERIOD),
            x,
            "DOP853",
            args=(Tc,),
            rtol=1e-13,
            atol=1e-13,
        ).y[:, -1]
        worst = max(worst, np.abs(states[scan + 1] / x - 1).max())
    return float(worst)


async def offline(quick: bool) -> list[Figure]:
    """Offline scans a second, beside python-control, do-mpc and a bare loop"""
    rounds, scans = (3, 4000) if quick else (9, 12_000)
    # Each runs for about as long as Exotherm does.
    others = {
        "python-control": (peers.python_control(), scans // 5, Target("≥", 10)),
        "do-mpc": (peers.do_mpc_simulator(), scans // 20, None),
        "a bare RK4 loop": (peers.bare_loop(), scans * 5, None),
    }
    for name, (run, _, _) in others.items():
        check_same_loop(name, run(500))
    measured, beside = [], {name: list[float]() for name in others}
    for _ in range(rounds):
        measured.append(rate(lambda count: our_loop(count)["T"], scans))
        for name, (run, count, _) in others.items():
            beside[name].append(rate(run, count))
    error = worst_error(our_loop(scans // 4))
    return [
        *(
            Figure(f"Scans, beside {name}", "/s", measured, beside[name], target)
            for name, (_, _, target) in others.items()
        ),
        Figure("Largest relative error of a state", "", [error], target=Target("≤", 1e-8)),
    ]
