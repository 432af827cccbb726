"""How much of a command an actuator really took, judged from its position."""

import math
from collections.abc import Mapping

from exotherm.config.schema import Actuator

# As shares of an actuator's range. A position is rounded, noisy and a little late, and its
# transmitter's zero and span are never quite those of the command.
NOISE = 0.005
CALIBRATION = 0.06


class PositionFeedback:
    """Tells an actuator that is held back from one that only lags, or only reads a little off."""

    def __init__(self, actuators: Mapping[str, Actuator]) -> None:
        self._actuators = [
            (tag, spec.lag, spec.rate_limit, spec.span) for tag, spec in actuators.items()
        ]
        self._before: Mapping[str, float] = {}

    def applied(
        self, commands: Mapping[str, float], positions: Mapping[str, float], dt: float
    ) -> dict[str, float]:
        """For each actuator, the command that explains how it moved during ``dt``.

        Only the part of a difference that lies beyond `CALIBRATION` counts, or anti-windup would
        leak for ever and leave an offset. All of it counts while the actuator is at its rate limit.
        """
        applied = dict(commands)
        for tag, lag, rate_limit, span in self._actuators:
            taken = position = positions.get(tag, math.nan)
            before = self._before.get(tag, math.nan)
            if lag and dt:
                taken = before - (position - before) / math.expm1(-dt / lag)
            short = taken - commands[tag]
            if abs(short) > NOISE * span:  # false for a position that is not known
                if rate_limit and dt and abs(position - before) >= 0.9 * rate_limit * dt:
                    applied[tag] = taken
                elif abs(short) > CALIBRATION * span:
                    applied[tag] = taken - math.copysign(CALIBRATION * span, short)
        self._before = positions
        return applied
