"""Hold parsex at 58.3 °C over Modbus, as a small PLC would: 16-bit values, polled in blocks.

Usage: python pi_loop.py PORT
"""

import itertools
import sys
import time

from pymodbus.client import ModbusTcpClient

INTEGERS = 5000  # from `exotherm registers`, as are the scales
PERIOD_S = 0.02


class PI:
    """In velocity form, so it builds on where the valve is and cannot wind up."""

    def __init__(self, setpoint: float, kp: float, ti: float, low: float, high: float) -> None:
        self.setpoint, self.kp, self.ti, self.low, self.high = setpoint, kp, ti, low, high
        self.output, self.error = 0.0, 0.0

    def step(self, measured: float, position: float, dt: float | None) -> float:
        error = self.setpoint - measured
        if dt is None or abs(position - self.output) > 0.01 * (self.high - self.low):
            self.output = position
        else:
            self.output += self.kp * (error - self.error + error * dt / self.ti)
        self.output, self.error = min(max(self.output, self.low), self.high), error
        return self.output


def control(plant: ModbusTcpClient) -> None:
    tank, cooler = PI(58.3, 0.35, 3000, 0.5, 3), PI(47, -15, 120, 40, 110)
    before = None
    for beat in itertools.count(1):
        good = plant.read_discrete_inputs(0, count=2).bits[:2]
        T, Tj, _, _, _, feed, flow, now = plant.read_input_registers(INTEGERS, count=8).registers
        if all(good):  # or else the heartbeat stops, and the plant goes fail-safe
            dt = None if before is None else 0.1 * ((now - before) % 65536)
            feed = tank.step(0.01 * T, 0.0001 * feed, dt)
            flow = cooler.step(0.01 * Tj, 0.01 * flow, dt)
            outputs = [beat % 65536, round(feed / 0.0001), round(flow / 0.01)]
            if plant.write_registers(INTEGERS, outputs).isError():
                plant.close()  # as OpenPLC does
                plant.connect()
        before = now if all(good) else None
        time.sleep(PERIOD_S)


with ModbusTcpClient("127.0.0.1", port=int(sys.argv[1])) as client:
    control(client)
