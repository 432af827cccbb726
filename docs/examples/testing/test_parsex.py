import pytest


def test_a_failed_sensor_holds_its_loop_and_then_cuts_the_feed(exotherm):
    rig = exotherm.start("parsex", law="pi", noise=False)
    rig.inject("T", "bad")
    rig.advance(60)
    assert rig.read("Controller.Status") == "holding"
    cut_at = rig.advance_until(lambda: rig.read("CA_in") == 0.5, within=600)
    assert cut_at == pytest.approx(300, abs=10)


@pytest.mark.asyncio
async def test_a_swap_makes_no_bump(exotherm_async):
    rig = await exotherm_async.start("parsex")
    await rig.set("T", 60)
    await rig.advance(100)
    await rig.swap("pi")
    await rig.advance(2)
    run = await rig.run()
    assert list(run["law"][-2:]) == ["lyapunov", "pi"]
    assert run["CA_in"][-1] == run["CA_in"][-2]
