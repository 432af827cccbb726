"""The rig file: its schema, its loader and the rigs that ship."""

from exotherm.config.errors import RigError

__all__ = ["RigError"]
