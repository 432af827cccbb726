"""Numbers on someone else's server, whatever their NodeIds, types and scaling."""

import itertools
import math
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from asyncua import ua
from asyncua.ua.uaerrors import UaStatusCodeError

from exotherm.config.schema import UNBOUNDED, Point
from exotherm.opcua.binary.identifiers import READ, WRITE, standard
from exotherm.opcua.client.connection import Connection
from exotherm.tags.errors import LinkLost

T = TypeVar("T")

Type, Attribute = ua.VariantType, ua.AttributeIds
WHOLE = {
    Type.Boolean: (0, 1),
    Type.SByte: (-(2**7), 2**7 - 1),
    Type.Byte: (0, 2**8 - 1),
    **{Type[f"Int{bits}"]: (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{Type[f"UInt{bits}"]: (0, 2**bits - 1) for bits in (16, 32, 64)},
}
NUMERIC = {kind.value: kind for kind in (*WHOLE, Type.Float, Type.Double)}
MOST_BEATS = 32767
LIMITS = "Server_ServerCapabilities_OperationLimits_MaxNodesPer"


@dataclass(frozen=True)
class Node:
    """A point of a map, as the server has it."""

    point: Point
    id: ua.NodeId
    type: ua.VariantType | None = None
    problem: str = ""
    """Why it cannot be used, if it cannot."""

    @property
    def type_name(self) -> str:
        return self.type.name if self.type else ""

    def ours(self, value: ua.DataValue) -> float:
        raw = _plain(value)
        good = value.StatusCode is None or value.StatusCode.is_good()
        if not (good and isinstance(raw, int | float)):
            return math.nan
        return self.point.scale * raw + self.point.offset

    @property
    def limits(self) -> tuple[float, float]:
        """What its type can hold."""
        return WHOLE.get(self.type or Type.Double, UNBOUNDED)

    def holds(self, value: float) -> bool:
        return self.limits[0] <= self._raw(value) <= self.limits[1]

    def theirs(self, value: float) -> ua.Variant:
        raw = min(max(self._raw(value), self.limits[0]), self.limits[1])
        return ua.Variant(bool(raw) if self.type == Type.Boolean else raw, self.type or Type.Double)

    def _raw(self, value: float) -> float:
        raw = (value - self.point.offset) / self.point.scale
        return round(raw) if self.type in WHOLE else raw


class MappedServer:
    """Reads and writes the points of a map by key, in as few requests as the server allows."""

    def __init__(self, connection: Connection) -> None:
        self.nodes: dict[str, Node] = {}
        self._connection = connection
        self._most = {"Read": 0, "Write": 0}  # nodes in a request; zero for no limit
        self._beats = itertools.count(1)

    async def resolve(
        self,
        points: Mapping[str, Point],
        namespace: str | None,
        ranges: Mapping[str, Sequence[float]],
    ) -> None:
        """Look each point up, writing nothing. ``ranges`` has the keys that will be written."""
        about = [standard("Server_NamespaceArray"), *(standard(LIMITS + use) for use in self._most)]
        uris, *limits = map(_plain, await self._read(about, Attribute.Value))
        for use, limit in zip(self._most, limits, strict=True):
            self._most[use] = limit or self._most[use]
        found = {key: _locate(point, namespace, uris or []) for key, point in points.items()}
        ids = [node.id for node in found.values()]
        attributes = (Attribute.Value, Attribute.DataType, Attribute.UserAccessLevel)
        described = zip(
            *[await self._read(ids, attribute) for attribute in attributes], strict=True
        )
        self.nodes = {
            key: node if node.problem else _examine(node, value, kind, access, ranges.get(key))
            for (key, node), (value, kind, access) in zip(found.items(), described, strict=True)
        }

    def require_usable(self) -> None:
        for key, node in self.nodes.items():
            if node.problem:
                raise LinkLost(f"{self._connection.url}: {key} = {node.point.node} {node.problem}")

    async def read(self, keys: Sequence[str]) -> dict[str, float]:
        """In our units; NaN where the quality is not good."""
        values = await self._read([self.nodes[key].id for key in keys], Attribute.Value)
        return {key: self.nodes[key].ours(value) for key, value in zip(keys, values, strict=True)}

    async def write(self, values: Mapping[str, float], heartbeat: str | None = None) -> str | None:
        """Write bare values of each node's own type. Return what was refused, if anything.

        The ``heartbeat`` goes first. It counts up and wraps round, or toggles if it is a Boolean.
        """
        variants = {key: self.nodes[key].theirs(value) for key, value in values.items()}
        if heartbeat in self.nodes:
            beat = self.nodes[heartbeat]
            count = next(self._beats) % (min(beat.limits[1], MOST_BEATS) + 1)
            variants = {heartbeat: beat.theirs(count)} | variants
        items = [
            ua.WriteValue(self.nodes[key].id, ua.UInt32(Attribute.Value), Value=ua.DataValue(value))
            for key, value in variants.items()
        ]
        write = self._connection._client.uaclient.write
        codes = await self._batched("Write", items, lambda part: write(ua.WriteParameters(part)))
        refused = (
            f"{key}: {c.name}" for key, c in zip(variants, codes, strict=True) if not c.is_good()
        )
        return next(refused, None)

    async def _read(
        self, ids: Sequence[ua.NodeId], attribute: ua.AttributeIds
    ) -> list[ua.DataValue]:
        items = [ua.ReadValueId(node, ua.UInt32(attribute)) for node in ids]
        read = self._connection._client.uaclient.read
        return await self._batched(
            "Read", items, lambda part: read(ua.ReadParameters(NodesToRead=part))
        )

    async def _batched(
        self, use: str, items: list[Any], send: Callable[[list[Any]], Awaitable[list[T]]]
    ) -> list[T]:
        async def in_parts() -> list[T]:
            results: list[T] = []
            while part := items[len(results) :][: self._most[use] or None]:
                try:
                    results += await send(part)
                except UaStatusCodeError as error:
                    if error.code != ua.StatusCodes.BadTooManyOperations or len(part) == 1:
                        raise
                    self._most[use] = len(part) // 2  # a limit that the server does not publish
            return results

        return await self._connection._ask(in_parts())


def _plain(value: ua.DataValue) -> Any:
    return value.Value.Value if value.Value else None


def _locate(point: Point, namespace: str | None, uris: list[str]) -> Node:
    """A namespace's index may differ each time a server starts, so its URI is looked up anew."""
    text = point.node
    if text.startswith("nsu="):
        namespace, _, text = text.removeprefix("nsu=").partition(";")
    if namespace is not None and not text.startswith("ns="):
        if namespace not in uris:
            known = ", ".join(uris[1:]) or "none of its own"
            return Node(
                point, ua.NodeId(), problem=f"is in {namespace}, but the server has {known}"
            )
        text = f"ns={uris.index(namespace)};{text}"
    try:
        node = ua.NodeId.from_string(text)
        node.to_binary()
    except Exception:  # asyncua raises whatever its parsing and packing do
        return Node(point, ua.NodeId(), problem="is not a valid NodeId")
    return Node(point, node)


def _examine(
    node: Node,
    value: ua.DataValue,
    data_type: ua.DataValue,
    access: ua.DataValue,
    written: Sequence[float] | None,
) -> Node:
    declared, level = _plain(data_type), _plain(access)
    if declared is None:
        return Node(node.point, node.id, problem="is not a variable on the server")
    kind = NUMERIC.get(declared.Identifier) if declared.NamespaceIndex == 0 else None
    if kind is None and value.Value:  # an abstract type, or a subtype: the value shows what it is
        kind = NUMERIC.get(value.Value.VariantType.value)
    typed, problem = Node(node.point, node.id, kind), ""
    if kind is None or isinstance(_plain(value), list):
        problem = "does not hold one number"
    elif level is not None and written is None and not level & READ:
        problem = "may not be read by this user"
    elif level is not None and written is not None and not level & WRITE:
        problem = "may not be written by this user"
    elif written and not all(map(typed.holds, written)):
        problem = f"is a {kind.name}, too small for the actuator's range at this scale"
    return Node(node.point, node.id, kind, problem)
