"""How much of a command an actuator really took, judged from its position."""

import math
from collections.abc import Mapping

from exotherm.config.schema import Actuator

# Closer than this share of its range, an actuator counts as following: a position read back is
# rounded, noisy and a little late.
FOLLOWING = 0.005


class PositionFeedback:
    """Tells an actuator that is held back from one that only lags, as it was built to."""

    def __init__(self, actuators: Mapping[str, Actuator]) -> None:
        self._actuators = [
            (tag, spec.lag, FOLLOWING * spec.span) for tag, spec in actuators.items()
        ]
        self._before: Mapping[str, float] = {}

    def applied(
        self, commands: Mapping[str, float], positions: Mapping[str, float], dt: float
    ) -> dict[str, float]:
        """For each actuator, the command that explains how it moved during ``dt``."""
        applied = dict(commands)
        for tag, lag, band in self._actuators:
            taken = positions.get(tag, math.nan)
            if lag and dt:
                before = self._before.get(tag, math.nan)
                taken = before - (taken - before) / math.expm1(-dt / lag)
            if abs(taken - commands[tag]) > band:  # false for a position that is not known
                applied[tag] = taken
        self._before = positions
        return applied
