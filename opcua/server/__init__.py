"""An OPC UA server that publishes one device.

asyncua gives it the encoding, the cryptography and the standard's nodes. The services are ours:
docs/architecture.md says why.
"""

import asyncio
import gc
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import TYPE_CHECKING

from asyncua import Server, ua

from exotherm.opcua import limits
from exotherm.opcua.endpoint import Endpoint
from exotherm.opcua.policies import POLICIES
from exotherm.opcua.server.channel import Channel
from exotherm.opcua.server.decoding import disarm
from exotherm.opcua.server.historian import Historian
from exotherm.opcua.server.nodes import add_nodes
from exotherm.opcua.server.published import Published
from exotherm.opcua.server.services import Services
from exotherm.opcua.server.space import standard_server
from exotherm.opcua.storage import Storage
from exotherm.opcua.tags import NAMESPACE, Device, Refused

if TYPE_CHECKING:
    from exotherm.opcua.server.gate import Gate

ALARMS_EVERY_S = 0.05
SWEEP_EVERY_S = 1.0
WITHOUT_SESSION_S = 30.0


@asynccontextmanager
async def serve(
    root: str, device: Device, endpoint: Endpoint, storage: Storage | None = None
) -> AsyncIterator[str]:
    """Publish a device whose tags stand under ``root``; yield its URL. Raises `CannotServe`."""
    storage, gate, uri = storage or Storage(), None, f"{NAMESPACE}:{root.lower()}"
    if endpoint.secure:
        from exotherm.opcua.server.gate import Gate

        assert storage.security is not None
        gate = Gate(storage.security, root.lower(), endpoint.host)
        uri = gate.identity.uri
    disarm()
    server = await standard_server(f"Exotherm {root.lower()}", uri)
    published = Published(root, device, server.iserver.aspace)
    # Every node exists before the port opens: some clients never retry one that was unknown.
    add_nodes(server.iserver, published)
    await _offer_endpoints(server, endpoint, gate)
    historian = None
    if storage.history:
        historian = Historian(published, storage.history, storage.retention)
    door = Door(server, Services(published, server.iserver, gate, historian), gate)
    gc.freeze()  # a full collection of all these nodes would stall the server

    async with AsyncExitStack() as stack:
        await server.iserver.start()
        stack.push_async_callback(server.iserver.stop)
        try:
            listener = await asyncio.start_server(door.welcome, endpoint.host, endpoint.port)
        except OSError as error:
            raise endpoint.refusal(error) from None
        if historian:
            stack.push_async_callback(historian.close)
            stack.callback(asyncio.create_task(historian.run()).cancel)
        for chore in (door.follow_alarms(), door.sweep()):
            stack.callback(asyncio.create_task(chore).cancel)
        stack.push_async_callback(door.close)
        stack.callback(listener.close)
        yield endpoint.url(listener.sockets[0].getsockname()[1])


async def _offer_endpoints(server: Server, endpoint: Endpoint, gate: "Gate | None") -> None:
    server.set_endpoint(endpoint.url(endpoint.port))
    if gate:
        inner = server.iserver
        inner.certificate, inner.private_key = gate.identity.certificate, gate.identity.key
        server.set_security_policy(list(POLICIES))
        server.set_identity_tokens([ua.UserNameIdentityToken, ua.X509IdentityToken])
    else:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
    await server._setup_server_nodes()


class Door:
    """Lets connections in, and sees out those that have lapsed."""

    def __init__(self, server: Server, services: Services, gate: "Gate | None") -> None:
        self._server, self._services, self._gate = server, services, gate
        self._channels: dict[Channel, asyncio.Task[None]] = {}

    def welcome(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        channel = Channel((reader, writer), self._server, self._services, self._gate)
        if len(self._channels) >= limits.CONNECTIONS:
            channel.turn_away(Refused("BadTcpServerTooBusy", "there are too many connections"))
            return
        task = self._channels[channel] = asyncio.create_task(channel.serve())
        task.add_done_callback(lambda _: self._channels.pop(channel))

    async def follow_alarms(self) -> None:
        while True:
            self._services.conditions.follow()
            await asyncio.sleep(ALARMS_EVERY_S)

    async def sweep(self) -> None:
        sessions = self._services.sessions
        while True:
            await asyncio.sleep(SWEEP_EVERY_S)
            await sessions.end_the_lapsed()
            in_use, now_s = {s.line for s in sessions.all if s.user}, time.monotonic()
            for channel in self._channels:
                if channel in in_use:
                    channel.used_s = now_s
                elif now_s - channel.used_s > WITHOUT_SESSION_S:
                    channel.abort()

    async def close(self) -> None:
        for session in self._services.sessions.all:
            self._services.sessions.close(session)
        for channel, task in self._channels.items():
            channel.abort()
            task.cancel()
        await asyncio.gather(*self._channels.values(), return_exceptions=True)
