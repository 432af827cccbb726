"""A rig file's tag map, opened on an OPC UA connection."""

from collections.abc import Mapping

from exotherm.config.schema import Point, Signal, TagMap
from exotherm.opcua.client.connection import Connection
from exotherm.opcua.client.mapped_server import MappedServer
from exotherm.opcua.endpoint import NAMESPACE
from exotherm.tags.points import HEARTBEAT, points


async def open_map(
    connection: Connection,
    tag_map: TagMap,
    actuators: Mapping[str, Signal],
    extra: Mapping[str, Point] | None = None,
) -> MappedServer:
    """Look the map up on the server. Nothing is written."""
    written = {f"actuators.{tag}": spec.range for tag, spec in actuators.items()}
    wanted = points(tag_map) | dict(extra or {})
    server = MappedServer(connection, wanted, tag_map.namespace, {**written, HEARTBEAT: ()})
    await server.look_up()
    return server


def own_map(measurements: list[str], actuators: list[str]) -> TagMap:
    """The map of an Exotherm plant."""

    def under(folder: str, tags: list[str]) -> dict[str, Point]:
        return {tag: Point(node=f"s=Plant.{folder}.{tag}") for tag in tags}

    return TagMap(
        namespace=NAMESPACE,
        measurements=under("Measurements", measurements),
        actuators=under("Actuators", actuators),
        positions=under("Positions", actuators),
        heartbeat=Point(node="s=Plant.Watchdog.Heartbeat"),
        clock=Point(node="s=Plant.Clock.Time"),
    )
