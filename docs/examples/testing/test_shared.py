import pytest


@pytest.fixture(scope="module")
def rig(exotherm_module):
    return exotherm_module.start("bistable")


@pytest.mark.parametrize("setpoint", [2.0, 2.02])
def test_the_loop_holds_an_unstable_point(rig, setpoint):
    rig.set("T", setpoint)
    rig.advance(4)
    assert rig.read("T") == pytest.approx(setpoint, abs=0.01)
