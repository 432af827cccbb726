"""The product from the outside, with the same expectations on every system.

`dev test` runs this on Windows, and `./dev wine` under wine. On Linux the other tests cover more,
so it runs there only when named: ./dev test tests/system/check_product.py
"""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from exotherm import live, study, system
from exotherm.testing.server import wait_until
from support import ANY_PORTS, ROOT, alive, cli

EXOTHERM = shutil.which("exotherm", path=sysconfig.get_path("scripts"))
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
SAFE = {"Plant.Positions.CA_in": 0.5, "Plant.Positions.F_cw": 110}
SIGNALS = {"Ctrl-C": "SIGINT", "Ctrl-Break": "SIGTERM", "close": "SIGHUP"}


def shell(*arguments, status=0, **options):
    command = [EXOTHERM, *map(str, arguments)]
    result = subprocess.run(command, **PIPES, timeout=200, **{"input": "", **options})
    assert result.returncode == status, result.stderr
    return result


@contextmanager
def on_a_terminal(*arguments):
    """A command with a terminal of its own."""
    command = [EXOTHERM, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, **PIPES, **system.APART) as process:
        try:
            yield process
        finally:
            for member in alive(family(process)):
                with suppress(psutil.NoSuchProcess):
                    member.kill()


def family(process):
    try:
        head = psutil.Process(process.pid)
        members = [head, *head.children(recursive=True)]
    except psutil.NoSuchProcess:
        return []
    return [member for member in members if "conhost.exe" not in command_of(member)]


def command_of(process):
    try:
        return " ".join(process.cmdline())
    except (psutil.Error, OSError):  # it has just ended
        return ""


def addresses(process):
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return json.loads(line)


def do(event, process):
    if system.WINDOWS:
        script = Path(__file__).with_name("console.py")
        console = [sys.executable, "-X", "utf8", script, event, str(process.pid)]
        result = subprocess.run(console, input="", **PIPES, **system.APART)
        assert result.returncode == 0, result.stderr
    else:
        os.killpg(process.pid, signal.Signals[SIGNALS[event]])


def test_the_studies_draw_and_write_in_a_folder_of_any_name(tmp_path):
    (folder := tmp_path / "Δ réacteur #1").mkdir()
    assert "Δ réacteur #1" in shell("init", folder / "mine.toml").stdout
    analysis = shell("analyze", folder / "mine.toml", "--plot", folder / "states.png")
    assert "stable" in analysis.stdout
    assert (folder / "states.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_in_other_processes_equals_the_runs_in_this_one():
    key, gains = "controller.laws.pi.loops.1.kp", [-10, -20]
    options = {"law": "pi", "duration": 100, "seed": 1}
    swept = study.sweep("parsex", {key: gains}, jobs=2, **options)
    alone = [study.simulate("parsex", overrides={key: gain}, **options) for gain in gains]
    finals = [outcome.metrics["T.final"] for outcome in swept.outcomes]
    assert finals == [run["T.true"][-1] for run in alone]


def test_ctrl_c_ends_a_sweep_in_the_middle_of_a_long_run():
    vary = ("--vary", "controller.laws.pi.loops.1.kp=-10,-20", "--law", "pi")
    with on_a_terminal("sweep", *vary, "--duration=2000000", "--jobs=2") as sweep:

        def at_work():
            found = [p for p in family(sweep) if "--multiprocessing-fork" in command_of(p)]
            return found if len(found) == 2 else None

        workers = wait_until(at_work)
        do("Ctrl-C", sweep)
        assert sweep.wait(20) != 0
        wait_until(lambda: not alive(workers))


def test_lock_step_with_a_swap_equals_the_offline_run_and_stops_cleanly():
    with live.start("parsex", seed=1) as rig:
        rig.advance(100)
        offline = study.simulate("parsex", seed=1, duration=100)
        assert np.array_equal(rig.run()["F_cw"], offline["F_cw"])
        rig.swap("pi")
        rig.advance(2)
        run = rig.run()
    assert list(run["law"][-2:]) == ["lyapunov", "pi"]
    assert run["CA_in"][-1] == run["CA_in"][-2]
    assert (rig.plant.process.returncode, rig.controller.process.returncode) == (0, 0)


def test_a_killed_controller_leaves_the_plant_safe_and_another_takes_up_its_settings(exotherm):
    rig = exotherm.start(lockstep=False, speed=10)
    rig.set("T", 59)
    assert rig.plant.read_all(list(SAFE)) != SAFE
    members = family(rig.controller.process)
    rig.controller.process.kill()
    wait_until(lambda: rig.plant.read_all(list(SAFE)) == pytest.approx(SAFE, abs=0.01))
    wait_until(lambda: not alive(members))
    assert exotherm.controller(plant=rig.plant.url).read("Controller.Setpoints.T") == 59


def test_a_supervised_plant_can_load_scipy_late(exotherm):
    stiff = {"plant.states.w": {"initial": 324.5, "rate": "1e7 * (T - w)"}}
    rig = exotherm.start(ROOT / "tests" / "textbook.toml", law="none", overrides=stiff)
    rig.advance(1)
    assert rig.read("w") == pytest.approx(rig.read("Plant.States.T"), abs=1e-3)


@pytest.mark.parametrize("event", SIGNALS)
def test_a_run_is_operated_and_then_stops_cleanly(event, tmp_path):
    with on_a_terminal("run", "--json", "--speed=20", "--data", tmp_path, *ANY_PORTS) as run:
        urls = addresses(run)
        at = ("--plant", urls["plant"], "--controller", urls["controller"])
        members = family(run)
        wait_until(
            lambda: json.loads(cli("status", "--json", *at).stdout)["Controller.Scan.Count"] > 20
        )
        if event == "Ctrl-C":
            assert shell("swap", "pi", *at).stdout == "Controller.Law: lyapunov → pi\n"
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                urls["hmi"]
            ) as page:
                assert b"Exotherm" in page.read()
        assert cli("set", "T", "60", *at).exit_code == 0
        do(event, run)
        log = run.stderr.read()
        assert run.wait(30) == 0 or (event == "close" and system.WINDOWS)
        assert len(members) >= 5
        wait_until(lambda: not alive(members), 10)
    assert "Traceback" not in log
    assert "Did not stop" not in log
    assert_flushed(tmp_path, "plant", "controller")
    assert "60" in cli("export", "--data", tmp_path, "--journal").stdout


def assert_flushed(data, *servers):
    """SQLite removes its write-ahead log only when the file is closed in good order."""
    files = sorted(path.name for path in data.rglob("history-*.sqlite*"))
    assert files == sorted(f"history-{server}.sqlite" for server in servers)


def test_a_killed_supervisor_leaves_nothing_behind(tmp_path):
    with on_a_terminal("run", "--json", "--data", tmp_path, *ANY_PORTS) as run:
        addresses(run)
        members = family(run)
        run.kill()
        wait_until(lambda: not alive(members))
    assert_flushed(tmp_path, "plant", "controller")


@pytest.mark.parametrize("event", ["Ctrl-C", "close"])
def test_a_controller_that_is_stopped_leaves_the_plant_safe(exotherm, event, tmp_path):
    plant = exotherm.plant(speed=10)
    options = ("--json", "--port=0", "--plant", plant.url, "--data", tmp_path)
    with on_a_terminal("controller", *options) as controller:
        at = ("--controller", addresses(controller)["controller"])
        members = family(controller)
        wait_until(
            lambda: json.loads(cli("status", "--json", *at).stdout)["Controller.Scan.Count"] > 5
        )
        do(event, controller)
        wait_until(lambda: not alive(members))
        assert "Traceback" not in controller.stderr.read()
    wait_until(lambda: plant.read_all(list(SAFE)) == pytest.approx(SAFE, abs=0.01))
    assert_flushed(tmp_path, "controller")


def test_a_secure_run_with_modbus_ends_by_itself(tmp_path):
    shell("users", "add", "ann", "--role=operator", "--data", tmp_path, input="pässword Δ 123\n")
    options = ("--secure", "--insecure", "--controller-modbus-port=0", "--data", tmp_path)
    ended = shell(
        "run", *ANY_PORTS, *options, "--realtime", "--cpu=0", "--lockstep", "--duration=20"
    )
    assert "parsex, lyapunov: 20 s" in ended.stdout
    assert "any CPU" not in ended.stderr


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = shell("plant", "--port", port, "--data", tmp_path, status=1)
    assert f"port {port} on 127.0.0.1 is in use" in refused.stderr
