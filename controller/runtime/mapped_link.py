"""Someone else's plant, seen through the rig's tag map."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Mapping
from pathlib import Path

from exotherm.config.schema import TagMap
from exotherm.controller.core import Controller
from exotherm.controller.runtime.link import View
from exotherm.controller.runtime.redundancy import HandoverFile
from exotherm.tags.equipment.supervision import Equipment, Snapshot
from exotherm.tags.points import PointServer

log = logging.getLogger("exotherm.controller")

LISTEN_S = 0.35
"""For how long a new session looks for another controller before it writes."""
LOOK_EVERY_S = 0.02
RIVAL = "another controller"


class MappedLink:
    """A `Link` to a plant that has no claim, interlock or lock-step that we know of.

    It outlasts each session. It takes the actuators once no other controller has moved the
    heartbeat, or written the handover file in ``folder``, for half of ``watchdog_ms``.
    """

    name = "this controller"

    def __init__(self, core: Controller, tag_map: TagMap, folder: Path | None) -> None:
        rig, self._core, self.map = core.rig, core, tag_map
        hold_s = core.hold_time * rig.seconds / rig.plant.speed
        self._equipment = Equipment(rig, tag_map, rig.plant.actuators, core.annunciator, hold_s)
        self._file = HandoverFile(folder) if folder else None
        self._handover = ""
        self._active = self._followed = self._attended = self._in_sight = False
        self._first = True
        """Whether this process has yet to write an output."""
        self._listen_until_s = self._read_s = 0.0
        self._haste = random.uniform(0.45, 0.55)  # or two standbys would take over together
        self.view: View | None = None
        """What was last read."""
        self.started_s = time.time()
        """When the run began, in Unix time."""

    def attach(self, server: PointServer) -> None:
        """Begin a session. Raises `LinkLost` if a point cannot be used."""
        self._equipment.attach(server)
        self._active, self._listen_until_s = False, time.monotonic() + LISTEN_S

    def attend(self) -> None:
        """An operator who sets an output while no sensor works has taken over the watch."""
        self._attended = not self._in_sight

    async def leave(self) -> None:
        """Before a stop: go fail-safe, unless a standby will take over under a watchdog."""
        relieved = self.map.heartbeat and self._file and self._file.standby_present()
        if self._active and not relieved:
            await self._equipment.shut_down()
        elif self._file and not self._active:
            self._file.withdraw()

    async def read(self) -> View:
        core, equipment = self._core, self._equipment
        meant, snapshot = equipment.outputs.meant, await self._look()
        while not self._rival and ((listening := self._listening) or not equipment.known):
            if not listening:
                await equipment.write({}, core.driven)
            await asyncio.sleep(LOOK_EVERY_S)
            snapshot = await self._look()
        if self._rival:
            self._step_back()
        elif snapshot.lapsed:
            core.let_go()
        readings, spec = snapshot.table("measurements"), core.rig.plant
        self._watch(readings)
        self.view = View(
            time=snapshot.time,
            speed=spec.speed,
            paused=False,
            until=math.inf,
            lockstep=False,
            tripped=equipment.outputs.abandoned,
            holder=RIVAL if self._rival else self.name if self._active else "",
            watchdog_ms=spec.watchdog_ms,
            measurements={tag: readings[tag] for tag in spec.measurements},
            commands=self._commands(meant),
            positions=snapshot.table("positions"),
            states=dict.fromkeys(spec.states, math.nan),
        )
        return self.view

    async def write(
        self, outputs: Mapping[str, float], handover: str | None = None, step: float = 0.0
    ) -> str | None:
        if not self._active:
            self._take_over()
        self._handover = handover or self._handover
        if self._file and self._handover:
            self._file.offer(self._handover)
        self._first &= not outputs
        await self._equipment.write(outputs, self._core.driven)
        return self._equipment.refusal or None

    async def handover(self) -> str:
        return self._file.theirs if self._file else ""

    @property
    def _listening(self) -> bool:
        return time.monotonic() < self._listen_until_s

    @property
    def _rival(self) -> bool:
        equipment = self._equipment
        seen_s = max(equipment.heartbeat.rival_s, self._file.rival_s if self._file else -math.inf)
        # On a slow server, the rival's beats are as far apart as its requests.
        return time.monotonic() - seen_s < self._haste * equipment.watchdog_s + 3 * self._read_s

    async def _look(self) -> Snapshot:
        began_s = time.monotonic()
        snapshot = await self._equipment.read()
        self._read_s = time.monotonic() - began_s
        if self._file and (snapshot.lapsed or not self._active):
            await self._file.look(standing_by=not self._active)
        return snapshot

    def _step_back(self) -> None:
        self._active, self._followed, self._first, self._handover = False, True, False, ""
        self._equipment.outputs.disown()

    def _take_over(self) -> None:
        """Time goes on from the scan that was retained or handed over, where it is our own."""
        equipment, last = self._equipment, self._core.time
        clock, followed = equipment.clock, self._followed
        if last is not None and (followed or self._first):
            apart_s = (clock.time - last) / clock.rate
            if not self.map.clock or (followed and not 0 <= apart_s < 5 * equipment.watchdog_s):
                clock.set(last, time.monotonic())
        if followed and not (self._file and self._file.theirs):
            log.warning("taking over with this rig's own settings: the other's --data is not ours")
        if self._file:
            self._file.withdraw()
        self._active, self._followed = True, False

    def _watch(self, readings: Mapping[str, float]) -> None:
        core, equipment = self._core, self._equipment
        sensors = core.rig.plant.measurements.items()
        self._in_sight = any(s.credible[0] <= readings[tag] <= s.credible[1] for tag, s in sensors)
        self._attended &= not self._in_sight
        equipment.watch(self._in_sight or self._attended)
        if equipment.unwatched and self._active:
            core.outputs = core.outputs | equipment.safe(core.driven)
            if core.mode != "manual":
                core.let_go()

    def _commands(self, meant: Mapping[str, float]) -> dict[str, float]:
        """What stands. Where no law drives an output, the controller adopts the plant's changes."""
        core, outputs = self._core, self._equipment.outputs
        commands, adopted, driven = outputs.commands, outputs.meant, core.driven
        for tag, ours in core.outputs.items():
            if tag not in driven and ours == meant.get(tag) != adopted[tag]:
                core.outputs = core.outputs | {tag: adopted[tag]}
            if math.isnan(commands[tag]) or (self._first and tag not in driven):
                commands[tag] = ours
        return commands
