"""What a rig's two servers would publish, with neither running."""

from exotherm.config.schema import Rig
from exotherm.controller.service import ControllerService
from exotherm.controller.tags import ControllerDevice
from exotherm.opcua.tags import Device
from exotherm.plant.service import PlantService


def devices(rig: Rig) -> dict[str, Device]:
    """By the name of each one's root node."""
    found: dict[str, Device] = {}
    if rig.plant.model:
        found["Plant"] = PlantService(rig)
    if rig.controller:
        found["Controller"] = ControllerDevice(ControllerService(rig))
    return found
