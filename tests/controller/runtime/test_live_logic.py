"""Trips and sequences over OPC UA: in lock-step, and through a standby's takeover in real time."""

import pytest

from benchmarks.mock_plc import PlcServer
from exotherm.study import simulate
from exotherm.tags.errors import Refused
from exotherm.testing.server import wait_until
from support import ROOT

MIXER = ROOT / "tests" / "mixer.toml"


def test_lock_step_equals_the_offline_run_through_ramps_steps_and_both_kinds_of_trip(exotherm):
    overrides = {
        "scenarios.test.events": [
            {"at": 0.5, "sequence": "fill"},
            {"at": 1, "over": 6, "disturbances": {"leak": 1}, "actuators": {"feed": 2}},
        ],
        "plant.trips.full": {"when": "V > 30.05", "outputs": {"heat": 10}},
        "controller.trips.cool": {"when": "T < 15", "outputs": {"stir": 0}},
    }
    offline = simulate(MIXER, scenario="test", overrides=overrides, duration=20)
    bench = exotherm.start(MIXER, scenario="test", overrides=overrides)
    bench.advance(20)
    live = bench.run()
    assert set(offline.alarms) == {"Trip_full", "Trip_cool", "SequenceHeld"}
    for column in ("T", "V", "heat", "feed", "stir", "T.setpoint"):
        assert live[column] == pytest.approx(offline[column], abs=1e-9), column


def test_a_standby_takes_over_a_step_and_then_a_latched_trip(exotherm):
    overrides = {
        "plant.speed": 60,
        "plant.watchdog_ms": 60_000,
        "controller.timeout_ms": 60_000,
        "controller.sequences.pour.steps.0.wait": 1000,
        "controller.trips.low": {"when": "V < -1", "outputs": {"stir": 3}},
    }
    plant = exotherm.plant(MIXER, overrides=overrides)

    def controller(status):
        own = exotherm.folder / f"data-{next(numbers)}"
        made = exotherm.controller(MIXER, plant=plant.url, data=own, overrides=overrides)
        wait_until(lambda: made.read("Controller.Status") == status)
        return made

    numbers = iter(range(3))
    first, second = controller("running"), controller("standby")
    first.write("Controller.Outputs.stir", 4.0)
    first.write("Controller.Sequence.Name", "pour")
    wait_until(lambda: second.read("Controller.Sequence.StepTime") > 0.5)
    first.process.kill()
    third = controller("standby")
    plant.write("Plant.Clock.Paused", True)
    now = plant.read("Plant.Clock.Time")
    wait_until(lambda: second.read("Controller.Scan.Time") == now)
    assert plant.read("Plant.Actuators.stir") == 4
    # The feed reaches the plant a moment after the scan that opens it.
    poured_for = plant.read("Plant.States.V") / 2
    assert second.read("Controller.Sequence.StepTime") == pytest.approx(poured_for, abs=0.5)

    plant.write("Plant.Clock.Paused", False)
    plant.write("Plant.Disturbances.leak", 10.0)
    wait_until(lambda: third.read("Controller.Trips.low.Tripped"))
    plant.write("Plant.Disturbances.leak", 0.0)
    second.process.kill()
    wait_until(lambda: third.read("Controller.Status") == "running")
    assert (third.read("Controller.FirstOut"), third.read("Controller.Forced")) == ("low", ["stir"])
    assert third.read("Controller.Sequence.State") == "held"
    assert (plant.read("Plant.Actuators.stir"), plant.read("Plant.Actuators.feed")) == (3, 0)
    with pytest.raises(Refused, match="the trip low holds stir"):
        third.write("Controller.Outputs.stir", 1.0)


def test_on_a_real_plc_the_stop_button_holds_a_sequence_and_a_trip_outlasts_the_start_button(
    exotherm,
):
    overrides = {
        "plant.watchdog_ms": 2000,
        "controller.timeout_ms": 60_000,
        "plant.actuators": {
            "power": {"initial": 0, "range": [0, 100], "fail_safe": 0},
            "enable": {"initial": 0, "range": [0, 1]},
        },
        "controller.map.actuators.enable": "s=enable",
        "controller.sequences.run.steps": [{"outputs": {"enable": 1}, "until": "T < 1"}],
        "controller.trips.hot": {"when": "T > 80", "outputs": {"enable": 0}},
    }
    with PlcServer().running() as server:
        plc, heater = server.plc, ROOT / "benchmarks" / "heater.toml"
        controller = exotherm.controller(heater, plant=server.url, overrides=overrides)

        def scans(count):
            enough = controller.read("Controller.Scan.Count") + count
            wait_until(lambda: controller.read("Controller.Scan.Count") > enough)

        scans(3)
        controller.write("Controller.Sequence.Name", "run")
        wait_until(lambda: plc["enable"].value)
        scans(3)
        plc["enable"].value = False
        wait_until(lambda: controller.read("Controller.Sequence.State") == "held")
        assert "the plant has changed enable" in controller.read("Controller.Sequence.Message")
        assert not plc["enable"].value

        plc.ambient = plc.temperature = 90
        wait_until(lambda: controller.read("Controller.Trips.hot.Tripped"))
        scans(3)
        plc["enable"].value = True
        wait_until(lambda: not plc["enable"].value)
        controller.stop()
