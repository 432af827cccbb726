from exotherm.controller import Law, Sample


class PID(Law):
    """PID in velocity form, with the derivative on the measurement."""

    measurement: str
    actuator: str
    kp: float
    ti: float
    td: float = 0.0

    def step(self, sample: Sample) -> dict[str, float]:
        y = sample.measurements[self.measurement]
        error = sample.setpoints[self.measurement] - y
        move = slope = 0.0
        if sample.dt > 0:
            slope = (y - self.y) / sample.dt
            move = error - self.error + error * sample.dt / self.ti - self.td * (slope - self.slope)
        self.y, self.error, self.slope = y, error, slope
        return {self.actuator: sample.applied[self.actuator] + self.kp * move}
