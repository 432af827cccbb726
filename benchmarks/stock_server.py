"""An asyncua server as its tutorial builds one, with the tags that a scan of ``parsex`` needs.

Usage: python -m benchmarks.stock_server URL. It prints the URL once it serves.
"""

import asyncio
import json
import sys

from asyncua import Server, ua

READ = ("Time", "T", "Tj", "CA", "T_feed", "F_steam", "CA_in_position", "F_cw_position")
WRITTEN = ("Heartbeat", "CA_in", "F_cw")


async def serve(url: str) -> None:
    server = Server()
    await server.init()
    server.set_endpoint(url)
    namespace = await server.register_namespace("urn:stock")
    plant = await server.nodes.objects.add_object(namespace, "Plant")
    for name in (*READ, *WRITTEN):
        variable = await plant.add_variable(ua.NodeId(name, namespace), name, 1.0)
        await variable.set_writable(name in WRITTEN)
    async with server:
        print(json.dumps(url), flush=True)
        await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(sys.argv[1]))
