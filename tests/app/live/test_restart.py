"""A write to Plant.Scenario restarts the plant, and the controller with it."""

import pytest

from exotherm.study import simulate
from exotherm.tags.errors import Refused
from exotherm.testing.server import wait_until
from support import cli

DRILL = {
    "duration": 200,
    "initial": {"T": 57},
    "set": {"controller.setpoints.T": 59, "plant.parameters.UA": 0.7},
    "events": [{"at": 20, "setpoints": {"Tj": 46}, "disturbances": {"activity": 0.5}}],
    "expect": [{"tag": "T", "between": [50, 70]}],
}
MET = ["met: T between 50 and 70"]
OVERRIDES = {
    "scenarios.drill": DRILL,
    "scenarios.narrow": {"duration": 9, "set": {"plant.actuators.F_cw.range": [50, 110]}},
    "scenarios.jumpy": {"duration": 9, "set": {"controller.alarms.T.high": 60}},
    "plant.watchdog_ms": 60_000,
    "controller.timeout_ms": 60_000,
}


def test_a_scenario_that_is_started_live_is_the_offline_run_whatever_went_before(exotherm):
    plant = exotherm.plant("parsex", lockstep=True, until=40, overrides=OVERRIDES)
    controller = exotherm.controller("parsex", plant=plant.url, overrides=OVERRIDES)
    wait_until(lambda: controller.read("Controller.Scan.Time") == 40)
    assert controller.quality("Controller.Metrics.T.IAE").startswith("Bad")
    offline = simulate("parsex", scenario="drill", overrides=OVERRIDES).metrics

    warned = cli("set", "T", "80", "--controller", controller.url)
    assert "warning: 80 °C is at or beyond the high trip, 75 °C" in warned.stderr
    assert (warned.exit_code, controller.read("Controller.Setpoints.T")) == (0, 80)
    for _ in range(2):
        controller.write("Controller.Law", "pi")
        controller.write("Controller.Mode", "manual")
        plant.write("Plant.Scenario", "drill")
        wait_until(lambda: controller.read("Controller.Law") == "lyapunov")
        wait_until(lambda: controller.read("Controller.Expectations") == MET)
        iae, effort = (controller.read(f"Controller.Metrics.{m}") for m in ("T.IAE", "F_cw.Effort"))
        assert iae == pytest.approx(offline.setpoints["T"].iae, rel=1e-12)
        assert effort == pytest.approx(offline.actuators["F_cw"].effort, rel=1e-12)

    for scenario, changed in (("narrow", "Plant.Actuators.F_cw"), ("jumpy", "controller.alarms")):
        with pytest.raises(Refused, match=f"{changed} differently; .* --scenario {scenario}"):
            plant.write("Plant.Scenario", scenario)
    assert (plant.read("Plant.Scenario"), plant.read("Plant.Clock.Time")) == ("drill", 200)

    controller.write("Controller.Setpoints.Tj", 45.0)
    controller.stop()
    controller = exotherm.controller("parsex", plant=plant.url, overrides=OVERRIDES)
    wait_until(lambda: controller.read("Controller.Status") == "running")
    assert controller.read("Controller.Scenario") == "drill"
    assert [controller.read(f"Controller.Setpoints.{tag}") for tag in ("T", "Tj")] == [59, 45]
    assert controller.quality("Controller.Metrics.T.IAE").startswith("Bad")  # it missed the start

    plant.write("Plant.Scenario", "none")
    wait_until(lambda: controller.read("Controller.Scenario") == "none")
    wait_until(lambda: plant.read("Plant.Clock.Time") == 40)
    assert controller.read("Controller.Setpoints.T") == 58
