"""A value on its way to a target."""

import math
from typing import NamedTuple


class Ramp(NamedTuple):
    """A straight line to ``target``, at ``rate`` per time unit."""

    target: float
    rate: float

    def after(self, start: float, time: float) -> float:
        """Where it is, that long after it was at ``start``."""
        left = self.target - start
        # The margin keeps a sum of rounded steps from arriving one scan late.
        if self.rate == math.inf or abs(left) <= self.rate * time * (1 + 1e-6):
            return self.target
        return start + math.copysign(self.rate * time, left)
