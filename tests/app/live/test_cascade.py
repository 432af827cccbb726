"""A cascade over OPC UA: its tags, a warm restart and a standby."""

import numpy as np
import pytest

from exotherm.study import simulate
from exotherm.tags.errors import Refused
from exotherm.testing.server import wait_until
from support import ROOT, cli

BATCH = ROOT / "tests" / "controller" / "laws" / "batch.toml"
PATIENT = {"plant.watchdog_ms": 60_000, "controller.timeout_ms": 60_000}
T, TJ = "Controller.Loops.T.", "Controller.Loops.Tj."


def test_lock_step_equals_the_offline_run_through_a_ramp_and_two_swaps(exotherm):
    events = [{"at": 1, "setpoints": {"T": 50}, "over": 8}]
    events += [{"at": 4, "law": "pi"}, {"at": 6, "law": "cascade"}]
    options = {"scenario": "s", "overrides": {"scenarios.s": {"duration": 10, "events": events}}}
    bench = exotherm.start(BATCH, seed=3, **options)
    bench.advance(10)
    live, offline = bench.run(), simulate(BATCH, seed=3, **options)
    assert list(live.columns) == list(offline.columns)
    for name, column in offline.columns.items():
        np.testing.assert_array_equal(live[name], column, err_msg=name)
    for row in (40, 60):
        assert live["law"][row] != live["law"][row - 1]
        assert live["steam"][row] == live["steam"][row - 1] > 0


def test_a_write_that_would_have_no_effect_is_refused_with_the_remedy(exotherm):
    bench = exotherm.start(BATCH)
    controller = bench.controller
    for path, value, reason in (
        ("Controller.Setpoints.Tj", 50.0, "put the loop on Tj in auto"),
        ("Controller.Setpoints.T", 95.0, "15 to 90"),
        (TJ + "Output", 10.0, "only while it is in manual"),
        (T + "Mode", "cascade", "there is no mode"),
    ):
        with pytest.raises(Refused, match=reason):
            controller.write(path, value)
    assert cli("set", "Tj.Mode", "manual", "--controller", controller.url).exit_code == 0
    assert "auto, Tj in manual" in cli("status", "--controller", controller.url).stdout
    controller.write("Controller.Outputs.water", 25.0)
    assert controller.read(TJ + "Output") == -25
    bench.swap("pi")
    assert controller.quality(TJ + "Mode").startswith("Bad")
    with pytest.raises(Refused, match="pi has no loop on Tj"):
        controller.write(TJ + "Mode", "auto")


def test_a_standby_takes_over_the_modes_a_manual_output_and_a_ramp(exotherm):
    overrides = PATIENT | {"controller.ramps.T": 0.01}
    bench = exotherm.start(BATCH, lockstep=False, speed=120, overrides=overrides)
    standby = exotherm.controller(BATCH, plant=bench.plant.url, overrides=overrides)
    wait_until(lambda: standby.read("Controller.Status") == "standby")
    bench.set("T", 80)
    bench.set("T.Mode", "manual")
    bench.set("T.Output", 47)
    wait_until(lambda: standby.read(TJ + "WorkingSetpoint") == 47)
    reached = bench.read(T + "WorkingSetpoint")
    assert bench.controller.stop() == 0
    wait_until(lambda: standby.read(TJ + "Status") == "running")
    assert [standby.read(tag) for tag in (T + "Mode", TJ + "Mode")] == ["manual", "cascade"]
    assert standby.read(TJ + "WorkingSetpoint") == 47
    assert reached < standby.read(T + "WorkingSetpoint") < 50
