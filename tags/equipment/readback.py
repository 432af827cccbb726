"""Whether an output that was written is the one that the equipment holds."""

import math
from collections import deque

TOLERANCE = 0.01
"""Of the output's range: a PLC may round what it is given."""
CONFIRM_S = 0.3
"""How long a disagreement, or an agreement after one, must last to be believed."""


class Readback:
    """One output. A value may take ``lag_s`` to show, and the PLC may ramp to it.

    So whatever lies among the values written within that time will do.
    """

    def __init__(self, span: float, lag_s: float) -> None:
        self.tolerance = TOLERANCE * span
        self.held = math.nan
        """What was last read."""
        self.written = math.nan
        """What was last written and not refused, as the equipment's type rounds it."""
        self.agrees = True
        self._lag_s = lag_s
        self._replaced: deque[tuple[float, float]] = deque()
        """Earlier values, each with the time at which the next was written."""
        self._doubt_s = 0.0
        self._seen_s = self._moved_s = self._disagreed_s = -math.inf

    def forget(self) -> None:
        """Nothing that the equipment holds is known to be ours."""
        self.written, self.agrees, self._doubt_s = math.nan, True, 0.0
        self._replaced.clear()

    def wrote(self, value: float, now_s: float) -> None:
        before = self.held if math.isnan(self.written) else self.written
        if value != before:
            self._replaced.append((now_s, before))
        if math.isnan(self.written):
            self._disagreed_s = now_s
        self.written = value

    def see(self, value: float, now_s: float) -> None:
        """NaN stands for bad quality."""
        passed_s = min(now_s - self._seen_s, CONFIRM_S / 2)  # so that one reading settles nothing
        if value != self.held:
            self._moved_s = now_s
        self.held, self._seen_s = value, now_s
        while self._replaced and now_s - self._replaced[0][0] > self._lag_s:
            self._replaced.popleft()
        if math.isnan(self.written):
            return
        if not self.shows(self.written):
            self._disagreed_s = now_s
        self.agrees = self.shows(self.written) or self._on_its_way()
        # Doubt fades slowly, since a PLC that overwrites an output may show ours between its scans.
        self._doubt_s = max(0.0, self._doubt_s + (-passed_s / 8 if self.agrees else passed_s))

    def shows(self, value: float) -> bool:
        return abs(self.held - value) <= self.tolerance

    def _on_its_way(self) -> bool:
        earlier = [value for _, value in self._replaced]
        if math.isnan(self.held):
            return any(map(math.isnan, earlier))
        if self._seen_s - self._moved_s > self._lag_s:  # it stands still, so it is no ramp
            return any(map(self.shows, earlier))
        recent = [self.written, *filter(math.isfinite, earlier)]
        return min(recent) - self.tolerance <= self.held <= max(recent) + self.tolerance

    @property
    def ignored(self) -> bool:
        return self._doubt_s >= CONFIRM_S

    @property
    def confirmed(self) -> bool:
        """Whether the value last written has been read back for long enough to be sure of it."""
        return self.shows(self.written) and self._seen_s - self._disagreed_s >= CONFIRM_S
