"""The address of a Modbus device: ``modbus://HOST:PORT/UNIT``."""

import re
from typing import NamedTuple
from urllib.parse import urlparse

from exotherm.config.errors import RigError

SCHEME = "modbus://"
PORT, UNIT = 502, 1


class Unit(NamedTuple):
    host: str
    port: int
    number: int
    """Which device behind a gateway."""

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{SCHEME}{host}:{self.port}/{self.number}"


def is_modbus(url: str) -> bool:
    return url.strip().lower().startswith(SCHEME)


def unit_at(url: str, option: str) -> Unit:
    try:
        parts = urlparse(url.strip())
        found = re.fullmatch(r"/?|/([0-9]{1,3})/?", parts.path)
        plain = not (parts.query or parts.fragment or "@" in parts.netloc or parts.port == 0)
        if found and plain and parts.hostname and (number := int(found[1] or UNIT)) < 256:
            return Unit(parts.hostname, parts.port or PORT, number)
    except ValueError:
        pass
    example = f"{SCHEME}127.0.0.1:{PORT}/{UNIT}"
    raise RigError(option, f"is no Modbus address. Write {example}, with a unit from 0 to 255.")
