"""The standard's own nodes, from a cache.

asyncua builds them in two seconds at each start, and its own cache is ignored where Python has
only ``dbm.dumb``. This one unpickles a node when it is first asked for.
"""

import gc
import os
import pickle
import sys
import zlib
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import platformdirs
from asyncua import ua
from asyncua.server.address_space import AddressSpace, NodeData, NodeManagementService


class LazyNodes(dict[ua.NodeId, NodeData]):
    """The nodes in use, which grow from the pickled ones on demand."""

    def __init__(self, pickled: dict[object, bytes]) -> None:
        self._pickled = pickled

    def __missing__(self, nodeid: ua.NodeId) -> NodeData:
        if nodeid.NamespaceIndex != 0:
            raise KeyError(nodeid)
        node: NodeData = pickle.loads(self._pickled[nodeid.Identifier])
        self[nodeid] = node
        return node

    def __contains__(self, nodeid: object) -> bool:
        return isinstance(nodeid, ua.NodeId) and self.get(nodeid) is not None

    def get(self, nodeid: ua.NodeId, default: None = None) -> NodeData | None:  # type: ignore[override]
        try:
            return self[nodeid]
        except KeyError:
            return default


def cache_file() -> Path:
    name = f"nodes-asyncua-{version('asyncua')}-{sys.implementation.cache_tag}"
    return platformdirs.user_cache_path("exotherm") / name


def standard_nodes(cache: Path) -> LazyNodes:
    """Read the cache, or build it. One that is damaged or cannot be written only costs time."""
    with suppress(OSError, zlib.error):  # zlib's checksum finds any damage
        return LazyNodes(pickle.loads(zlib.decompress(cache.read_bytes())))
    gc.disable()  # the collector would double the time, going over nodes that are all in use
    try:
        pickled = _build()
    finally:
        gc.enable()
    with suppress(OSError):
        cache.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = cache.with_name(f"{cache.name}.{os.getpid()}")
        draft.write_bytes(zlib.compress(pickle.dumps(pickled), 1))
        draft.replace(cache)
    return LazyNodes(pickled)


def _build() -> dict[object, bytes]:
    from asyncua.server.standard_address_space.standard_address_space import fill_address_space

    space = AddressSpace()
    fill_address_space(NodeManagementService(space))  # type: ignore[no-untyped-call]
    return {nodeid.Identifier: pickle.dumps(space[nodeid]) for nodeid in list(space.keys())}
