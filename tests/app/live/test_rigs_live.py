"""Every shipped rig, as two processes on the wall clock."""

import numpy as np
import pytest

from exotherm.config.loader import load_rig
from exotherm.study import simulate

PATIENT = {"plant.watchdog_ms": 60000, "controller.timeout_ms": 60000}
# A small load. Without control, it takes each unstable rig out of its tolerance within the test.
NUDGES = {
    "parsex": ("T_feed", 23.3),
    "bistable": ("T_feed", 1.76),
    "inhibited": ("T_feed", 371),
    "dilute": ("T_in", 298.6),
    "series": ("T_feed", 336.1),
}


@pytest.mark.parametrize("rig", NUDGES)
def test_it_holds_its_operating_point_in_real_time(exotherm, rig):
    spec = load_rig(rig).controller
    bench = exotherm.start(rig, lockstep=False, overrides=PATIENT)
    assert 0.025 <= spec.period * bench.rig.seconds / bench.rig.plant.speed <= 0.05
    bench.set(*NUDGES[rig])
    bench.advance(120 * spec.period)
    run = bench.run()
    assert bench.read("Controller.Status") == "running"
    assert set(run["law"]) == {spec.law}
    assert any(usage.effort for usage in run.metrics.actuators.values())
    for tag, setpoint in spec.setpoints.items():
        assert np.abs(run[f"{tag}.true"][-20:] - setpoint).max() < spec.tolerances[tag]
    if rig in ("bistable", "inhibited", "dilute"):
        events = [{"at": 0, "disturbances": dict([NUDGES[rig]])}]
        alone = {"scenarios.s": {"duration": 120 * spec.period, "events": events}}
        T = simulate(rig, law="none", scenario="s", overrides=alone)["T.true"][-1]
        assert abs(T - spec.setpoints["T"]) > spec.tolerances["T"]
