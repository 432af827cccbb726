"""Devices' nodes as NodeSet2 XML (Part 6, annex F)."""

import logging
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree

from asyncua import ua
from asyncua.common.xmlexporter import XmlExporter

from exotherm.opcua.server.nodes import add_nodes
from exotherm.opcua.server.published import Published
from exotherm.opcua.server.space import standard_server
from exotherm.opcua.tags import NAMESPACE, Device
from exotherm.opcua.values import path_of

STANDARD = "http://opcfoundation.org/UA/"


async def nodeset_xml(devices: Mapping[str, Device]) -> str:
    """Tags have no value in it; their ranges, units and choices do."""
    logging.getLogger("asyncua").setLevel(logging.ERROR)
    server = await standard_server("Exotherm", f"{NAMESPACE}:nodeset")
    nodes = server.iserver.aspace
    for root, device in devices.items():
        add_nodes(server.iserver, Published(root, device, nodes))
    exporter: Any = XmlExporter(server, export_values=True)
    await exporter.build_etree([server.get_node(n) for n in list(nodes.keys()) if path_of(n)])
    document = exporter.etree.getroot()
    for extension in document.iter("uax:ExtensionObject"):  # asyncua names the type itself
        (identifier,), (body,) = extension
        encoding = f"{body.tag.removeprefix('uax:')}_Encoding_DefaultXml"
        identifier.text = f"i={getattr(ua.ObjectIds, encoding)}"
    models = ElementTree.Element("Models")
    model = ElementTree.SubElement(models, "Model", ModelUri=NAMESPACE)
    ElementTree.SubElement(model, "RequiredModel", ModelUri=STANDARD)
    document.insert(1, models)
    ElementTree.indent(document)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(document, "unicode")}\n'
