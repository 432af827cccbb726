"""The nodes for a device's tags and methods."""

import math
from collections.abc import Sequence
from typing import Any

from asyncua import ua
from asyncua.server.internal_server import InternalServer

from exotherm.opcua import capabilities
from exotherm.opcua.binary.identifiers import (
    HISTORY,
    NAMESPACE_INDEX,
    READ,
    WRITE,
    node_id,
    standard,
)
from exotherm.opcua.server import units
from exotherm.opcua.server.conditions import ACKNOWLEDGE, alarm_paths
from exotherm.opcua.server.published import Published
from exotherm.tags.tag import Method, Tag

SCALAR, ARRAY = -1, 1
SUBSCRIBE_TO_EVENTS = 1


def add_nodes(server: InternalServer, published: Published) -> None:
    builder, root = NodeBuilder(server), published.root
    builder.add_object(root, SUBSCRIBE_TO_EVENTS)
    builder.refer(standard("Server"), "HasNotifier", node_id(root))
    for tag in published.tags.values():
        builder.add_tag(tag)
    for method in published.methods.values():
        builder.add_method(method)
    for path in alarm_paths(published.tags):
        builder.refer(node_id(path), "HasComponent", ACKNOWLEDGE)


class NodeBuilder:
    """Adds nodes whose string NodeIds follow the browse path, and the objects above them."""

    def __init__(self, server: InternalServer) -> None:
        self._server = server

    def add_object(self, path: str, notifier: int = 0) -> None:
        attributes = ua.ObjectAttributes(EventNotifier=ua.Byte(notifier))
        self._add(path, ua.NodeClass.Object, attributes, path, "BaseObjectType")

    def refer(self, source: ua.NodeId, reference: str, target: ua.NodeId) -> None:
        item: Any = ua.AddReferencesItem(source, standard(reference))
        item.IsForward, item.TargetNodeId = True, target
        (result,) = self._server.node_mgt_service.add_references([item])
        result.check()

    def add_tag(self, tag: Tag) -> None:
        bounded = math.isfinite(tag.range[1] - tag.range[0])
        kind = "BaseDataVariableType"
        if bounded or tag.unit:
            kind = "AnalogItemType" if bounded else "AnalogUnitType"
        recorded = tag.has_history
        access = READ | (0 if tag.writer is None else WRITE) | (HISTORY if recorded else 0)
        attributes = _variable(tag.type, ua.Variant(), access, array=tag.array)
        attributes.Historizing, attributes.MinimumSamplingInterval = (
            recorded,
            capabilities.FASTEST_MS,
        )
        self._add(tag.path, ua.NodeClass.Variable, attributes, tag.description, kind)
        if bounded:
            self._add_property(tag.path, "EURange", "Range", ua.Range(*tag.range))
        if tag.unit:
            code, name = units.identify(tag.unit)
            texts = ua.LocalizedText(tag.unit), ua.LocalizedText(name)
            unit = ua.EUInformation(ua.String(units.NAMESPACE), ua.Int32(code), *texts)
            self._add_property(tag.path, "EngineeringUnits", "EUInformation", unit)
        if tag.choices:
            self._add_property(tag.path, "Choices", "String", list(tag.choices), NAMESPACE_INDEX)

    def add_method(self, method: Method) -> None:
        attributes = ua.MethodAttributes(Executable=True, UserExecutable=True)
        self._add(method.path, ua.NodeClass.Method, attributes, method.description, "Null")
        for name, arguments in (("Input", method.inputs), ("Output", method.outputs)):
            if arguments:
                self._add_property(method.path, f"{name}Arguments", "Argument", _declare(arguments))

    def _add_property(
        self, owner: str, name: str, data_type: str, value: object, namespace: int = 0
    ) -> None:
        attributes = _variable(data_type, ua.Variant(value), READ, array=isinstance(value, list))
        path = f"{owner}.{name}"
        self._add(path, ua.NodeClass.Variable, attributes, name, "PropertyType", namespace)

    def _add(
        self,
        path: str,
        node_class: ua.NodeClass,
        attributes: Any,
        description: str,
        kind: str,
        namespace: int = NAMESPACE_INDEX,
    ) -> None:
        above, _, name = path.rpartition(".")
        if above and node_id(above) not in self._server.aspace:
            self.add_object(above)
        reference = "HasProperty" if kind == "PropertyType" else "HasComponent"
        attributes.DisplayName = ua.LocalizedText(name)
        attributes.Description = ua.LocalizedText(description)
        item: Any = ua.AddNodesItem()
        item.RequestedNewNodeId = node_id(path)
        item.BrowseName = ua.QualifiedName(name, namespace)
        item.NodeClass = node_class
        item.ParentNodeId = node_id(above) if above else standard("ObjectsFolder")
        item.ReferenceTypeId = standard(reference if above else "Organizes")
        item.TypeDefinition = standard(kind)
        item.NodeAttributes = attributes
        (result,) = self._server.node_mgt_service.add_nodes([item])
        result.StatusCode.check()


def _variable(data_type: str, value: ua.Variant, access: int, *, array: bool) -> Any:
    attributes: Any = ua.VariableAttributes()
    attributes.DataType = standard(data_type)
    attributes.Value = value
    attributes.ValueRank = ARRAY if array else SCALAR
    attributes.ArrayDimensions = [0] if array else None
    attributes.AccessLevel = attributes.UserAccessLevel = access
    return attributes


def _declare(arguments: Sequence[Tag]) -> list[ua.Argument]:
    return [
        ua.Argument(
            Name=ua.String(argument.path),
            DataType=standard(argument.type),
            ValueRank=ua.Int32(ARRAY if argument.array else SCALAR),
            Description=ua.LocalizedText(argument.description),
        )
        for argument in arguments
    ]
