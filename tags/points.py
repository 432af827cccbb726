"""The points of a tag map: where our tags are on someone else's device."""

from collections.abc import Mapping

from exotherm.config.schema import Point, TagMap

HEARTBEAT, CLOCK = "heartbeat", "clock"


def points(tag_map: TagMap) -> dict[str, Point]:
    """Each point by its key in the map, such as ``measurements.T``."""
    found = {
        f"{table}.{tag}": point
        for table in ("measurements", "actuators", "positions")
        for tag, point in getattr(tag_map, table).items()
    }
    return found | {key: p for key in (HEARTBEAT, CLOCK) if (p := getattr(tag_map, key))}


def group(values: Mapping[str, float], table: str) -> dict[str, float]:
    """The values of one table of the map, by tag."""
    prefix = f"{table}."
    return {key.removeprefix(prefix): v for key, v in values.items() if key.startswith(prefix)}
