"""The controller's view of a plant over OPC UA: one Read and one Write a scan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from exotherm.config.schema import Rig
from exotherm.opcua.client import Connection
from exotherm.opcua.errors import LinkLost
from exotherm.opcua.tags import UINT32, Refused, Value

LOCKSTEP_TIMEOUT_S = 60.0
HOUSEKEEPING = (
    "Clock.Time",
    "Clock.Speed",
    "Clock.Paused",
    "Clock.Until",
    "Clock.Lockstep",
    "Interlock.Tripped",
    "Watchdog.Holder",
    "Watchdog.TimeoutMs",
)
HANDOVER = "Plant.Watchdog.Handover"


@dataclass(frozen=True)
class View:
    """One instant of the plant. NaN stands for a value whose quality is not good."""

    time: float
    speed: float
    paused: bool
    until: float
    lockstep: bool
    tripped: bool
    holder: str
    watchdog_ms: float
    measurements: Mapping[str, float]
    commands: Mapping[str, float]
    positions: Mapping[str, float]
    states: Mapping[str, float]

    @property
    def stopped(self) -> bool:
        return self.paused or 0 <= self.until <= self.time + 1e-9


class Link(Protocol):
    """One session with a plant. Each method raises `LinkLost` if the plant does not answer."""

    name: str

    async def read(self) -> View: ...

    async def write(self, outputs: Mapping[str, float], handover: str | None = None) -> str | None:
        """Send the heartbeat and these outputs. Return what was refused, if anything."""

    async def handover(self) -> str:
        """What the active controller last left for a standby."""

    async def step(self, duration: float) -> None:
        """Advance a plant in lock-step."""


class PlantLink:
    """A `Link` to an Exotherm plant."""

    def __init__(self, connection: Connection, rig: Rig, *, states: bool = False) -> None:
        """The true ``states`` are for a recording only; no law ever sees them."""
        self._connection = connection
        self.name = connection.name
        plant = rig.plant
        self._groups = {
            "Measurements": list(plant.measurements),
            "Actuators": list(plant.actuators),
            "Positions": list(plant.actuators),
            "States": list(plant.states) if states else [],
        }
        self._paths = [f"Plant.{name}" for name in HOUSEKEEPING]
        self._paths += [f"Plant.{key}.{tag}" for key, tags in self._groups.items() for tag in tags]
        self._beats = 0

    async def read(self) -> View:
        results = await self._connection.read(self._paths)
        for path, result in zip(self._paths, results, strict=True):
            if result.status == "BadNodeIdUnknown":
                remedy = "Is it this rig's plant? Another kind of server needs a [controller.map]."
                raise LinkLost(f"{self._connection.url} has no {path}. {remedy}")
        values = (result.value if result.good else math.nan for result in results)
        housekeeping = [next(values) for _ in HOUSEKEEPING]
        groups = [{tag: next(values) for tag in tags} for tags in self._groups.values()]
        view = View(*housekeeping, *groups)  # type: ignore[arg-type]
        if view.lockstep:
            self._connection.timeout_s = LOCKSTEP_TIMEOUT_S
        return view

    async def write(self, outputs: Mapping[str, float], handover: str | None = None) -> str | None:
        self._beats = (self._beats + 1) % UINT32
        values: dict[str, Value] = {"Plant.Watchdog.Heartbeat": self._beats}
        values |= {f"Plant.Actuators.{tag}": value for tag, value in outputs.items()}
        if handover is not None:
            values[HANDOVER] = handover
        statuses = zip(values, await self._connection.write(values), strict=True)
        return next((f"{path}: {code}" for path, code in statuses if code != "Good"), None)

    async def handover(self) -> str:
        (result,) = await self._connection.read([HANDOVER])
        return str(result.value or "")

    async def step(self, duration: float) -> None:
        try:
            await self._connection.call("Plant.Clock.Step", duration)
        except Refused as refusal:
            raise LinkLost(f"the plant refused to step: {refusal}") from None
