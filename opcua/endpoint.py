"""Where a server listens, and how its address is written."""

import errno
import ipaddress
from dataclasses import dataclass
from urllib.parse import urlparse

from exotherm.config.errors import RigError
from exotherm.tags.errors import CannotServe

NAMESPACE = "urn:exotherm"
LOOPBACK = "127.0.0.1"
PLANT_PORT = 4840
CONTROLLER_PORT = 4841


@dataclass(frozen=True)
class Endpoint:
    host: str = LOOPBACK
    port: int = 0
    """Zero means any free port."""
    insecure: bool = False
    secure: bool = False

    def __post_init__(self) -> None:
        if self.secure and self.insecure:
            raise RigError("--insecure", "contradicts --secure. Leave one out.")
        if not (self.secure or self.insecure or is_loopback(self.host)):
            problem = f"anyone who can reach {self.host} could drive the plant."
            raise RigError("--host", f"{problem} Add --secure, or --insecure if you mean it.")

    def url(self, port: int, scheme: str = "opc.tcp") -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{scheme}://{host}:{port}"

    def refusal(self, error: OSError) -> CannotServe:
        """Why listening failed, with the remedy."""
        if error.errno in (errno.EADDRINUSE, 10048):  # the second is Windows's number
            remedy = "Stop what is using it, or choose another port (0 takes any free one)."
            return CannotServe(f"port {self.port} on {self.host} is in use. {remedy}")
        return CannotServe(f"cannot listen on {self.host} port {self.port}: {error.strerror}")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def address(text: str, option: str) -> str:
    """A server's URL, from a URL, ``host:port`` or a port on this machine."""
    url = f"{LOOPBACK}:{text}" if text.isdigit() else text.strip()
    url = url if "://" in url else f"opc.tcp://{url}"
    try:
        parts = urlparse(url)
        if parts.password:
            raise RigError(option, "a password must not go on a command line. Leave it out.")
        if parts.scheme == "opc.tcp" and parts.hostname and parts.port:
            return url
    except RigError:
        raise
    except ValueError:
        pass
    raise RigError(option, f"{text!r} is no address. Write opc.tcp://{LOOPBACK}:{PLANT_PORT}")
