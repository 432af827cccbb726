"""A device: the tags that a server publishes, bound to what they show."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

from exotherm.tags.errors import Refused
from exotherm.tags.quality import GOOD, Quality
from exotherm.tags.tag import Method, Tag, Value


class Caller(NamedTuple):
    """The session that a request came from."""

    session: int
    name: str


Reading = tuple[Value, Quality]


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
