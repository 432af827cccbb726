"""asyncua's Server, of which we use the address space, the endpoints and the status clock."""

import asyncio
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from asyncua import Server, ua
from asyncua.server.internal_server import InternalServer

from exotherm.opcua import limits
from exotherm.opcua.server.standard import cache_file, standard_nodes
from exotherm.opcua.tags import NAMESPACE
from exotherm.opcua.values import standard

Type = ua.VariantType
OPERATIONS = ("Read", "Write", "MethodCall", "Browse", "RegisterNodes")
CAPABILITIES = {
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS,
    "MaxMonitoredItems": limits.MONITORED_ITEMS,
    "MaxMonitoredItemsQueueSize": limits.QUEUE,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.NODES,
    "OperationLimits_MaxNodesPerHistoryReadData": limits.HISTORY_NODES,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.NODES,
    **{f"OperationLimits_MaxNodesPer{name}": limits.NODES for name in OPERATIONS},
}


class CachedServer(InternalServer):
    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        self.aspace._nodes = standard_nodes(cache_file())

    async def stop(self) -> None:
        if self.time_task:  # asyncua would wait out its one-second sleep
            self.time_task.cancel()
            await asyncio.gather(self.time_task, return_exceptions=True)
            self.time_task = None
        await super().stop()


async def standard_server(name: str, uri: str) -> Server:
    """A server with the standard's nodes and our namespace. It never listens."""
    server = Server(CachedServer())
    server.name, server.product_uri, server.manufacturer_name = name, NAMESPACE, "Exotherm"
    server.application_type = ua.ApplicationType.Server
    server._application_uri = uri
    await server.init()
    release = version("exotherm")
    await server.set_build_info(NAMESPACE, "Exotherm", name, release, "", datetime.now(UTC))
    await server.register_namespace(NAMESPACE)
    values = {
        **{f"Server_ServerCapabilities_{k}": (v, Type.UInt32) for k, v in CAPABILITIES.items()},
        "Server_ServerCapabilities_MinSupportedSampleRate": (limits.FASTEST_MS, Type.Double),
        "HistoryServerCapabilities_AccessHistoryDataCapability": (True, Type.Boolean),
        "HistoryServerCapabilities_MaxReturnDataValues": (limits.HISTORY_VALUES, Type.UInt32),
    }
    for node, value in values.items():
        await server.write_attribute_value(standard(node), ua.DataValue(ua.Variant(*value)))
    return server
