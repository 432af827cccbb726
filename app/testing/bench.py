"""A running rig. It is defined in `exotherm.live`, which needs no pytest."""

from exotherm.live.bench import Bench

__all__ = ["Bench"]
