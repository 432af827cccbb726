"""The page builds itself from whatever tags it finds."""

import pytest
from playwright.sync_api import expect

from exotherm.testing.server import wait_until
from support import ROOT, TEXTBOOK

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.mark.parametrize(("rig", "loops"), [("inhibited", 3), ("series", 1)])
def test_the_most_crowded_rigs_fit(start, window, flaws, rig, loops):
    with start(rig, **{"plant.speed": 2}) as system:
        window.goto(system.url)
        expect(window.get_by_role("group", name="Loop ")).to_have_count(loops)
        expect(window.locator(".estimate").first).to_be_visible()
        expect(window.get_by_role("img", name="A stirred reactor")).to_be_visible()
        expect(window.get_by_role("group", name="Interlock")).to_contain_text("Not tripped")
        assert flaws() == []
        window.close()


def test_a_users_plant_alone_is_driven_by_hand_and_its_text_stays_text(start, window):
    text = {"name": MARKUP, "plant.states.T.description": MARKUP, "plant.states.T.unit": "<b>K"}
    with start(TEXTBOOK, controlled=False, **text) as system:
        window.goto(system.url)
        expect(window.get_by_role("heading", level=1)).to_have_text(f"Exotherm {MARKUP}")
        trend = window.get_by_role("group", name="Trend T", exact=True)
        expect(trend).to_contain_text(MARKUP)
        expect(trend.locator(".caption")).to_have_text("T")
        expect(trend.locator(".axis-unit")).to_have_text("<b>K")
        expect(window.locator("img[src=x], main b:text('K')")).to_have_count(0)
        expect(window.get_by_role("region", name="Control law")).to_have_count(0)

        window.get_by_label("Output Tc").fill("295")
        window.keyboard.press("Enter")
        wait_until(lambda: system.plant.read("Plant.Actuators.Tc") == 295)
        window.close()


def test_an_oven_is_shown_with_no_reactor_and_no_interlock(start, window, flaws):
    with start(ROOT / "docs" / "examples" / "fit" / "oven.toml", controlled=False) as system:
        window.goto(system.url)
        process = window.get_by_role("region", name="Process")
        expect(process.get_by_role("heading", level=3)).to_have_text(["Actuators", "Measurements"])
        expect(process.get_by_role("img")).to_have_count(0)
        interlock = window.get_by_role("group", name="Interlock")
        expect(interlock).to_contain_text("None in this rig")
        expect(interlock.get_by_role("button")).to_have_count(0)
        assert flaws() == []
        window.close()
