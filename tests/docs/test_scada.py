"""The client of howto/scada.md."""

import os
import subprocess
import sys

from exotherm.opcua.security.accounts import Account, Accounts
from exotherm.testing.server import wait_until
from support import ROOT, cli

PANEL = [sys.executable, ROOT / "docs" / "examples" / "scada" / "panel.py"]
PASSWORD = "a long password"


def test_it_is_refused_then_trusted_and_acknowledges_an_alarm(exotherm, tmp_path):
    data = tmp_path / "site"
    plant = exotherm.plant(secure=True, data=data)
    controller = exotherm.controller(plant=plant.url, secure=True, data=data)
    Accounts(data / "security").put("shift", Account.of("operator", PASSWORD))
    command = [*PANEL, controller.url, "shift", data / "security" / "own" / "controller.der"]
    options = {"cwd": tmp_path, "env": os.environ | {"EXOTHERM_PASSWORD": PASSWORD}, "text": True}
    refused = subprocess.run(command, capture_output=True, timeout=120, **options)
    assert "BadSecurityChecksFailed" in refused.stderr
    assert cli("certs", "trust", tmp_path / "panel.der", "--data", data).exit_code == 0
    plant.write("Plant.Faults.T.Kind", "bad")
    wait_until(lambda: controller.read("Controller.Alarms.BadSensor_T.Active"))
    output = subprocess.check_output(command, timeout=120, **options)
    name = output.partition("\nalarm ")[2].partition(":")[0]
    assert controller.read(f"Controller.Alarms.{name}.Acknowledged")
    assert controller.read("Controller.Setpoints.T") == 59
