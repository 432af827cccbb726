"""What the ``exotherm_async`` fixture gives a test."""

from exotherm.live.awaitable import AsyncBench, AsyncLab

__all__ = ["AsyncBench", "AsyncLab"]
