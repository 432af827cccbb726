"""A running system at a glance, read as any OPC UA client would."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from exotherm.opcua.client.connection import Connection, Result
from exotherm.opcua.client.discovery import discover
from exotherm.tags.tag import Tag

SHOWN = re.compile(
    r"\w+\.(Rig|Law|Mode|Status|Interlock\.Tripped|Alarms\.[^.]+\.(Active|Cause)"
    r"|Loops\.[^.]+\.(WorkingSetpoint|Mode|NormalMode)"
    r"|(Clock|Scan|Measurements|Actuators|Setpoints|Outputs)\.[^.]+)"
)
"""The tags that a `Status` is drawn from."""


@dataclass(frozen=True)
class Watched:
    """One server, and the tags that it has."""

    connection: Connection
    tags: Sequence[Tag]

    @classmethod
    async def at(cls, connection: Connection, root: str) -> "Watched":
        return cls(connection, await discover(connection, root))

    def briefly(self) -> "Watched":
        """With only the tags that are drawn."""
        return Watched(self.connection, [tag for tag in self.tags if SHOWN.fullmatch(tag.path)])


@dataclass(frozen=True)
class Status:
    tags: Mapping[str, Tag]
    results: Mapping[str, Result]

    @classmethod
    async def of(cls, servers: Sequence[Watched]) -> "Status":
        tags: dict[str, Tag] = {}
        results: dict[str, Result] = {}
        for server in servers:
            own = {
                tag.path: tag for tag in server.tags if tag.name not in ("Handover", "LastRefusal")
            }
            tags |= own
            results |= dict(zip(own, await server.connection.read(list(own)), strict=True))
        return cls(tags, results)

    def __getitem__(self, path: str) -> Any:
        return self.results[path].value if path in self.results else None

    def values(self) -> dict[str, Any]:
        """Every tag's value by NodeId; None where it is bad."""
        return {path: result.value for path, result in self.results.items()}

    def __rich__(self) -> Group:
        table = Table("tag", box=None, pad_edge=False, header_style="dim")
        for heading in ("value", "setpoint"):
            table.add_column(heading, justify="right", min_width=9)
        table.add_column("unit")
        table.add_column("")
        outputs = "Plant.Actuators." if "Plant.Rig" in self.tags else "Controller.Outputs."
        for group in ("Plant.Measurements.", "Controller.Measurements.", outputs):
            for tag in (tag for path, tag in self.tags.items() if path.startswith(group)):
                setpoint = self._setpoint(tag.name)
                about = tag.description if tag.description != tag.name else ""
                table.add_row(
                    *map(Text, (tag.name, self._shown(tag.path), setpoint, tag.unit, about))
                )
        alarms = [
            Text(
                f"ALARM {path.split('.')[2]}: {self[path.replace('.Active', '.Cause')]}", "bold red"
            )
            for path in self.tags
            if path.endswith(".Active") and ".Alarms." in path and self[path]
        ]
        return Group(*map(Text, self._headlines()), Text(), table, *alarms)

    def _setpoint(self, name: str) -> str:
        """The target; during a ramp, the working setpoint and then the target."""
        target = self._shown(f"Controller.Setpoints.{name}")
        working = self._shown(f"Controller.Loops.{name}.WorkingSetpoint") or target
        return "" if working == "bad" else target if working == target else f"{working} → {target}"

    def _shown(self, path: str) -> str:
        if path not in self.results:
            return ""
        result = self.results[path]
        return "bad" if result.value is None else f"{result.value:#.5g}{'' if result.good else '?'}"

    def _modes(self) -> list[str]:
        """The controller's, and that of each loop which differs."""
        modes = [str(self["Controller.Mode"])]
        for path in self.tags if modes == ["auto"] else ():
            if path.startswith("Controller.Loops.") and path.endswith(".NormalMode"):
                mode = self[path.removesuffix("NormalMode") + "Mode"]
                modes += [f"{path.split('.')[2]} in {mode}"] if mode != self[path] else []
        return modes

    def _activity(self) -> str:
        """Its tag says "holding" also when the outputs have gone to their fail-safe values."""
        status = str(self["Controller.Status"])
        safe = self["Controller.Alarms.FailSafe.Active"] or self["Plant.Interlock.Tripped"]
        return "fail-safe" if status == "holding" and safe else status

    def _headlines(self) -> list[str]:
        lines = []
        if "Plant.Rig" in self.tags:
            pace = (
                "lock-step"
                if self["Plant.Clock.Lockstep"]
                else f"speed {self['Plant.Clock.Speed']:g}"
            )
            time = f"{self['Plant.Clock.Time']:.6g} {self.tags['Plant.Clock.Time'].unit}"
            paused = ", paused" if self["Plant.Clock.Paused"] else ""
            lines.append(f"{self['Plant.Rig']} at {time}, {pace}{paused}")
        if "Controller.Law" in self.tags:
            count, overruns = self["Controller.Scan.Count"], self["Controller.Scan.Overruns"]
            scans = f"{count} scans, {overruns} overruns"
            state = ", ".join([*self._modes(), self._activity()])
            lines.append(f"law {self['Controller.Law']}, {state}; {scans}")
        return lines
