"""``exotherm run``, and the commands that operate it from a second shell."""

import json
import os
import signal
import socket

import pytest

from exotherm.testing.server import wait_until
from support import ANY_PORTS, alive, cli, free_port, running, shell


def at(addresses):
    return ["--plant", addresses["plant"], "--controller", addresses["controller"]]


def status(addresses):
    return json.loads(cli("status", "--json", *at(addresses)).stdout)


def test_a_second_shell_operates_the_run_and_ctrl_c_ends_it():
    with running() as (supervisor, addresses, children):
        wait_until(lambda: status(addresses)["Controller.Scan.Count"] > 5)
        assert status(addresses)["Plant.Measurements.T"] == pytest.approx(58, abs=0.1)
        changed = shell("set", "T", "60", *at(addresses))
        assert changed.stdout == "Controller.Setpoints.T: 58 → 60 °C\n"
        for command in ["swap pi", "set pi.kp_Tj -20", "set activity 0.9", "set speed 30"]:
            assert cli(*command.split(), *at(addresses)).exit_code == 0
        for command, says in [
            ("swap pid", "there is no law 'pid'. Did you mean 'pi'?"),
            ("set T 600", "600 is outside the range, 0 to 100 °C"),
            ("set T 60,5", "decimal point"),
            ("set F_cw 50", "only in manual mode"),
            ("set F_steam 5", "can be read, but not written"),
            ("set activty 1", "Did you mean 'activity'?"),
            ("set Kind bad", "Say which"),
        ]:
            assert says in str(cli(*command.split(), *at(addresses)).exception)
        now = status(addresses)
        assert (now["Controller.Law"], now["Controller.Laws.pi.kp_Tj"]) == ("pi", -20)
        assert (now["Plant.Disturbances.activity"], now["Plant.Clock.Speed"]) == (0.9, 30)
        assert "law pi, auto, running" in cli("status", *at(addresses)).stdout

        os.killpg(supervisor.pid, signal.SIGINT)
        assert supervisor.wait(30) == 0
        assert len(children) >= 2
        assert not alive(children)
        assert "Traceback" not in supervisor.stderr.read()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_killing_the_supervisor_leaves_no_process_behind(number):
    with running() as (supervisor, _, children):
        assert alive(children)
        supervisor.send_signal(number)
        wait_until(lambda: not alive(children))


@pytest.mark.parametrize("name", ["plant", "controller", "hmi"])
def test_a_child_that_dies_ends_the_run_with_a_message(name):
    with running() as (supervisor, _, children):
        next(c for c in children if name in c.cmdline() and c.ppid() == supervisor.pid).kill()
        assert supervisor.wait(30) == 1
        assert f"the {name} has stopped (killed by SIGKILL)" in supervisor.stderr.read()
        wait_until(lambda: not alive(children))


@pytest.mark.parametrize("option", ["--plant-port", "--controller-port", "--hmi-port"])
def test_a_port_in_use_is_named(option):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = shell("run", *ANY_PORTS, option, port)
    assert result.returncode == 1
    assert f"port {port} on 127.0.0.1 is in use" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(("between", "exit_status"), [("[57, 59]", 0), ("[70, 80]", 1)])
def test_a_live_scenario_ends_by_itself_and_is_judged(tmp_path, between, exit_status):
    scenario = f"scenarios.s={{duration = 60, expect = [{{tag = 'T', between = {between}}}]}}"
    options = ["--set", scenario, "--scenario", "s", "--out"]
    result = shell("run", *ANY_PORTS, "--lockstep", *options, tmp_path / "live.csv")
    assert result.returncode == exit_status, result.stderr
    assert ("not met: T should be between 70 and 80" in result.stderr) == bool(exit_status)
    assert cli("simulate", *options, tmp_path / "offline.csv").exit_code == exit_status
    assert (tmp_path / "live.csv").read_text() == (tmp_path / "offline.csv").read_text()


def test_operating_nothing_says_how_to_start():
    result = shell("swap", "pi", "--controller", free_port())
    assert result.returncode == 1
    assert "nothing is listening there. Start one with exotherm run" in result.stderr
