"""Hold the parsex cooler at 46 °C with nothing but an OPC UA client.

Usage: python close_the_loop.py URL SECONDS
"""

import asyncio
import itertools
import sys

from asyncua import Client, ua

SETPOINT, KP, TI, PERIOD = 46.0, -15.0, 120.0, 2.0


async def control(url: str, duration: float) -> None:
    async with Client(url) as client:
        names = ["Clock.Time", "Clock.Speed", "Clock.Lockstep", "Measurements.Tj", "Positions.F_cw"]
        inputs = [client.get_node(f"ns=2;s=Plant.{name}") for name in names]
        heartbeat = client.get_node("ns=2;s=Plant.Watchdog.Heartbeat")
        coolant = client.get_node("ns=2;s=Plant.Actuators.F_cw")
        clock = client.get_node("ns=2;s=Plant.Clock")
        start, _, _, Tj, _ = await client.read_values(inputs)
        before, old_error = start, SETPOINT - Tj
        for beat in itertools.count():
            time, speed, lockstep, Tj, flow = await client.read_values(inputs)
            if time >= start + duration:
                print(f"Tj = {Tj:.2f}")
                return
            error = SETPOINT - Tj
            flow += KP * (error - old_error + error * (time - before) / TI)
            before, old_error = time, error
            values = [ua.UInt32(beat), min(max(flow, 40.0), 110.0)]
            await client.write_values([heartbeat, coolant], values)
            if lockstep:
                await clock.call_method("2:Step", PERIOD)
            else:
                await asyncio.sleep(PERIOD / speed)


asyncio.run(control(sys.argv[1], float(sys.argv[2])))
