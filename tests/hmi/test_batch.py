"""A batch is run from the page, on real processes."""

import re

import pytest
from playwright.sync_api import expect

from exotherm.testing.server import wait_until

# Lock-step keeps the batch the same however busy the machine is, and Until stops it where we look.
LOCKSTEP = {"controller.timeout_ms": 60_000, "plant.watchdog_ms": 1000, "controller.period": 0.25}


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def run_to(system, time):
    system.plant.write("Plant.Clock.Until", float(time))
    wait_until(lambda: system.controller.read("Controller.Scan.Time") >= time - 1e-6)


@pytest.fixture
def system(start):
    with start("semibatch", lockstep=True, **LOCKSTEP) as system:
        yield system


@pytest.fixture
def page(system, window):
    window.goto(system.url)
    expect(window.locator("header")).to_contain_text("running")
    yield window
    window.close()


def test_a_batch_is_killed_in_the_middle_of_dosing_restarts_and_ends_right(system, page, flaws):
    plant, panel = system.plant, page.get_by_role("region", name="Sequence")
    step = panel.locator("[aria-current]")
    expect(panel).to_contain_text("Idle")
    press(panel, "Start")
    expect(step).to_contain_text("heat")
    run_to(system, 85)
    expect(step).to_have_text(re.compile(r"dose(49|50)\.\dmin"))
    expect(panel).to_contain_text("Waiting until V > 1600")
    assert 1290 < plant.read("Plant.States.V") < 1305
    assert flaws() == []

    system.controller.process.kill()
    expect(panel).to_contain_text("Stale")
    wait_until(lambda: plant.read("Plant.Watchdog.Expired"))
    plant.write("Plant.Clock.Until", 90.0)
    plant.call("Plant.Clock.Step", 5.0)
    assert (plant.read("Plant.Actuators.dose"), plant.read("Plant.Actuators.water")) == (0, 100)
    assert plant.read("Plant.States.T") < 58

    system.restart_controller()
    expect(panel).to_contain_text("Running")
    run_to(system, 120)
    expect(step).to_contain_text("dose")
    assert plant.read("Plant.States.T") == pytest.approx(60, abs=0.5)
    run_to(system, 175)
    expect(panel).to_contain_text("Complete")
    expect(panel.locator("[data-done]")).to_have_count(3)
    assert plant.read("Plant.States.V") == pytest.approx(1600, abs=2)
    assert plant.read("Plant.States.n") < 3
    assert plant.read("Plant.States.T") == pytest.approx(60, abs=0.5)
    assert plant.read("Plant.Actuators.dose") == 0
    assert system.controller.read("Controller.Alarms.SequenceHeld.Count") == 0


def test_the_buttons_and_a_trip_hold_resume_and_abort_a_batch(system, page, flaws):
    plant, panel = system.plant, page.get_by_role("region", name="Sequence")
    trip = page.get_by_role("group", name="Controller trip cold_dose")
    dose = page.get_by_role("group", name="Actuator dose")
    press(panel, "Start")
    expect(panel).to_contain_text("Running")
    run_to(system, 50)
    press(panel, "Hold")
    expect(panel).to_contain_text("Held")
    wait_until(lambda: plant.read("Plant.Actuators.dose") == 0)
    dose.get_by_label("Output dose").fill("1")
    page.keyboard.press("Enter")
    wait_until(lambda: plant.read("Plant.Actuators.dose") == 1)
    press(panel, "Resume")
    wait_until(lambda: plant.read("Plant.Actuators.dose") == 6)

    plant.write("Plant.Faults.V.Kind", "bad")
    run_to(system, 51)
    expect(trip).to_contain_text("Tripped, first out")
    expect(dose).to_contain_text("Tripped")
    expect(panel).to_contain_text("V has no good reading")
    press(trip, "Reset controller trip cold_dose")
    expect(trip).to_contain_text("Refused: cold_dose cannot be reset: V has no good reading")
    press(panel, "Resume")
    expect(panel).to_contain_text("Refused: batch cannot resume: the trip cold_dose has latched")
    assert flaws() == []
    plant.write("Plant.Faults.V.Kind", "none")
    run_to(system, 52)
    press(trip, "Reset controller trip cold_dose")
    expect(trip).to_contain_text("Not tripped")
    press(panel, "Resume")
    wait_until(lambda: plant.read("Plant.Actuators.dose") == 6)

    page.once("dialog", lambda question: question.dismiss())
    press(panel, "Abort")
    run_to(system, 53)
    assert system.controller.read("Controller.Sequence.State") == "running"
    page.once("dialog", lambda question: question.accept())
    press(panel, "Abort")
    expect(panel).to_contain_text("Aborted")
    wait_until(lambda: plant.read("Plant.Actuators.dose") == 0)
    expect(page.get_by_role("region", name="Events")).to_contain_text("Step → dose")
