"""A sign of life: a value that the equipment keeps changing for as long as it runs."""

import math


class Life:
    def __init__(self, patience_s: float) -> None:
        """It may stand still for ``patience_s``."""
        self.patience_s = patience_s
        self.value = math.nan
        """The last good one."""
        self.fault = ""
        self.known = False
        """Whether it has been watched for long enough to say that it moves, or that it does not."""
        self.still_s = 0.0
        self._seen_s = math.inf

    def see(self, value: float, now_s: float, *, away: bool) -> None:
        """NaN stands for bad quality. A change while we were ``away`` may have been its last."""
        self.still_s += max(now_s - self._seen_s, 0.0)
        self._seen_s = now_s
        self.known &= not away
        if not math.isfinite(value):
            self.fault = "has bad quality"
        elif value != self.value:
            self.known |= not (away or math.isnan(self.value))
            self.value, self.still_s, self.fault = value, 0.0, ""
        elif self.still_s > self.patience_s:
            self.fault = f"has not changed for {self.patience_s:g} s"
        self.known |= bool(self.fault)
