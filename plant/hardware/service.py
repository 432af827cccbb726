"""The PARSEX arrangement itself: the heat injector, in real time, on a real rig's server."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from contextlib import suppress

from exotherm.config.loader import is_overridden
from exotherm.config.schema import Point, Rig
from exotherm.opcua.client.connection import Dial
from exotherm.opcua.client.mapped_server import MappedServer
from exotherm.opcua.client.tag_map import open_map
from exotherm.plant.hardware import equipment
from exotherm.plant.hardware.injector import InjectorPlant
from exotherm.plant.runtime.service import PlantService
from exotherm.tags.alarms import URGENT
from exotherm.tags.device import Caller
from exotherm.tags.errors import LinkLost, Refused
from exotherm.tags.points import CLOCK, HEARTBEAT, group
from exotherm.tags.tag import Value

log = logging.getLogger("exotherm.plant")

EXCHANGE_S = (0.005, 0.05)  # the injector's period, kept within these
TIMEOUT_S = 1.0
RETRY_S = 0.2
SPEED = "stand-in speed"


class HardwareService(PlantService):
    """Serves the tags of the whole rig, so that a controller cannot tell."""

    def __init__(self, rig: Rig, dial: Dial) -> None:
        self._injector = injector = InjectorPlant(rig)
        alarms = injector.annunciator
        self._link_lost = alarms.add("LinkLost", "The real rig cannot be driven", URGENT)
        self._steam_off = alarms.add("SteamOff", "A bad reading has shut off the steam", URGENT)
        super().__init__(rig, plant=injector)
        model = equipment.parsex_of(rig, "--hardware")
        self._period = model.injector_period
        self._valves = rig.plant.actuators | {equipment.STEAM: equipment.steam_valve(rig, model)}
        self._map = equipment.hardware_map(rig)
        self._dial = dial
        self._rig_time, self._kept_s = math.nan, time.monotonic()
        self._met = False
        if not is_overridden(rig.origin, "plant.speed"):
            self.clock.speed = 1.0

    async def run(self) -> None:
        """Drive the rig until cancelled, and then shut off its steam."""
        ticking = asyncio.create_task(super().run())
        try:
            while not ticking.done():
                try:
                    await self._attach(ticking)
                except LinkLost as loss:
                    self._link_lost.activate(f"{loss}; trying again")
                    lost = dict.fromkeys(self._map.measurements, math.nan)
                    self._injector.take(lost, dict.fromkeys(self._map.actuators, math.nan))
                    self._keep_time(math.nan)
                    await asyncio.sleep(RETRY_S)
            ticking.result()
        finally:
            ticking.cancel()

    async def call(self, path: str, arguments: Sequence[Value], caller: Caller) -> Sequence[Value]:
        raise Refused("BadNotSupported", "real equipment cannot be stepped or reset")

    def _write(self, path: str, value: Value, caller: Caller) -> None:
        folder, _, name = path.removeprefix("Plant.").partition(".")
        if folder == "Clock" or (folder == "Disturbances" and name in equipment.REAL):
            raise Refused(
                "BadNotSupported", f"{name} belongs to the real rig, and cannot be set here"
            )
        super()._write(path, value, caller)

    def _catch_up(self) -> None:
        """Time moves on only in `_keep_time`, with each attempt to read the rig."""
        self._watch(None)

    def _keep_time(self, rig_time: float) -> None:
        """Follow the rig's clock, or our own for as long as that is NaN."""
        now_s, elapsed = time.monotonic(), rig_time - self._rig_time
        if not math.isfinite(elapsed):
            elapsed = (now_s - self._kept_s) * self.clock.speed / self.plant.rig.seconds
        self._rig_time, self._kept_s = rig_time, now_s
        if elapsed > 0 and not self.clock.waiting:
            self._advance(elapsed)

    async def _attach(self, ticking: asyncio.Task[None]) -> None:
        async with self._dial("heat injector", TIMEOUT_S) as connection:
            extra = {} if self.plant.rig.plant.map else {SPEED: Point(node="s=Plant.Clock.Speed")}
            server = await open_map(connection, self._map, self._valves, extra)
            server.require_usable()
            try:
                while not ticking.done():
                    began_s = time.monotonic()
                    await self._exchange(server)
                    period_s = self._period * self.plant.rig.seconds / self.clock.speed
                    period_s = min(max(period_s, EXCHANGE_S[0]), EXCHANGE_S[1])
                    await asyncio.sleep(began_s + period_s - time.monotonic())
            finally:
                safe = {f"actuators.{tag}": self._valves[tag].safe for tag in self._map.actuators}
                if not (connection.lost or self.clock.waiting):
                    with suppress(LinkLost):
                        await server.write(safe)

    async def _exchange(self, server: MappedServer) -> None:
        injector = self._injector
        values = await server.read([key for key in server.nodes if key != HEARTBEAT])
        if not self._met:  # a valve stays where it is found, until someone commands it
            found = group(values, "actuators").items()
            injector.command(
                {
                    t: self._valves[t].clip(v)
                    for t, v in found
                    if t in injector.commands and math.isfinite(v)
                }
            )
            self._met = True
        injector.take(group(values, "measurements"), group(values, "positions"))
        self.clock.speed = values.get(SPEED, self.clock.speed)
        self._keep_time(values.get(CLOCK, math.nan))
        if injector.blind:
            self._steam_off.activate(f"{' or '.join(equipment.NEEDED)} has no good reading")
        else:
            self._steam_off.clear()
        commands = {f"actuators.{tag}": value for tag, value in injector.real_commands.items()}
        # While the clock waits for a controller, the rig is only read.
        if not self.clock.waiting and (refusal := await server.write(commands, HEARTBEAT)):
            self._link_lost.activate(f"the rig refuses {refusal}")
        else:
            self._link_lost.clear()
