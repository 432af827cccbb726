"""The simulated plant: reactor models, instruments, clock, watchdog and interlock."""

from exotherm.plant.model import Model

__all__ = ["Model"]
