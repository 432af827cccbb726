"""Exotherm: a real-time soft PLC and a simulated exothermic reactor that talk OPC UA."""

from importlib import import_module
from types import ModuleType


def __getattr__(name: str) -> ModuleType:
    """``exotherm.study``, ``live`` and ``gym`` are imported when they are first used."""
    if name not in ("gym", "live", "study"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.{name}")
