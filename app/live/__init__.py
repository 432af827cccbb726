"""Live processes: starting them, watching them and operating them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from exotherm.live.standalone import LiveRig, start

__all__ = ["LiveRig", "start"]


def __getattr__(name: str) -> Any:
    """On first use, since every serving process imports this package and needs neither."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.standalone"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
