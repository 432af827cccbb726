"""Learn a server's tags by browsing it, as any client could."""

from asyncua import ua

from exotherm.config.schema import UNBOUNDED
from exotherm.opcua.binary.identifiers import WRITE
from exotherm.opcua.client.connection import Connection
from exotherm.tags.tag import Role, Tag


async def discover(connection: Connection, root: str) -> list[Tag]:
    """The tags under ``root``. Each that this session may write has a ``writer``."""
    paths, objects = [], [root]
    while objects:
        found = await connection.children(objects)
        paths += [path for path, kind in found if kind == ua.NodeClass.Variable]
        objects = [path for path, kind in found if kind == ua.NodeClass.Object]
    ids = ua.AttributeIds
    attributes = [
        await connection.attribute(paths, attribute)
        for attribute in (ids.Description, ids.DataType, ids.ValueRank, ids.UserAccessLevel)
    ]
    properties = [
        await connection.attribute([f"{path}.{name}" for path in paths], ids.Value)
        for name in ("EngineeringUnits", "EURange", "Choices")
    ]
    return [
        Tag(
            path,
            description.Text or "",
            ua.VariantType(data_type.Identifier).name,  # type: ignore[arg-type]
            unit=unit.DisplayName.Text if unit else "",
            range=(limits.Low, limits.High) if limits else UNBOUNDED,
            choices=tuple(choices or ()),
            array=rank > 0,
            writer=Role.OPERATOR if access & WRITE else None,
        )
        for path, description, data_type, rank, access, unit, limits, choices in zip(
            paths, *attributes, *properties, strict=True
        )
    ]
