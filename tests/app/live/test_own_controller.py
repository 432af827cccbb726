import subprocess
import sys

import pytest

from support import ROOT

CLIENT = ROOT / "docs" / "examples" / "client" / "close_the_loop.py"


@pytest.mark.parametrize("lockstep", [True, False], ids=["lock-step", "real-time"])
def test_a_plain_client_closes_the_loop(exotherm, lockstep):
    plant = exotherm.plant(lockstep=lockstep, speed=300, overrides={"plant.watchdog_ms": 60_000})
    command = [sys.executable, CLIENT, plant.url, "600"]
    said = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert float(said.removeprefix("Tj = ")) == pytest.approx(46, abs=0.1)
    assert "has claimed the actuators" in plant.log
