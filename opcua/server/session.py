"""A client's session, and what it may see and do."""

import re
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from asyncua import ua

from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import WRITE, path_of, status
from exotherm.opcua.server.published import Published, Source, session_tags
from exotherm.tags.device import Caller
from exotherm.tags.errors import Refused
from exotherm.tags.tag import Role

if TYPE_CHECKING:
    from exotherm.opcua.security.accounts import Account
    from exotherm.opcua.security.trust_list import Peer

Attribute = ua.AttributeIds


class Request(NamedTuple):
    """What is needed to answer one."""

    id: int
    service: int
    token: bytes
    handle: int


class SecureChannel(Protocol):
    """A secure channel, as a session uses it."""

    address: str
    local: tuple[str, int]
    peer: "Peer | None"

    @property
    def policy(self) -> Any: ...

    def respond(self, request: Request, body: bytes) -> None: ...

    def fail(self, request: Request, name: str) -> None: ...


class User(NamedTuple):
    name: str
    role: Role
    account: "Account | None" = None


@dataclass(eq=False)
class Session:
    published: Published
    token: bytes
    caller: Caller
    channel: SecureChannel | None
    """None while its client is away; it may come back for its subscriptions."""
    peer: "Peer | None"
    timeout_s: float
    nonce: bytes
    user: User | None = None
    """None until it is activated."""
    heard_s: float = field(default_factory=time.monotonic)
    last_refusal: str = ""
    reads: dict[bytes, tuple[int, list[Source]]] = field(default_factory=dict)
    """Recent Read requests, decoded."""

    @property
    def role(self) -> Role:
        return self.user.role if self.user else Role.OBSERVER

    def require(self, role: Role, name: str) -> None:
        if self.role < role:
            needs = f"{name} needs an {role.name.lower()}"
            raise Refused("BadUserAccessDenied", f"{needs}; you are an {self.role.name.lower()}")

    def refuse(self, refusal: Refused) -> int:
        """Keep the reason, which a status code cannot carry, and return the code."""
        self.last_refusal = refusal.reason[:1000]
        return status(refusal.status)

    def source(self, item: Any) -> Source:
        """What a ReadValueId names. Raises `Refused`."""
        source = self._whole(item.NodeId, item.AttributeId)
        if item.DataEncoding.Name not in (None, "", "Default Binary"):
            raise Refused("BadDataEncodingUnsupported", "only the binary encoding is")
        return _part(source, item.IndexRange) if item.IndexRange else source

    def _whole(self, node: ua.NodeId, attribute: Any) -> Source:
        published, path = self.published, path_of(node) or ""
        tag, method = published.tags.get(path), published.methods.get(path)
        if attribute == Attribute.Value and path in published.sources:
            return published.sources[path]
        if attribute == Attribute.Value and tag:
            if tag == session_tags(published.root)[0]:
                return Source(lambda: (self.last_refusal, 0), tag=tag)
            return Source(lambda: (self.role.name.lower(), 0), tag=tag)
        found = published.nodes.read_attribute_value(node, attribute)
        if found.StatusCode and found.StatusCode.is_bad():
            raise Refused(found.StatusCode.name, "there is no such node or attribute")
        if attribute == Attribute.Value and (found.Value is None or found.Value.Value is None):
            raise Refused("BadOutOfService", "this server does not keep that standard variable")
        if attribute == Attribute.UserExecutable and method:
            return Source(lambda: (self.role >= method.caller, 0), stamped=False)

        def read() -> tuple[Any, int]:
            value: Any = published.nodes.read_attribute_value(node, attribute).Value
            barred = tag is None or tag.writer is None or self.role < tag.writer
            if attribute == Attribute.UserAccessLevel and barred:
                value = ua.Variant((value.Value or 0) & ~WRITE, ua.VariantType.Byte)
            return value, 0

        return Source(read, stamped=attribute == Attribute.Value)


def _part(whole: Source, index_range: str) -> Source:
    """Some of an array."""
    match = re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", index_range)
    if not match or (match[2] and int(match[2]) <= int(match[1])):
        raise Refused("BadIndexRangeInvalid", "write 2, or 2:5")
    part = slice(int(match[1]), int(match[2] or match[1]) + 1)

    def read() -> tuple[Any, int]:
        value, code = whole.read()
        given = value if isinstance(value, ua.Variant) else ua.Variant(value)
        if not (isinstance(given.Value, list) and given.Value[part]):
            return None, code or ua.StatusCodes.BadIndexRangeNoData
        return ua.Variant(given.Value[part], given.VariantType), code

    return Source(read, wire.variant, stamped=whole.stamped)
