"""A tag is declared once, here; its node, its checks and its page all follow from that."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol

from exotherm.config.errors import unknown
from exotherm.config.schema import UNBOUNDED, Signal

NAMESPACE = "urn:exotherm"
UINT32 = 2**32

Value = float | int | bool | str | list[str] | list[float]
DataType = Literal["Double", "UInt32", "Boolean", "String"]


class Role(IntEnum):
    """Who may write a tag. Each role may do all that those before it may."""

    OBSERVER = 0
    OPERATOR = 1
    ENGINEER = 2


class Quality(Enum):
    """How far a value can be trusted, as the name of its OPC UA status code."""

    GOOD = "Good"
    STALE = "UncertainLastUsableValue"
    OUT_OF_RANGE = "UncertainEngineeringUnitsExceeded"
    FAILED = "BadSensorFailure"
    NO_VALUE = "BadWaitingForInitialData"


class Refused(Exception):
    """A write or a call was not carried out, and changed nothing."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(status, reason)
        self.status = status
        self.reason = reason

    def __str__(self) -> str:
        return self.reason


@dataclass(frozen=True)
class Tag:
    """A variable in the address space. Its path is also its NodeId."""

    path: str
    description: str
    type: DataType = "Double"
    unit: str = ""
    range: tuple[float, float] = UNBOUNDED
    choices: tuple[str, ...] = ()
    array: bool = False
    writer: Role | None = None
    recorded: bool = True
    """Whether it goes in the history and the journal."""

    @classmethod
    def of(cls, path: str, signal: Signal, writer: Role | None = None) -> "Tag":
        """The tag for a signal of the rig file."""
        description = signal.description or path.rpartition(".")[2]
        return cls(path, description, unit=signal.unit, range=signal.range, writer=writer)

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]

    @property
    def has_history(self) -> bool:
        return self.recorded and not self.array

    def accept(self, value: object) -> Value:
        """The value as this tag's type. Raises `Refused` if the tag cannot take it."""
        if self.type == "Boolean" and isinstance(value, bool):
            return value
        if self.type == "String" and isinstance(value, str):
            if self.choices and value not in self.choices:
                raise Refused("BadOutOfRange", unknown(self.name.lower(), value, self.choices))
            return value
        numeric = isinstance(value, int | float) and not isinstance(value, bool)
        if self.type in ("Boolean", "String") or not numeric:
            raise Refused("BadTypeMismatch", f"{self.name} takes one {self.type}")
        assert isinstance(value, int | float)
        low, high = (0, UINT32 - 1) if self.type == "UInt32" else self.range
        if not math.isfinite(value):
            raise Refused("BadOutOfRange", f"{self.name} takes a finite number")
        # A client that writes a limit as a Float sends it rounded, perhaps to just outside.
        limited = min(max(value, low), high)
        if abs(value - limited) > (0 if self.type == "UInt32" else 6e-8 * abs(limited)):
            span = f"{low:g} to {high:g} {self.unit}".strip()
            raise Refused("BadOutOfRange", f"{value:g} is outside the range, {span}")
        if self.type == "Double":
            return float(limited)
        if value != int(value):
            raise Refused("BadOutOfRange", f"{self.name} takes a whole number")
        return int(value)


@dataclass(frozen=True)
class Method:
    """A method in the address space. Arguments are declared like tags, with a name for a path."""

    path: str
    description: str
    inputs: tuple[Tag, ...] = ()
    outputs: tuple[Tag, ...] = ()
    caller: Role = Role.ENGINEER
    recorded: bool = True
    """Whether each call goes in the journal."""


class Caller(NamedTuple):
    """The session that a request came from."""

    session: int
    name: str


Reading = tuple[Value, Quality]
GOOD = Quality.GOOD


@dataclass(frozen=True)
class Binding:
    """A tag, with the functions that fetch its value and quality and carry out a write."""

    tag: Tag
    get: Callable[[], Value]
    set: Callable[[Any], object] | None = None
    quality: Callable[[], Quality] | None = None

    def read(self) -> Reading:
        return self.get(), self.quality() if self.quality else GOOD


def attribute(tag: Tag, owner: object, name: str) -> Binding:
    """Bind a tag to an attribute of an object."""
    return Binding(tag, partial(getattr, owner, name), partial(setattr, owner, name))


def by_path(bindings: Iterable[Binding]) -> dict[str, Binding]:
    return {binding.tag.path: binding for binding in bindings}


class Device(Protocol):
    """What a server publishes: the plant, or the controller."""

    @property
    def tags(self) -> Sequence[Tag]: ...

    @property
    def methods(self) -> Sequence[Method]: ...

    def refresh(self, caller: Caller | None) -> float:
        """Bring the values up to date for a read; return their instant, in Unix seconds."""

    def read(self, path: str) -> Reading: ...

    async def write(
        self, items: Sequence[tuple[str, Value]], caller: Caller
    ) -> Sequence[Refused | None]:
        """Carry out one request's items, which `Tag.accept` has passed. None means done."""

    async def call(self, path: str, arguments: Sequence[Value], caller: Caller) -> Sequence[Value]:
        """Run a method, or raise `Refused`."""

    def routine(self, path: str, caller: Caller) -> bool:
        """Whether this write is part of a controller's scan, and so no matter for the journal."""

    def leave(self, caller: Caller) -> None:
        """A session has ended, or has lost its connection."""
