"""Offline studies: the same plant and controller in one process, as fast as they go."""

from exotherm.config.errors import RigError
from exotherm.plant.integrator import Diverged
from exotherm.study.run import Run
from exotherm.study.simulation import simulate

__all__ = ["Diverged", "RigError", "Run", "simulate"]
