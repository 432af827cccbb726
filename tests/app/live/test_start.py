"""A live rig from a script or a notebook."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.typing import NDArray

import exotherm.live
from exotherm.config import RigError
from exotherm.controller import Law
from exotherm.plant import Model
from exotherm.study import simulate


class Feedback(Law):
    gains: NDArray
    bias: float = 1.75

    def step(self, sample):
        error = sample.setpoints["T"] - sample.measurements["T"]
        return {"Tc": self.bias + float(self.gains[0]) * error}


class Tank(Model):
    states, inputs = ("c", "T"), ("Tc", "T_feed")
    theta: float

    def rates(self, x, u):
        return [-x[0], self.theta * (u[1] - x[1]) + u[0] - x[1]]


async def test_a_programs_own_law_and_model_run_live_inside_an_event_loop_as_they_do_offline():
    own = {"law": Feedback(gains=np.array([0.5])), "model": Tank, "seed": 3}
    with exotherm.live.start("bistable", **own) as rig:
        rig.advance(0.1)
        assert (rig.read("Law"), rig.read("Feedback.bias"), rig.time) == ("Feedback", 1.75, 0.1)
        assert rig.read("Setpoints.T") == 2 != rig.read("T") == rig.read("t")
        assert rig.read("Scan.Time") == 0.1
        with pytest.raises(RigError, match="could be"):
            rig.read("Active")
    assert [server.process.poll() for server in (rig.plant, rig.controller)] == [0, 0]
    assert list(rig.run()["Tc"]) == list(simulate("bistable", duration=0.1, **own)["Tc"])
    rig.stop()
    with pytest.raises(RuntimeError, match="has been stopped"):
        rig.read("T")


def test_a_law_that_cannot_leave_the_program_is_refused_with_the_remedy():
    law = Feedback(gains=np.array([0.5]))
    law.numbers = (number for number in range(3))
    with pytest.raises(RigError, match=r"Feedback: cannot be sent.*generator.*file.py:Class"):
        exotherm.live.start("bistable", law=law)


SCRIPT = """
import sys
sys.modules["pytest"] = None
import exotherm.live
assert not {"numpy", "asyncua", "pydantic"} & set(sys.modules)
rig = exotherm.live.start("bistable", law="none")
rig.advance(1)
print(rig.time)
"""


def test_a_script_needs_no_pytest_and_leaves_nothing_behind(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert (done.stdout, done.stderr, list(scratch.iterdir())) == ("1.0\n", "", [])


@pytest.fixture(scope="module")
def shared(exotherm_module):
    return exotherm_module.start("bistable", law="none"), []


@pytest.mark.parametrize("_", range(2))
def test_the_tests_of_a_module_can_share_one_start(shared, _):
    rig, visits = shared
    rig.advance(1)
    visits.append(rig.plant.process.pid)
    assert (rig.time, len(set(visits))) == (len(visits), 1)


async def test_the_async_rig_tells_the_time(shared):
    from exotherm.testing.awaitable import AsyncBench

    assert await AsyncBench(shared[0]).time() == shared[0].time
