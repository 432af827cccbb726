"""Sessions with one Modbus device."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from exotherm.config.registers import WordOrder
from exotherm.config.schema import Point, Signal, TagMap
from exotherm.modbus.address import Unit
from exotherm.modbus.client.connection import Connection
from exotherm.modbus.client.mapped_device import Habits, MappedDevice
from exotherm.modbus.client.own_plant import OwnPlant, OwnRegisters
from exotherm.tags.device import Device
from exotherm.tags.points import written


class ModbusDial:
    """A `Dial`. With a ``twin``, the device is an Exotherm plant that has the same tags."""

    def __init__(self, unit: Unit, order: WordOrder, twin: Device | None = None) -> None:
        self.unit, self.order, self.habits = unit, order, Habits()
        self.own = OwnRegisters(twin, order) if twin else None

    @asynccontextmanager
    async def __call__(self, purpose: str, timeout_s: float) -> AsyncIterator["Session"]:
        session = await Session.open(self.unit, timeout_s)
        session.dial = self
        try:
            yield session
        finally:
            session.close()


class Session(Connection):
    """A `Peer`."""

    dial: ModbusDial

    async def open_map(
        self,
        tag_map: TagMap,
        actuators: Mapping[str, Signal],
        extra: Mapping[str, Point] | None = None,
    ) -> MappedDevice:
        dial, wanted = self.dial, tag_map.points | dict(extra or {})
        if dial.own:
            device: MappedDevice = OwnPlant(self, wanted, dial.own)
        else:
            device = MappedDevice(self, wanted, dial.order, dial.habits)
        await device.look_up(written(actuators), verified=tag_map.readback_s > 0)
        return device
