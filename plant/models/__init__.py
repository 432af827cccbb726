"""The reactor models that ship, and how a rig file is bound to a model."""

from exotherm.plant.models.binding import build_model

__all__ = ["build_model"]
