"""A rig file's tag map, opened on a connection."""

from collections.abc import Mapping

from exotherm.config.schema import Point, Signal, TagMap
from exotherm.opcua.client import Connection
from exotherm.opcua.mapped import MappedServer
from exotherm.opcua.tags import NAMESPACE

HEARTBEAT, CLOCK = "heartbeat", "clock"


def points(tag_map: TagMap) -> dict[str, Point]:
    """Each point by its key in the map, such as ``measurements.T``."""
    found = {
        f"{table}.{tag}": point
        for table in ("measurements", "actuators", "positions")
        for tag, point in getattr(tag_map, table).items()
    }
    return found | {key: p for key in (HEARTBEAT, CLOCK) if (p := getattr(tag_map, key))}


async def open_map(
    connection: Connection,
    tag_map: TagMap,
    actuators: Mapping[str, Signal],
    extra: Mapping[str, Point] | None = None,
) -> MappedServer:
    """Look the map up on the server. Nothing is written."""
    written = {f"actuators.{tag}": spec.range for tag, spec in actuators.items()}
    server = MappedServer(connection)
    await server.resolve(
        points(tag_map) | dict(extra or {}), tag_map.namespace, {**written, HEARTBEAT: ()}
    )
    return server


def group(values: Mapping[str, float], table: str) -> dict[str, float]:
    """The values of one table of the map, by tag."""
    prefix = f"{table}."
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}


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
