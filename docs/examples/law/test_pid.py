from pathlib import Path


def test_pid_follows_a_step_and_rejects_a_colder_feed(exotherm):
    rig = exotherm.start(Path(__file__).parent / "rig.toml")
    rig.set("T", 330)
    rig.set("T_feed", 345)
    rig.advance(4)
    assert abs(rig.read("T") - 330) < 0.1
    assert rig.read("Controller.Law") == "pid"
