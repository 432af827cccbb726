"""How a rig file names a Modbus register."""

import re
from typing import Literal, NamedTuple, cast

RegisterTable = Literal["input", "holding", "coil", "discrete"]
RegisterType = Literal["float32", "int16", "uint16", "int32", "uint32", "bool"]
WordOrder = Literal["high_first", "low_first"]

BITS = ("coil", "discrete")
WRITABLE = ("coil", "holding")
ADDRESSES = 2**16
WIDTHS = {"float32": 2, "int32": 2, "uint32": 2, "int16": 1, "uint16": 1, "bool": 1}
MANUALS = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
"""Manuals give the table as a first digit, and count from 1."""


class Place(NamedTuple):
    """Where a value is in a Modbus device."""

    table: RegisterTable
    address: int
    type: RegisterType

    @property
    def end(self) -> int:
        """The first address after it."""
        return self.address + WIDTHS[self.type]

    def __str__(self) -> str:
        return f"{self.table}:{self.address}"


def place(text: str, kind: RegisterType | None) -> Place:
    """From a point's ``register`` and ``type``. Raises `ValueError`."""
    if not (found := re.fullmatch(r"(input|holding|coil|discrete):([0-9]{1,5})", text)):
        problem = 'register should be input, holding, coil or discrete and an address: "input:0"'
        if re.fullmatch(r"[0134][0-9]{4,5}", text) and int(text[1:]):
            problem += f'. A manual\'s {text} is "{MANUALS[text[0]]}:{int(text[1:]) - 1}"'
        raise ValueError(problem)
    table = cast(RegisterTable, found[1])
    at = Place(table, int(found[2]), kind or ("bool" if table in BITS else "int16"))
    if table in BITS and at.type != "bool":
        raise ValueError(f"{text} is one bit, so it cannot be a {kind}. Leave out type")
    if table not in BITS and at.type == "bool":
        raise ValueError(f'{text} has 16 bits. For a 0 or a 1 in it, write type = "uint16"')
    if at.end > ADDRESSES:
        raise ValueError(f"a {at.type} at {text} ends past the last address, {ADDRESSES - 1}")
    return at
