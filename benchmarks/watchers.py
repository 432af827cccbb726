"""Stock asyncua clients, all in this process, that each watch the busiest tags of every server.

Usage: python -m benchmarks.watchers CLIENTS URL…. It prints once all have subscribed, and from then
on prints each second how many changes each session has been sent. At a modbus:// URL there are a
quarter as many of pymodbus's masters, which poll as often.
"""

import asyncio
import gc
import json
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack
from urllib.parse import urlsplit

from asyncua import Client, Node, ua
from pymodbus.client import AsyncModbusTcpClient

TAGS = 30
INTERVAL_MS = 100
PATIENCE_S = 120


def stock_client(url: str) -> Client:
    client = Client(url, timeout=PATIENCE_S, watchdog_intervall=PATIENCE_S)
    client.session_timeout = 600_000  # ms; it warns when a server grants less than it asks
    return client


async def tags_under(folder: Node) -> AsyncIterator[Node]:
    for child in await folder.get_children_descriptions():
        if child.NodeId.NamespaceIndex == 2:
            node = Node(folder.session, child.NodeId)
            if child.NodeClass == ua.NodeClass.Variable:
                yield node
            elif child.NodeClass == ua.NodeClass.Object:
                async for tag in tags_under(node):
                    yield tag


async def busiest(url: str) -> list[ua.NodeId]:
    """Every tag that is seen to change, and then others to make up the number."""
    async with stock_client(url) as client:
        tags = [tag async for tag in tags_under(client.nodes.objects)]
        before = await client.read_values(tags)
        await asyncio.sleep(0.6)
        after = await client.read_values(tags)
    if len(tags) < TAGS:
        raise RuntimeError(f"{url} has only {len(tags)} tags")
    order = sorted(range(len(tags)), key=lambda i: before[i] == after[i])
    return [tags[i].nodeid for i in order[:TAGS]]


class Watcher:
    """One session. It only counts what it is sent, to leave the processor to the servers."""

    changes = 0

    async def subscribe(self, client: Client, tags: Sequence[ua.NodeId]) -> None:
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=INTERVAL_MS,
            RequestedLifetimeCount=10_000,
            RequestedMaxKeepAliveCount=10,
            PublishingEnabled=True,
        )
        subscription = await client.uaclient.create_subscription(wanted, self._count)
        items = [
            ua.MonitoredItemCreateRequest(
                ua.ReadValueId(tag, ua.AttributeIds.Value),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, INTERVAL_MS, QueueSize=1, DiscardOldest=True),
            )
            for handle, tag in enumerate(tags, 1)
        ]
        request = ua.CreateMonitoredItemsParameters(
            subscription.SubscriptionId, ua.TimestampsToReturn.Both, items
        )
        for result in await client.uaclient.create_monitored_items(request):
            result.StatusCode.check()

    async def _count(self, published: ua.PublishResult) -> None:
        for notification in published.NotificationMessage.NotificationData or ():
            self.changes += len(getattr(notification, "MonitoredItems", ()))


class Poller:
    """One Modbus master. From each table it reads as much as one request can, and counts polls."""

    changes = 0

    async def poll(self, url: str) -> None:
        where = urlsplit(url)
        async with AsyncModbusTcpClient(where.hostname or "", port=where.port or 502) as master:
            registers = master.read_input_registers, master.read_holding_registers
            counts = {}
            for read in (*registers, master.read_discrete_inputs, master.read_coils):
                counts[read] = 124
                while (await read(0, count=counts[read])).isError():
                    counts[read] -= 2
            while True:
                for read, count in counts.items():
                    if (reply := await read(0, count=count)).isError():
                        raise RuntimeError(f"{url} answered {reply}")
                self.changes += 1
                await asyncio.sleep(-time.perf_counter() % (INTERVAL_MS / 1000))


async def watch(clients: int, urls: Sequence[str]) -> None:
    polled = [url for url in urls if url.startswith("modbus")]
    urls = [url for url in urls if url not in polled]
    watched = await asyncio.gather(*map(busiest, urls))
    watchers: list[Watcher | Poller] = []
    async with AsyncExitStack() as stack, asyncio.TaskGroup() as polls:
        for url in clients // 4 * polled:
            watchers.append(poller := Poller())
            polls.create_task(poller.poll(url))
        for url, tags in clients * list(zip(urls, watched, strict=True)):
            watchers.append(watcher := Watcher())
            await watcher.subscribe(await stack.enter_async_context(stock_client(url)), tags)
        gc.freeze()
        while True:
            print(json.dumps([watcher.changes for watcher in watchers]), flush=True)
            await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(watch(int(sys.argv[1]), sys.argv[2:]))
