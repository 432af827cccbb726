"""The product as it is installed, away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from support import ANY_PORTS, ROOT


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The ``bin`` of an environment with a wheel built here. Its dependencies are borrowed."""
    folder = tmp_path_factory.mktemp("wheel")
    leave = shutil.ignore_patterns(".*", "build", "node_modules", "*.egg-info", "tests", "docs")
    shutil.copytree(ROOT, folder / "source", ignore=leave)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "-w", folder, folder / "source"], check=True)
    shutil.rmtree(folder / "source")
    venv.create(folder / "env", symlinks=True)
    python = folder / "env" / "bin" / "python"
    subprocess.run(
        [*pip, "--python", python, "install", *offline, *folder.glob("*.whl")], check=True
    )
    (packages,) = folder.glob("env/lib/*/site-packages")
    # A folder named in a .pth file has its own .pth files ignored, so the checkout stays unseen.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    where = [python, "-c", "import exotherm; print(exotherm.__file__)"]
    assert subprocess.check_output(where, cwd=folder, text=True).startswith(str(packages))
    return python.parent


def test_the_wheel_runs_beside_a_users_own_modules(installed, tmp_path):
    for name in ("config", "controller", "signal"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    command = [installed / "exotherm", "run", *ANY_PORTS, "--duration=20"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    assert "parsex, lyapunov: 20 s" in result.stdout


def test_a_ten_line_test_of_a_users_own_law_passes_in_an_empty_folder(installed, tmp_path):
    shutil.copytree(ROOT / "docs" / "examples" / "law", tmp_path / "mine")
    assert len((tmp_path / "mine" / "test_pid.py").read_text().splitlines()) <= 10
    command = [installed / "python", "-m", "pytest", f"--basetemp={tmp_path / 'scratch'}"]
    result = subprocess.run(
        command, cwd=tmp_path / "mine", capture_output=True, text=True, timeout=120
    )
    assert "1 passed" in result.stdout, result.stdout
