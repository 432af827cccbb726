"""One process under test. It is defined in `exotherm.live`, which needs no pytest."""

from exotherm.live.server import PATIENCE_S, Server, wait_until

__all__ = ["PATIENCE_S", "Server", "wait_until"]
