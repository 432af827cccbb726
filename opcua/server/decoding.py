"""Decoding what a client sent, so that no request can stall the server or exhaust its memory."""

import asyncio
from functools import lru_cache
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from exotherm.opcua import capabilities
from exotherm.tags.errors import Refused

SHORT_BYTES, LONG_BYTES = 200, 4096
_unpack_array = ua_binary.unpack_uatype_array


async def decode(kind: Any, body: bytes) -> Any:
    """A long request is decoded in a thread, so that the scan's are served meanwhile."""
    try:
        if kind is ua.CallParameters and len(body) < SHORT_BYTES:
            return _decode_call(body)
        if len(body) < LONG_BYTES:
            return ua_binary.struct_from_binary(kind, Buffer(body))
        return await asyncio.to_thread(ua_binary.struct_from_binary, kind, Buffer(body))
    except Exception:  # asyncua raises whatever its unpacking does
        raise Refused("BadDecodingError", "the request is malformed") from None


@lru_cache(16)
def _decode_call(body: bytes) -> Any:
    """A client in lock-step sends the same Call at every scan."""
    return ua_binary.struct_from_binary(ua.CallParameters, Buffer(body))


def require_count(operations: int) -> None:
    if operations <= 0:
        raise Refused("BadNothingToDo", "the request is empty")
    if operations > capabilities.NODES:
        raise Refused("BadTooManyOperations", f"at most {capabilities.NODES} in a request")


def accept_stamps(wanted: int) -> int:
    """A request's TimestampsToReturn."""
    if wanted > ua.TimestampsToReturn.Neither:
        raise Refused("BadTimestampsToReturnInvalid", "there are four choices")
    return int(wanted)


def disarm() -> None:
    """asyncua would fill gigabytes for a few bytes that declare an array of nulls, or a matrix."""

    def unpack_array(vtype: ua.VariantType, data: Any) -> list[Any] | None:
        if vtype != ua.VariantType.Null:
            return _unpack_array(vtype, data)
        data.read(4)
        return None

    vars(ua_binary).update(unpack_uatype_array=unpack_array, _reshape=lambda flat, _: flat)
