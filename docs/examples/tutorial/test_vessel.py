from pathlib import Path

RIG = Path(__file__).parent / "vessel.toml"


def test_the_vessel_warms_up_and_rides_out_colder_water(exotherm):
    rig = exotherm.start(RIG)
    rig.advance(40)
    assert abs(rig.read("T") - 50) < 0.5
    rig.set("T_water", 12)
    rig.advance(20)
    assert abs(rig.read("T") - 50) < 0.5
    assert rig.read("Controller.Status") == "running"
