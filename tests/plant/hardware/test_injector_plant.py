"""The heat injector's pure core."""

import math

import pytest

from exotherm.config.loader import load_rig
from exotherm.plant.hardware.equipment import STEAM
from exotherm.plant.hardware.injector import InjectorPlant


@pytest.mark.parametrize("jacket", [{"Tj": math.nan}, {}], ids=["bad", "not mapped"])
def test_there_is_no_steam_while_the_interlock_cannot_see(jacket):
    injector = InjectorPlant(load_rig("parsex", overrides={"plant.interlock.state": "Tj"}))
    readings = {"T": 58.0, "F_feed": injector.disturbances["F_feed"]}
    injector.take(readings | jacket, {})
    assert (injector.blind, injector.real_commands[STEAM]) == (["Tj"], 0)
    injector.take(readings | {"Tj": 30.0}, {})
    assert injector.real_commands[STEAM] > 0
