"""A connection to a server, on which every request has a deadline."""

import asyncio
import os
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.ua.uaerrors import UaError

from exotherm.opcua import capabilities
from exotherm.opcua.binary import framing
from exotherm.opcua.binary.identifiers import node_id, path_of, standard, status_name
from exotherm.opcua.client import requests
from exotherm.opcua.client.requests import Response
from exotherm.opcua.client.requests import Result as Result
from exotherm.opcua.security.login import Login, secure
from exotherm.tags.errors import Denied, LinkLost, Refused
from exotherm.tags.tag import Value

T = TypeVar("T")

SESSION_TIMEOUT_MS = 600_000
PARTING_S = 0.3
LOGIN_S = 10.0
"""The least that a login may take, for it may have to make a key and to hash a password."""
DENIALS = {
    "BadUserAccessDenied": "it refuses the user name or the password",
    "BadIdentityTokenRejected": "it wants a user. Give --user NAME",
    "BadIdentityTokenInvalid": "it wants a user. Give --user NAME",
    "BadSecurityModeRejected": "it has security on. Add --secure",
    "BadSecurityPolicyRejected": "it has security on. Add --secure",
    "BadSecurityChecksFailed": "it does not trust our certificate. Add that to its trust list",
    "BadCertificateUntrusted": "it does not trust our certificate. Add that to its trust list",
}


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
        results: list[Result] = []
        for first in range(0, len(paths), capabilities.NODES):
            body = requests.read(tuple(paths[first : first + capabilities.NODES]))
            results += requests.read_results(*await self.request("Read", body))
        return results

    async def values(self, paths: Sequence[str]) -> dict[str, Any]:
        """The value of each tag, or None where it is bad."""
        return dict(zip(paths, (result.value for result in await self.read(paths)), strict=True))

    async def write(self, values: Mapping[str, Value]) -> list[str]:
        """Write bare values, with no timestamps. Return the name of each one's status."""
        return requests.write_results(*await self.request("Write", requests.write(values)))

    async def request(self, service: str, body: bytes) -> Response:
        (response,) = await self.pipeline([(service, body)])
        return response

    async def pipeline(self, asked: Sequence[tuple[str, bytes]]) -> list[Response]:
        """Send encoded requests together. Our servers answer them in order."""
        return await self._ask(requests.exchange(self._client.uaclient.protocol, asked))

    async def set(self, path: str, value: Value) -> None:
        """Write one tag. Raises `Refused`, with the server's reason."""
        (status,) = await self.write({path: value})
        await self.check(path, status)

    async def call(self, path: str, *arguments: Value) -> list[Any]:
        """Call a method. Raises `Refused`, with the server's reason."""
        response = await self.request("Call", requests.call(path, arguments))
        status, outputs = requests.call_result(*response)
        await self.check(path, status)
        return outputs

    async def children(self, paths: Sequence[str]) -> list[tuple[str, ua.NodeClass]]:
        """The path and class of each node of ours directly under any of ``paths``."""
        items: list[Any] = [ua.BrowseDescription(node_id(path)) for path in paths]
        for item in items:
            item.BrowseDirection, item.ResultMask = ua.BrowseDirection.Forward, 63
            item.ReferenceTypeId = standard("HasComponent")
        browse = self._client.uaclient.browse
        return [
            (path, reference.NodeClass)
            for part in _parts(items)
            for result in await self._ask(browse(ua.BrowseParameters(NodesToBrowse=part)))
            for reference in result.References or []
            if (path := path_of(reference.NodeId) or "")
        ]

    async def attribute(self, paths: Sequence[str], attribute: ua.AttributeIds) -> list[Any]:
        return [
            result.value
            for part in _parts(list(paths))
            for result in requests.read_results(
                *await self.request("Read", requests.read_attribute(part, attribute))
            )
        ]

    async def check(self, path: str, status: str) -> None:
        """Raise `Refused`, with the server's reason, unless the status is good."""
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
async def connect(
    url: str, purpose: str, timeout_s: float = 5.0, login: Login | None = None
) -> AsyncIterator[Connection]:
    """Open a session named for its ``purpose``. It does not reconnect: open another."""
    # Our deadline is the only one: asyncua's own probe would drop a link that is merely slow.
    client = Client(url, timeout=3600, watchdog_intervall=3600)
    client.session_timeout = SESSION_TIMEOUT_MS
    client.name = client.description = f"{purpose} {os.getpid()}-{secrets.token_hex(2)}"
    connection = Connection(client, url, client.name, max(timeout_s, LOGIN_S if login else 0))
    try:
        await connection._ask(_open(client, url, login))
        connection.timeout_s = timeout_s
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


async def _open(client: Client, url: str, login: Login | None) -> None:
    try:
        if login:
            await secure(client, login)
        await client.connect()
        framing.hasten(client.uaclient.protocol)
    except Denied as denial:
        raise Denied(f"{url}: {denial}") from None
    except ua.UaStatusCodeError as error:
        if why := DENIALS.get(status_name(error.code)):
            raise Denied(f"{url}: {why}") from None
        raise


def _parts(items: list[T]) -> Iterator[list[T]]:
    """Small enough that a server answers each without keeping a scan waiting."""
    return (items[first : first + 100] for first in range(0, len(items), 100))


def _reason(error: Exception, timeout_s: float) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer within {timeout_s:g} s"
    if isinstance(error, ConnectionRefusedError):
        return "nothing is listening there"
    return str(error) or type(error).__name__
