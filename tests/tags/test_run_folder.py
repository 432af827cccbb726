"""Runs of one rig on one data folder keep their records apart; a standby shares its run's."""

import csv
import io
import json
import shlex

import pytest

from exotherm.tags import run_folder
from exotherm.tags.run_folder import take_run_folder
from exotherm.testing.server import wait_until
from support import cli

A, B, C = (f"opc.tcp://127.0.0.1:{port}" for port in (5001, 5002, 5003))
SETPOINT = "Controller.Setpoints.T"


@pytest.fixture
def start(tmp_path):
    yield lambda url, kind="run": take_run_folder(tmp_path, url, kind).number
    stop_all()


def stop_all():
    while run_folder._held:
        run_folder._held.pop().close()


def test_one_plant_is_one_run_however_its_address_is_written(start):
    assert [start(A), start("opc.tcp://0.0.0.0:5002")] == [1, 2]
    assert [start("opc.tcp://localhost:5001/UA/Server"), start(B)] == [1, 2]
    assert start("opc.tcp://127.0.0.2:5001") == 3
    assert [start(f"modbus://127.0.0.1:5020/{unit}") for unit in (1, 2, 1)] == [4, 5, 4]
    assert start(C, "thermal") == 1


def test_each_run_finds_its_own_folder_in_whatever_order_they_start_again(start):
    assert [start(A), start(B)] == [1, 2]
    stop_all()
    assert [start(C), start(B), start(A)] == [3, 2, 1]


def test_runs_that_follow_one_another_keep_to_the_rigs_folder(start):
    for url in (A, B, None, A):
        assert start(url) == 1
        stop_all()


def test_runs_on_any_free_port_do_not_pile_up(start, tmp_path):
    for url in (B, C):
        assert start(A) == 1
        take_run_folder(tmp_path, None).locate(url)
        assert start(url) == 2
        stop_all()


def test_a_folder_that_cannot_be_written_is_left_to_the_alarms(tmp_path):
    (tmp_path / "file").touch()
    assert take_run_folder(tmp_path / "file" / "rig", A).path == tmp_path / "file" / "rig"


def test_a_second_run_keeps_history_and_retained_state_apart_and_says_so(exotherm, tmp_path):
    def operate(plant, setpoint):
        controller = exotherm.controller(plant=plant.url, data=tmp_path)
        wait_until(lambda: controller.read("Controller.Status") == "running")
        controller.write(SETPOINT, setpoint)
        return controller

    def setpoints(*command):
        rows = csv.DictReader(io.StringIO(cli(*command, "--tag", SETPOINT).stdout))
        return {row[SETPOINT] for row in rows} - {"", "58.0"}

    one = exotherm.plant(data=tmp_path)
    first = operate(one, 57)
    two = exotherm.plant(data=tmp_path)
    second = operate(two, 59)
    assert "apart" not in one.log + first.log
    remedy = shlex.split(second.log.partition("To export them: exotherm ")[2].splitlines()[0])
    wait_until(lambda: setpoints(*remedy) == {"59.0"})
    wait_until(lambda: setpoints("export", "--data", tmp_path) == {"57.0"})
    assert "--run 2" in cli("export", "--data", tmp_path).stderr
    assert "no run 3" in str(cli("export", "--data", tmp_path, "--run", 3).exception)

    first.stop()
    one.stop()
    second.process.kill()
    assert exotherm.controller(plant=two.url, data=tmp_path).read(SETPOINT) == 59
    retained = json.loads((tmp_path / "rigs" / "parsex" / "retained.json").read_text())
    assert retained["settings"]["setpoints"]["T"] == 57
