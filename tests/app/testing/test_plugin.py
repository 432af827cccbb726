"""The pytest plug-in, as a user's suite meets it."""

import re
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from exotherm.study import RigError
from exotherm.testing.server import wait_until
from support import TEXTBOOK, alive

NOTES_ITS_PROCESSES = f"""
import os, pathlib, psutil

def start(exotherm):
    bench = exotherm.start({str(TEXTBOOK)!r})
    family = psutil.Process().children(recursive=True)
    pathlib.Path("pids").write_text(" ".join(str(each.pid) for each in family))
    return bench
"""


def run_suite(folder, text):
    (folder / "test_mine.py").write_text(text)
    command = [sys.executable, "-m", "pytest", f"--basetemp={folder / 'scratch'}"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


def survivors(folder):
    pids = list(map(int, (folder / "pids").read_text().split()))
    assert len(pids) >= 3
    return alive(each for each in psutil.process_iter() if each.pid in pids)


def test_a_failure_shows_the_logs_keeps_the_run_and_leaves_no_process(tmp_path):
    failing = """
def test_fails(exotherm):
    bench = start(exotherm)
    bench.inject("T", "bad")
    bench.advance(0.1)
    assert bench.read("T")
"""
    said = run_suite(tmp_path, NOTES_ITS_PROCESSES + failing).stdout
    assert re.search(r"exotherm plant log.*T has the fault: bad", said, re.DOTALL)
    assert re.search(r"exotherm controller log.*alarm BadSensor_T", said, re.DOTALL)
    rows, plot = map(Path, re.findall(r"^.*failed-run-1\.\w+$", said, re.MULTILINE))
    assert rows.read_text().splitlines()[-1].startswith("0.1,pi,")
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert not survivors(tmp_path)


def test_a_suite_that_is_killed_leaves_no_process(tmp_path):
    dies = "def test_dies(exotherm):\n    start(exotherm)\n    os.kill(os.getpid(), 9)"
    assert run_suite(tmp_path, NOTES_ITS_PROCESSES + dies).returncode == -9
    wait_until(lambda: not survivors(tmp_path))


def test_a_suite_that_does_not_use_it_imports_next_to_nothing():
    script = "import sys, pytest; old = set(sys.modules); import exotherm.testing; "
    script += "print(*sorted(set(sys.modules) - old))"
    added = subprocess.check_output([sys.executable, "-P", "-c", script], text=True)
    assert added.split() == ["exotherm", "exotherm.testing"]


async def test_an_asyncio_test_awaits_the_same_calls(exotherm_async):
    bench = await exotherm_async.start(TEXTBOOK)
    await bench.set("T", 326)

    async def warm():
        return await bench.read("T") > 325.5

    assert 0 < await bench.advance_until(warm, within=1) < 1
    await bench.swap("pi")
    await bench.inject("Tc", "stuck")
    stuck_at = await bench.read("Plant.Positions.Tc")
    await bench.advance(0.05)
    assert await bench.read("Plant.Positions.Tc") == stuck_at != await bench.read("Tc")
    assert (await bench.run())["time"][-1] == await bench.read("Plant.Clock.Time")
    with pytest.raises(TimeoutError):
        await bench.wait_until(lambda: False, timeout_s=0)


def test_a_plant_alone_is_driven_by_the_test(exotherm):
    bench = exotherm.start(TEXTBOOK, law="none")
    bench.set("Tc", 290)
    bench.advance(1)
    run = bench.run()
    assert (run["time"].tolist(), run["Tc"].tolist()) == ([0, 1], [300, 290])
    assert bench.read("T") == run["T.true"][-1] < 320
    assert bench.read("tc") == 290
    with pytest.raises(RigError, match="Did you mean 'Tc'"):
        bench.read("Tcc")
    with pytest.raises(TimeoutError, match="within 2 min"):
        bench.advance_until(lambda: bench.read("T") > 400, within=2, step=1)


def test_a_process_that_cannot_start_fails_the_test_with_its_message(exotherm):
    with pytest.raises(RuntimeError, match=r"gone\.py: No such file"):
        exotherm.start(TEXTBOOK, overrides={"controller.laws.pi.kind": "gone.py:Law"})
