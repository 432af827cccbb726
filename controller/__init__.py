"""The soft PLC: control laws, the scan, modes, bumpless transfer and retained state."""

from exotherm.controller.law import Estimate, Law, Sample

__all__ = ["Estimate", "Law", "Sample"]
