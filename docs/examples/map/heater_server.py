"""A heater behind an OPC UA server, with nothing of Exotherm. Usage: heater_server.py PORT"""

import asyncio
import logging
import math
import sys
import time

from asyncua import Server, ua

ROOM_K, KELVIN_PER_PERCENT, LAG_S = 293.15, 0.6, 1.0
WATCHDOG_S = 1.0


async def serve(port: int) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    space = await server.register_namespace("urn:example:heater")
    add, kinds = server.nodes.objects.add_variable, ua.VariantType
    sensor = await add(ua.NodeId(1001, space), f"{space}:Temperature", ROOM_K, kinds.Float)
    demand = await add(ua.NodeId(2001, space), f"{space}:Demand", 0, kinds.Int16)
    position = await add(ua.NodeId(2002, space), f"{space}:Power", 0.0, kinds.Float)
    heartbeat = await add(ua.NodeId(3001, space), f"{space}:Heartbeat", 0, kinds.UInt16)
    await demand.set_writable()
    await heartbeat.set_writable()

    kelvin, beat, beat_s, before_s = ROOM_K, 0, -math.inf, time.monotonic()
    async with server:
        print(f"The heater is at {server.endpoint.geturl()}", flush=True)
        while True:
            await asyncio.sleep(0.02)
            now_s = time.monotonic()
            if (latest := await heartbeat.read_value()) != beat:
                beat, beat_s = latest, now_s
            if now_s - beat_s > WATCHDOG_S:  # nobody is in control, so the heat goes off
                await demand.write_value(0, kinds.Int16)
            power = await demand.read_value() / 10
            steady = ROOM_K + KELVIN_PER_PERCENT * power
            kelvin = steady + (kelvin - steady) * math.exp((before_s - now_s) / LAG_S)
            before_s = now_s
            await sensor.write_value(kelvin, kinds.Float)
            await position.write_value(power, kinds.Float)


logging.getLogger("asyncua").setLevel(logging.ERROR)
asyncio.run(serve(int(sys.argv[1])))
