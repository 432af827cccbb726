"""A connection to a server, on which every request has a deadline."""

import asyncio
import os
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from asyncua import Client, ua
from asyncua.ua.uaerrors import UaError

from exotherm.opcua.errors import LinkLost
from exotherm.opcua.tags import Refused, Value
from exotherm.opcua.values import node_id, path_of

T = TypeVar("T")

SESSION_TIMEOUT_MS = 600_000
PARTING_S = 0.3


class Result(NamedTuple):
    """A value that was read, and the name of its status code."""

    value: Any
    status: str

    @property
    def good(self) -> bool:
        return self.status.startswith("Good")


class Connection:
    """Reads and writes tags by path, each batch in one request. Failures raise `LinkLost`."""

    def __init__(self, client: Client, url: str, name: str, timeout_s: float) -> None:
        self.url = url
        self.name = name
        """The session's name, which is unique."""
        self.timeout_s = timeout_s
        self.lost = False
        self._client = client

    async def read(self, paths: Sequence[str]) -> list[Result]:
        values = await self._read([(path, ua.AttributeIds.Value) for path in paths])
        return [
            Result(value.Value.Value if value.Value else None, _name(value.StatusCode))
            for value in values
        ]

    async def values(self, paths: Sequence[str]) -> dict[str, Any]:
        """The value of each tag, or None where it is bad."""
        return dict(zip(paths, (result.value for result in await self.read(paths)), strict=True))

    async def write(self, values: Mapping[str, Value]) -> list[str]:
        """Write bare values, with no timestamps. Return the name of each one's status."""
        parameters = ua.WriteParameters()
        for path, value in values.items():
            item = ua.WriteValue(node_id(path), ua.UInt32(ua.AttributeIds.Value))
            item.Value = ua.DataValue(_variant(value))
            parameters.NodesToWrite.append(item)
        return [code.name for code in await self._ask(self._client.uaclient.write(parameters))]

    async def set(self, path: str, value: Value) -> None:
        """Write one tag. Raises `Refused`, with the server's reason."""
        (status,) = await self.write({path: value})
        await self._check(path, status)

    async def call(self, path: str, *arguments: Value) -> list[Any]:
        """Call a method. Raises `Refused`, with the server's reason."""
        owner = node_id(path.rpartition(".")[0])
        request = ua.CallMethodRequest(owner, node_id(path), list(map(_variant, arguments)))
        (result,) = await self._ask(self._client.uaclient.call([request]))
        await self._check(path, result.StatusCode.name)
        return [output.Value for output in result.OutputArguments or []]

    async def children(self, paths: Sequence[str]) -> list[tuple[str, ua.NodeClass]]:
        """The path and class of each node of ours directly under any of ``paths``."""
        parameters = ua.BrowseParameters()
        for path in paths:
            item: Any = ua.BrowseDescription(node_id(path), ua.BrowseDirection.Forward)
            item.ReferenceTypeId = ua.NodeId(ua.Int32(ua.ObjectIds.HasComponent))
            item.ResultMask = ua.BrowseResultMask.All
            parameters.NodesToBrowse.append(item)
        return [
            (path, reference.NodeClass)
            for result in await self._ask(self._client.uaclient.browse(parameters))
            for reference in result.References or []
            if (path := path_of(reference.NodeId) or "")
        ]

    async def attribute(self, paths: Sequence[str], attribute: ua.AttributeIds) -> list[Any]:
        values = await self._read([(path, attribute) for path in paths])
        return [value.Value.Value if value.Value else None for value in values]

    async def _read(self, items: Sequence[tuple[str, ua.AttributeIds]]) -> list[ua.DataValue]:
        parameters = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither)
        parameters.NodesToRead = [
            ua.ReadValueId(node_id(path), ua.UInt32(attribute)) for path, attribute in items
        ]
        return await self._ask(self._client.uaclient.read(parameters)) if items else []

    async def _check(self, path: str, status: str) -> None:
        if not status.startswith("Good"):
            (reason,) = await self.read([f"{path.partition('.')[0]}.LastRefusal"])
            raise Refused(status, reason.value or status)

    async def _ask(self, request: Awaitable[T]) -> T:
        try:
            async with asyncio.timeout(self.timeout_s):
                return await request
        except (OSError, UaError) as error:
            self.lost = True
            raise LinkLost(f"{self.url}: {_reason(error, self.timeout_s)}") from None


Dial = Callable[[str, float], AbstractAsyncContextManager[Connection]]
"""`connect`, with the server already chosen."""


@asynccontextmanager
async def connect(url: str, purpose: str, timeout_s: float = 5.0) -> AsyncIterator[Connection]:
    """Open a session named for its ``purpose``. It does not reconnect: open another."""
    # Our deadline is the only one: asyncua's own probe would drop a link that is merely slow.
    client = Client(url, timeout=3600, watchdog_intervall=3600)
    client.session_timeout = SESSION_TIMEOUT_MS
    client.name = client.description = f"{purpose} {os.getpid()}-{secrets.token_hex(2)}"
    connection = Connection(client, url, client.name, timeout_s)
    try:
        await connection._ask(client.connect())
        yield connection
    finally:
        if connection.lost:
            client.disconnect_socket()
        parting = asyncio.create_task(client.disconnect())
        try:
            await asyncio.wait([parting], timeout=PARTING_S)
        finally:
            parting.cancel()
            with suppress(Exception):
                client.disconnect_socket()


def _name(code: ua.StatusCode | None) -> str:
    return code.name if code is not None and code.value else "Good"


def _variant(value: Value) -> ua.Variant:
    whole = type(value) is int and 0 <= value < 2**32
    return ua.Variant(value, ua.VariantType.UInt32) if whole else ua.Variant(value)


def _reason(error: Exception, timeout_s: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {timeout_s:g} s"
    if isinstance(error, ConnectionRefusedError):
        return "nothing is listening there"
    return str(error) or type(error).__name__
