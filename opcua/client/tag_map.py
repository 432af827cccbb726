"""The tag map that an Exotherm plant would have."""

from exotherm.config.schema import Point, TagMap
from exotherm.opcua.endpoint import NAMESPACE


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
