"""Browse, BrowseNext and TranslateBrowsePathsToNodeIds, on asyncua's address space."""

import asyncio
from collections.abc import Callable, Iterable
from struct import Struct
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.server.address_space import AddressSpace, ViewService
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary

from exotherm.opcua import capabilities
from exotherm.opcua.binary import wire
from exotherm.opcua.binary.identifiers import status
from exotherm.tags.errors import Refused

PLACE = Struct("<II")
"""A continuation point is the next reference and the page's size, then what was asked."""


class Views(ViewService):
    def __init__(self, nodes: AddressSpace) -> None:
        super().__init__(nodes)
        self._subtypes: dict[ua.NodeId, set[ua.NodeId]] = {}

    async def first_pages(self, asked: Any) -> bytes:
        if not asked.View.ViewId.is_null():
            raise Refused("BadViewIdUnknown", "there are no views")
        most = asked.RequestedMaxReferencesPerNode
        return await _each(asked.NodesToBrowse, lambda item: self._page(item, 0, most))

    async def next_pages(self, asked: Any) -> bytes:
        def resume(point: bytes) -> bytes:
            try:
                item = struct_from_binary(ua.BrowseDescription, Buffer(point, PLACE.size))
            except Exception:  # asyncua raises whatever its unpacking does
                return _empty("BadContinuationPointInvalid")
            if asked.ReleaseContinuationPoints:
                return _empty("Good")
            return self._page(item, *PLACE.unpack_from(point))

        return await _each(asked.ContinuationPoints, resume)

    async def translate(self, asked: Any) -> bytes:
        def follow(path: Any) -> bytes:
            if not path.RelativePath.Elements:
                return wire.U32.pack(status("BadNothingToDo")) + wire.NOTHING
            return struct_to_binary(self._translate_browsepath_to_nodeid(path))

        return await _each(asked.BrowsePaths, follow)

    def _page(self, item: Any, first: int, most: int) -> bytes:
        if item.NodeId not in self._aspace:
            return _empty("BadNodeIdUnknown")
        references = self._browse(item).References
        end = first + most if most else len(references)
        point = wire.NOTHING
        if end < len(references):
            point = wire.sized(PLACE.pack(end, most) + struct_to_binary(item))
        page = list(map(struct_to_binary, references[first:end]))
        return wire.U32.pack(0) + point + wire.array(page)

    def _suitable_reftype(self, ref1: ua.NodeId, ref2: ua.NodeId, subtypes: bool) -> bool:
        """asyncua walks the whole tree of types for each reference."""
        if ref1.is_null() or ref1 == ref2:
            return True
        if subtypes and ref1 not in self._subtypes and ref1 in self._aspace:
            self._subtypes[ref1] = set(self._get_sub_ref(ref1))
        return subtypes and ref2 in self._subtypes.get(ref1, ())


async def _each(items: Iterable[Any], answer: Callable[[Any], bytes]) -> bytes:
    """Other clients get their turn between one node and the next."""
    results, size = [], 0
    for item in items:
        results.append(answer(item))
        if (size := size + len(results[-1])) > capabilities.MESSAGE_BYTES:
            raise Refused("BadResponseTooLarge", "ask for fewer nodes")
        await asyncio.sleep(0)
    return wire.results(results)


def _empty(code: str) -> bytes:
    return wire.U32.pack(status(code)) + wire.NOTHING + wire.array([])
