"""Someone else's plant, seen through the rig's tag map."""

import math
import time
from collections.abc import Mapping
from contextlib import suppress

from exotherm.config.schema import Rig, TagMap
from exotherm.controller.runtime.link import View
from exotherm.opcua.client.connection import Connection
from exotherm.opcua.client.mapped_server import MappedServer
from exotherm.opcua.client.tag_map import open_map
from exotherm.tags.errors import LinkLost
from exotherm.tags.points import CLOCK, HEARTBEAT, group


class MappedPlant:
    """What outlasts a session: the map, and the time at which the run began."""

    def __init__(self, rig: Rig, tag_map: TagMap) -> None:
        self.rig = rig
        self._map = tag_map
        self._began_s: float | None = None
        self._server: MappedServer | None = None

    async def link(self, connection: Connection) -> "MappedLink":
        server = await open_map(connection, self._map, self.rig.plant.actuators)
        server.require_usable()
        self._server = server
        return MappedLink(self, server, connection.name)

    async def leave(self) -> None:
        """Before a stop. With no heartbeat to miss, the plant would keep the last outputs."""
        actuators = self.rig.plant.actuators.items()
        safe = {f"actuators.{tag}": a.safe for tag, a in actuators if a.fail_safe is not None}
        if self._server and self._map.heartbeat is None:
            with suppress(LinkLost):
                await self._server.write(safe)

    def time(self) -> float:
        """For a server with no clock: our own, from the first scan."""
        now_s = time.monotonic()
        self._began_s = now_s if self._began_s is None else self._began_s
        return (now_s - self._began_s) * self.rig.plant.speed / self.rig.seconds


class MappedLink:
    """A `Link` to a plant that has no claim, handover, interlock or lock-step that we know of."""

    def __init__(self, plant: MappedPlant, server: MappedServer, name: str) -> None:
        self.name = name
        self._plant = plant
        self._server = server
        self._keys = [key for key in server.nodes if key != HEARTBEAT]

    async def read(self) -> View:
        spec = self._plant.rig.plant
        values = await self._server.read(self._keys)
        now = values[CLOCK] if CLOCK in values else self._plant.time()
        if not math.isfinite(now):
            raise LinkLost("the plant's clock has bad quality")
        measurements = group(values, "measurements")
        return View(
            time=now,
            speed=spec.speed,
            paused=False,
            until=math.inf,
            lockstep=False,
            tripped=False,
            holder=self.name,
            watchdog_ms=spec.watchdog_ms,
            measurements={tag: measurements[tag] for tag in spec.measurements},
            commands=group(values, "actuators"),
            positions=group(values, "positions"),
            states=dict.fromkeys(spec.states, math.nan),
        )

    async def write(
        self, outputs: Mapping[str, float], handover: str | None = None, step: float = 0.0
    ) -> str | None:
        values = {f"actuators.{tag}": value for tag, value in outputs.items()}
        return await self._server.write(values, HEARTBEAT)

    async def handover(self) -> str:
        return ""
