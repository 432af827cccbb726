"""An OPC UA server that publishes one device."""

import asyncio
import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.server.internal_server import InternalServer

from exotherm.opcua.endpoint import Endpoint
from exotherm.opcua.nodes import NodeBuilder
from exotherm.opcua.session import VALUE, Published, Session
from exotherm.opcua.standard import cache_file, standard_nodes
from exotherm.opcua.tags import NAMESPACE, Device, Reading, Tag
from exotherm.opcua.values import data_value, moment, node_id

SAMPLING_S = 0.05


class DeviceServer(InternalServer):
    def __init__(self, published: Published) -> None:
        super().__init__()
        self.published = published
        self.allow_remote_admin = False

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        self.aspace._nodes = standard_nodes(cache_file())

    def create_session(self, name: str, *_: Any, **__: Any) -> Session:
        return Session(self, self.published, name)

    async def stop(self) -> None:
        if self.time_task:  # asyncua would wait out its one-second sleep
            self.time_task.cancel()
            self.time_task = None
        await super().stop()

    def sample(self, tag: Tag, *_: object) -> ua.DataValue:
        device = self.published.device
        taken = moment(device.refresh(None))
        reading = Reading("") if tag is self.published.last_refusal else device.read(tag.path)
        return data_value(tag, reading, taken, datetime.now(UTC))

    async def notify_subscribers(self) -> None:
        """Sample the tags that are monitored, so that the device never waits for a client."""
        nodes = [
            (tag, self.aspace[node_id(path)].attributes[VALUE].datachange_callbacks)
            for path, tag in self.published.tags.items()
        ]
        while True:
            await asyncio.sleep(SAMPLING_S)
            for tag, callbacks in nodes:
                if callbacks:
                    value = self.sample(tag)
                    for handle, callback in list(callbacks.items()):
                        await callback(handle, value)


@asynccontextmanager
async def serve(root: str, device: Device, endpoint: Endpoint) -> AsyncIterator[str]:
    """Publish a device whose tags stand under ``root``; yield its URL. Raises `CannotServe`."""
    last_refusal = Tag(f"{root}.LastRefusal", "Why this session's last write was refused", "String")
    tags = {tag.path: tag for tag in (*device.tags, last_refusal)}
    published = Published(device, tags, {m.path: m for m in device.methods}, last_refusal)
    inner = DeviceServer(published)
    server = Server(inner)
    server.name = f"Exotherm {root.lower()}"
    server.product_uri, server.manufacturer_name = NAMESPACE, "Exotherm"
    server.application_type = ua.ApplicationType.Server
    await server.init()
    release = version("exotherm")
    await server.set_build_info(NAMESPACE, "Exotherm", server.name, release, "", datetime.now(UTC))
    await server.set_application_uri(f"{NAMESPACE}:{root.lower()}")
    await server.register_namespace(NAMESPACE)
    server.set_endpoint(endpoint.url(endpoint.port))
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])

    # Every node exists before the port opens: some clients never retry one that was unknown.
    builder = NodeBuilder(inner)
    for tag in tags.values():
        builder.add_tag(tag)
        inner.aspace.set_attribute_value_callback(
            node_id(tag.path), VALUE, partial(inner.sample, tag)
        )
    for method in device.methods:
        builder.add_method(method)
    gc.freeze()  # a full collection of all these nodes would stall the server

    try:
        await server.start()
    except OSError as error:
        raise endpoint.refusal(error) from None
    assert server.bserver is not None
    sampler = asyncio.create_task(inner.notify_subscribers())
    try:
        yield endpoint.url(server.bserver.port)
    finally:
        sampler.cancel()
        await server.stop()
