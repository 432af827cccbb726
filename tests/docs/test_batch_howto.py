"""docs/howto/batch.md is followed as a reader would follow it."""

import re
import shlex

import pytest

from exotherm.testing.server import wait_until
from support import ROOT, cli

PAGE = (ROOT / "docs" / "howto" / "batch.md").read_text(encoding="utf-8")
BUILDING, RUNNING = PAGE.split("## 5.")
EXAMPLE = ROOT / "docs" / "examples" / "batch" / "batch.toml"


def test_the_file_works_after_each_listing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stages = re.findall(r"```toml\n(.*?)```\s+```sh\nexotherm (.*?)\n```", BUILDING, re.DOTALL)
    text = ""
    for listing, command in stages:
        text += f"\n{listing}"
        (tmp_path / "batch.toml").write_text(text, encoding="utf-8")
        result = cli(*shlex.split(command))
        assert result.exit_code == 0, (command, result.output)
    assert EXAMPLE.read_text(encoding="utf-8").endswith(text)
    assert len(stages) == 4


def test_a_batch_that_is_left_to_cool_is_held_by_its_trip_and_then_finished(exotherm):
    start, reset, resume = map(shlex.split, re.findall(r"exotherm (set .*)", RUNNING))
    shared = {"overrides": {"controller.timeout_ms": 60_000, "controller.period": 0.25}}
    plant = exotherm.plant(EXAMPLE, lockstep=True, until=0, **shared)
    controller = exotherm.controller(EXAMPLE, plant=plant.url, **shared)

    def run_to(time):
        plant.write("Plant.Clock.Until", float(time))
        wait_until(lambda: controller.read("Controller.Scan.Time") >= time)

    def operate(command):
        result = cli(*command, "--plant", plant.url, "--controller", controller.url)
        assert result.exit_code == 0, (result.output, result.exception)

    wait_until(lambda: controller.read("Controller.Status") == "running")
    operate(start)
    wait_until(lambda: controller.read("Controller.Sequence.Message").startswith("Ramping"))
    run_to(60)
    controller.write("Controller.Mode", "auto")  # an accepted write is answered once it is saved
    controller.process.kill()
    wait_until(lambda: plant.read("Plant.Watchdog.Expired"))
    plant.write("Plant.Clock.Until", 80.0)
    plant.call("Plant.Clock.Step", 20.0)

    controller = exotherm.controller(EXAMPLE, plant=plant.url, **shared)
    wait_until(lambda: controller.read("Controller.Sequence.State") == "held")
    assert re.search(r"It logs `(.*?)`", RUNNING)[1] in controller.log
    volume = plant.read("Plant.States.V")
    run_to(105)
    assert plant.read("Plant.States.V") == volume < 1200
    operate(reset)
    operate(resume)
    wait_until(lambda: plant.read("Plant.Actuators.dose") == 6)
    run_to(215)
    assert controller.read("Controller.Sequence.State") == "complete"
    assert plant.read("Plant.States.V") == pytest.approx(1600, abs=2)
