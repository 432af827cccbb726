"""Who one of our clients says it is, and which risks its user has accepted."""

from dataclasses import dataclass, field
from pathlib import Path

CLEAR_PASSWORD = "--allow-clear-password"
DEPRECATED_POLICY = "--allow-deprecated-policy"


@dataclass(frozen=True)
class Login:
    """With no user it logs in by its certificate, which a server with the same folder accepts."""

    folder: Path
    application: str = "client"
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    allowed: frozenset[str] = frozenset()
    """The flags, of the two above, that were given."""
