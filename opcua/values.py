"""Between our values and OPC UA's."""

from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from exotherm.opcua.tags import Quality, Reading, Refused, Tag, Value

NAMESPACE_INDEX = 2
GOOD = ua.StatusCode()


def status(name: str) -> ua.StatusCode:
    return ua.StatusCode(getattr(ua.StatusCodes, name))


STATUS = {quality: status(quality.value) for quality in Quality}


def node_id(path: str) -> ua.NodeId:
    return ua.NodeId(ua.String(path), ua.Int16(NAMESPACE_INDEX))


def standard(name: str) -> ua.NodeId:
    """One of the standard's own nodes, by its symbolic name."""
    return ua.NodeId(getattr(ua.ObjectIds, name))


def path_of(nodeid: ua.NodeId) -> str | None:
    """The path in one of our NodeIds."""
    ours = nodeid.NamespaceIndex == NAMESPACE_INDEX and isinstance(nodeid.Identifier, str)
    return str(nodeid.Identifier) if ours else None


def variant(tag: Tag, value: Value) -> ua.Variant:
    return ua.Variant(value, ua.VariantType[tag.type], is_array=tag.array)


def data_value(
    tag: Tag, reading: Reading, source: datetime | None, server: datetime | None
) -> ua.DataValue:
    """A reading as a client gets it. The standard has a Bad one carry no value."""
    code = STATUS[reading.quality]
    value = ua.Variant() if code.is_bad() else variant(tag, reading.value)
    stamps: dict[str, Any] = {"SourceTimestamp": source, "ServerTimestamp": server}
    return ua.DataValue(value, code, **stamps)


def moment(unix_s: float) -> datetime:
    return datetime.fromtimestamp(unix_s, UTC)


def accept(tag: Tag, value: ua.Variant | None) -> Value:
    """What a client sent, as the tag's type. Raises `Refused`."""
    if value is None or not 1 <= value.VariantType.value <= ua.VariantType.String.value:
        raise Refused("BadTypeMismatch", f"{tag.name} takes one {tag.type}")
    return tag.accept(value.Value)
