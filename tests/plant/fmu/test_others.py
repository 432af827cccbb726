"""FMUs that others built, against FMPy's own simulation of them."""

import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest
from fmpy import simulate_fmu
from fmus import OTHERS

from exotherm.study import analyze, simulate

pytestmark = pytest.mark.skipif(
    not OTHERS.exists() or sys.platform != "linux", reason="./dev test fetches FMUs for Linux"
)

KINDS = {"model-exchange": "ModelExchange", "co-simulation": "CoSimulation"}
STARTS = {
    "add": {"u1": 2.0, "u2": -0.5, "add.k1": 3.0},
    "ramp": {"ramp.startTime": 0.73, "ramp.duration": 2.5, "ramp.height": 4.0},
    "Mass_Damper": {"f": 2.0},
    "MassSpringSystem": {},
    "MassSpringSubSystem1": {"k1": 3.0},
    "MassSpringSubSystem2": {"m2": 0.4},
}


def overrides_for(rig, starts):
    parameters = rig.read_text().split("[plant.states]")[0]
    names = {name.replace(".", "_"): value for name, value in starts.items()}
    return {
        f"plant.parameters.{k}"
        if f"\n{k} = " in parameters
        else f"plant.disturbances.{k}.initial": v
        for k, v in names.items()
    }


def assert_agrees(run, theirs, names):
    for name in names:
        expected = np.interp(run["time"], theirs["time"], theirs[name])
        assert np.abs(expected).max() > 0.1
        # Mass_Damper's own solver is unstable at this step, and reaches 1e69.
        assert run[name] == pytest.approx(expected, abs=1e-5, rel=1e-12), name


@pytest.mark.parametrize("interface", KINDS)
@pytest.mark.parametrize("name", STARTS)
def test_openmodelicas_agree_with_fmpy(rig_of, name, interface):
    fmu = OTHERS / f"{name}.fmu"
    rig = rig_of(fmu, interface=interface)
    run = simulate(rig, duration=5, period=0.05, overrides=overrides_for(rig, STARTS[name]))
    exact = {"relative_tolerance": 1e-10} if interface == "model-exchange" else {}
    options = {"stop_time": 5, "output_interval": 0.05, "start_values": STARTS[name], **exact}
    theirs = simulate_fmu(str(fmu), fmi_type=KINDS[interface], **options)
    assert_agrees(run, theirs, theirs.dtype.names[1:])


def test_one_of_pythonfmu3_agrees_with_fmpy(rig_of):
    fmu, starts = OTHERS / "FMU3Model.fmu", {"input": 1.5, "increment": 0.25}
    rig = rig_of(fmu, interface="co-simulation")
    run = simulate(rig, duration=2, period=0.25, overrides=overrides_for(rig, starts))
    theirs = simulate_fmu(str(fmu), stop_time=2, output_interval=0.25, start_values=starts)
    assert_agrees(run, theirs, ["output"])


def python_kettle(folder, power=3.0, gain=1.0, loss=0.1):
    """Built by pythonfmu, with one number in its script and one in each of two other modules."""
    folder.mkdir(exist_ok=True)
    (folder / "coil.py").write_text(f"GAIN = {gain}")
    (folder / "wall.py").write_text(f"LOSS = {loss}")
    (folder / "kettle.py").write_text(
        "from coil import GAIN\n"
        "from pythonfmu import Fmi2Causality as Is, Fmi2Slave, Real\n"
        "class Kettle(Fmi2Slave):\n"
        "    def __init__(self, **keys):\n"
        "        super().__init__(**keys)\n"
        "        self.T = 20.0\n"
        "        self.register_variable(Real('T', causality=Is.output))\n"
        "    def do_step(self, time, step):\n"
        "        from wall import LOSS\n"
        f"        self.T += step * (GAIN * {power} - LOSS * (self.T - 20))\n"
        "        return True\n"
    )
    build = ["build", "-f", "kettle.py", "coil.py", "wall.py"]
    subprocess.run([sys.executable, "-m", "pythonfmu", *build], cwd=folder, check=True)
    return folder / "Kettle.fmu"


def test_fmus_in_python_run_their_own_modules_whatever_else_has_those_names(
    rig_of, tmp_path, monkeypatch
):
    users = ModuleType("coil")
    monkeypatch.setitem(sys.modules, "coil", users)
    first = rig_of(python_kettle(tmp_path / "first"), interface="co-simulation")
    second = rig_of(python_kettle(tmp_path / "second", 5, 2, 0.2), interface="co-simulation")
    for rig, rise, loss in [(first, 30, 0.1), (second, 50, 0.2), (first, 30, 0.1)]:
        run = simulate(rig, duration=10, period=0.5)
        assert run["T"][-1] == pytest.approx(20 + rise * (1 - (1 - 0.5 * loss) ** 20))
    assert sys.modules["coil"] is users


def test_one_of_pythonfmu_agrees_with_fmpy(rig_of, tmp_path):
    rig = rig_of(python_kettle(tmp_path), interface="co-simulation")
    runs = [simulate(rig, duration=10, period=0.5) for _ in range(2)]
    theirs = simulate_fmu(str(tmp_path / "Kettle.fmu"), stop_time=10, output_interval=0.5)
    for run in runs:
        assert_agrees(run, theirs, ["T"])


def test_a_state_that_openmodelica_renamed_has_the_name_of_its_output(rig_of):
    rig = rig_of(OTHERS / "MassSpringSubSystem1.fmu")
    assert "outputAlias" not in rig.read_text()
    run = simulate(rig, duration=1, overrides={"plant.states.x1.initial": 0.25})
    assert (run["x1"][0], run["v1"][0]) == (0.25, 1)
    (rest,) = analyze(rig).steady_states
    assert rest[:2] == pytest.approx([0, 0.5], abs=1e-9)
