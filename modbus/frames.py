"""Modbus messages on a TCP stream, each behind a header that numbers it and gives its length."""

import asyncio
import struct
from typing import NamedTuple

from exotherm.config.registers import RegisterTable

HEADER = struct.Struct(">HHHB")
LONGEST = 254
"""What may follow the header's length field."""
EXCEPTION = 0x80
"""Added to the function code of a reply that is a refusal."""
TABLES: dict[int, RegisterTable] = {
    **dict.fromkeys((1, 5, 15), "coil"),
    2: "discrete",
    **dict.fromkeys((3, 6, 16, 23), "holding"),
    4: "input",
}
"""By function code."""


class NotModbus(ConnectionError):
    """What arrived has no valid header, so nothing more on this connection can be trusted."""


class Frame(NamedTuple):
    transaction: int
    unit: int
    message: bytes
    """The function code and its data."""

    def __bytes__(self) -> bytes:
        return HEADER.pack(self.transaction, 0, 1 + len(self.message), self.unit) + self.message


class FrameReader:
    """A wait that is cancelled loses no byte, so the connection can still be used."""

    def __init__(self, reader: asyncio.StreamReader) -> None:
        self._reader = reader
        self._header = b""

    async def next(self) -> Frame:
        """Raises `ConnectionError`."""
        try:
            self._header = self._header or await self._reader.readexactly(HEADER.size)
            transaction, protocol, length, unit = HEADER.unpack(self._header)
            if protocol or not 2 <= length <= LONGEST:
                raise NotModbus
            message = await self._reader.readexactly(length - 1)
        except asyncio.IncompleteReadError:
            raise ConnectionResetError from None
        self._header = b""
        return Frame(transaction, unit, message)
