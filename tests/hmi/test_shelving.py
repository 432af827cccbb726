import re

from playwright.sync_api import expect

from exotherm.testing.server import wait_until

SHELVED = "Controller.Alarms.BadSensor_CA.Shelved"


def test_a_shelved_alarm_stays_in_sight_but_is_not_counted(start, window, flaws):
    with start("parsex", **{"plant.noise": False, "plant.speed": 1}) as system:
        window.goto(system.url)
        system.plant.write("Plant.Faults.CA.Kind", "bad")
        row = window.locator(".alarms li").filter(has_text="BadSensor_CA")
        expect(window).to_have_title(re.compile("1 alarm"))
        row.get_by_role("button", name="Shelve BadSensor_CA", exact=True).click()
        wait_until(lambda: system.controller.read(SHELVED))
        expect(row).to_contain_text("active, shelved")
        expect(window).not_to_have_title(re.compile("alarm"))
        assert flaws() == []
        row.get_by_role("button", name="Unshelve BadSensor_CA").click()
        expect(window).to_have_title(re.compile("1 alarm"))
        window.goto("about:blank")
