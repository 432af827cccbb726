"""Time that can be relied on, from a clock of someone else's that may stop, jump or wrap round."""

import logging
import math
from collections import deque

from exotherm.tags.equipment.life import Life

log = logging.getLogger("exotherm.equipment")

JUMP = 5
"""A clock has jumped if it gains this many times what it would in the time passed, and 1 s more."""


class EquipmentClock:
    """Never goes back, and never leaps. While their clock is of no use, it follows ours."""

    def __init__(self, rate: float, patience_s: float) -> None:
        """``rate`` is the time units expected in a wall second."""
        self.rate = rate
        self.time = math.nan
        self.life = Life(patience_s)
        self._kept_s = math.nan
        """When `time` last moved."""
        self._following = False
        self._rates: deque[float] = deque([0.0], maxlen=3)

    def follow(self, reading: float, now_s: float, *, away: bool = False) -> None:
        before = self.life.value
        self.life.see(reading, now_s, away=away)
        if self.life.fault:
            self.run_free(now_s)
        elif math.isnan(self.time):
            self.set(reading, now_s)
        elif not self._following:
            self.run_free(now_s)
        elif gained := reading - before:
            elapsed_s = max(now_s - self._kept_s, 1e-3)
            # What it does three times in a row is its speed, whatever the rig says.
            fastest = max(self.rate, min(self._rates))
            self._rates.append(gained / elapsed_s)
            if 0 < gained <= JUMP * fastest * (elapsed_s + 1):
                self.set(self.time + gained, now_s)
            else:
                log.info("the plant's clock has jumped by %g, which does not count as time", gained)
                self.run_free(now_s)
        self._following = not self.life.fault

    def run_free(self, now_s: float) -> None:
        """Move on by the wall clock."""
        known = not math.isnan(self.time)
        self.set(self.time + (now_s - self._kept_s) * self.rate if known else 0.0, now_s)
        self._following = False

    def set(self, time: float, now_s: float) -> None:
        self.time, self._kept_s = time, now_s
