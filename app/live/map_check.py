"""Try a rig's tag map against a live server, writing nothing."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from exotherm.config.schema import Rig, Signal
from exotherm.opcua.client.connection import Dial
from exotherm.opcua.client.tag_map import open_map, own_map
from exotherm.plant.hardware import equipment
from exotherm.plant.hardware.equipment import hardware_map

TIMEOUT_S = 10.0


@dataclass(frozen=True)
class Finding:
    key: str
    node: str
    type: str
    value: float | None
    """In the rig's units."""
    problem: str


async def try_map(rig: Rig, dial: Dial) -> list[Finding]:
    """The controller's map if the rig has one, else the plant's, else an Exotherm plant's tags."""
    plant = rig.plant
    actuators = dict(plant.actuators)
    if rig.controller and rig.controller.map:
        tag_map = rig.controller.map
    elif plant.map:
        tag_map = hardware_map(rig)
        actuators[equipment.STEAM] = equipment.steam_valve(
            rig, equipment.parsex_of(rig, "plant.map")
        )
    else:
        tag_map = own_map(list(plant.measurements), list(plant.actuators))
    signals: Mapping[str, Signal] = {**plant.signals, **plant.measurements, **actuators}
    async with dial("check", TIMEOUT_S) as connection:
        server = await open_map(connection, tag_map, actuators)
        values = await server.read([key for key, node in server.nodes.items() if not node.problem])
    findings = []
    for key, node in server.nodes.items():
        value = values.get(key, math.nan)
        problem = node.problem or _doubt(value, signals.get(key.partition(".")[2], Signal()))
        shown = value if math.isfinite(value) else None
        findings.append(Finding(key, node.point.node, node.type_name, shown, problem))
    return findings


def _doubt(value: float, signal: Signal) -> str:
    low, high = signal.credible
    if math.isnan(value):
        return "has bad quality"
    if not low <= value <= high:
        return f"is outside {signal.range[0]:g} to {signal.range[1]:g}. Check its scale and offset"
    return ""
