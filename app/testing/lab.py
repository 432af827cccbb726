"""What the ``exotherm`` fixture gives a test."""

from exotherm.live.lab import Lab

__all__ = ["Lab"]
