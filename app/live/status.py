"""A running system at a glance, read as any OPC UA client would."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

from rich.console import Console, ConsoleOptions, RenderResult
from rich.segment import Segment
from rich.style import Style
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

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        """Laid out by hand: to draw a `rich` table would cost more than an idle controller does."""
        heading, *rows = self._table(options.max_width)
        alarms = [
            f"ALARM {path.split('.')[2]}: {self[path.replace('.Active', '.Cause')]}"
            for path in self.tags
            if path.endswith(".Active") and ".Alarms." in path and self[path]
        ]
        yield Text("\n".join([*self._headlines(), ""]))
        yield Segment(heading, Style(dim=True))
        yield Segment.line()
        for row in rows:
            yield from (Segment(row), Segment.line())
        yield from (Text(alarm, "bold red") for alarm in alarms)

    def _table(self, width: int) -> Iterator[str]:
        """A description that does not fit goes on below, in its own column."""
        rows = [("tag", "value", "setpoint", "unit", "")]
        outputs = "Plant.Actuators." if "Plant.Rig" in self.tags else "Controller.Outputs."
        for group in ("Plant.Measurements.", "Controller.Measurements.", outputs):
            for tag in (tag for path, tag in self.tags.items() if path.startswith(group)):
                about = tag.description if tag.description != tag.name else ""
                shown = self._shown(tag.path), self._setpoint(tag.name)
                rows.append((tag.name, *shown, _printable(tag.unit), _printable(about)))
        a, b, c, d = (max(len(row[column]) for row in rows) for column in range(4))
        for name, value, setpoint, unit, about in rows:
            start = f"{name:{a}}  {value:>{max(b, 9)}}  {setpoint:>{max(c, 9)}}  {unit:{d}}  "
            room = max(width - len(start), 10)
            first, *rest = wrap(about, room) if len(about) > room else [about]
            yield from (start + first, *(" " * len(start) + line for line in rest))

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


def _printable(text: str) -> str:
    """A server's text must not steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text).strip()
