"""A plant, as clients on open62541 and python-opcua find it. They are in tests/clients."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from asyncua import ua
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from exotherm.opcua.security.accounts import Account, Accounts
from exotherm.opcua.security.certificates import identity
from support import ROOT, cli, needs

CLIENTS = ROOT / "tests" / "clients"
OPEN62541 = Path(sys.prefix) / "open62541" / "usr"
PASSWORD = "a long pässword"
FINDINGS = {
    "rig": "parsex",
    "reset": "Good",
    "value item": "Good",
    "items": "2",
    "wild write": "BadOutOfRange",
    "condition": "Plant.Alarms.Watchdog",
    "last value": "30.5",
    "maximum": "30.5",
    "past events": "3",
    "disconnect": "Good",
}


@pytest.fixture(scope="module")
def open62541(tmp_path_factory):
    if not OPEN62541.exists():
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("open62541 is missing: ./dev test sets it up")
    program = tmp_path_factory.mktemp("open62541") / "client"
    libraries = next(OPEN62541.glob("lib/*/libopen62541.so")).parent
    paths = [
        f"-I{OPEN62541}/include",
        f"-L{libraries}",
        f"-Wl,--disable-new-dtags,-rpath,{libraries}",
    ]
    source = CLIENTS / "open62541.c"
    subprocess.run([needs("gcc"), source, *paths, "-lopen62541", "-o", program], check=True)
    return [program]


@pytest.fixture
def python_opcua():
    return [sys.executable, CLIENTS / "python_opcua.py"]


def credentials(folder, data):
    """A certificate that the plant trusts, and an account."""
    own, key = identity(folder, "client"), folder / "key.der"
    key.write_bytes(own.key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption()))
    assert cli("certs", "trust", folder / "own" / "client.der", "--data", data).exit_code == 0
    Accounts(data / "security").put("eng", Account.of("engineer", PASSWORD))
    return [folder / "own" / "client.der", key, own.uri, "eng", PASSWORD]


@pytest.mark.parametrize("mode", ["None_", "Sign", "SignAndEncrypt"])
@pytest.mark.parametrize("stack", ["open62541", "python_opcua"])
def test_a_client_on_another_stack(exotherm, request, tmp_path, stack, mode):
    command, data, secure = request.getfixturevalue(stack), tmp_path / "data", mode != "None_"
    plant = exotherm.plant(secure=secure, data=data, overrides={"history.period_ms": 20})
    login = [str(ua.MessageSecurityMode[mode].value), *credentials(tmp_path / "pki", data)]
    command = [*command, plant.url, *(login if secure else ())]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=tmp_path)
    found = dict(re.findall(r"^found (.*)\t(.*)$", done.stdout, re.MULTILINE))
    assert (found, done.returncode) == (FINDINGS, 0), done.stdout + done.stderr
