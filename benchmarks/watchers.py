"""Stock asyncua clients, all in this process, that each watch the busiest tags of every server.

Usage: python -m benchmarks.watchers CLIENTS URL…. It prints once all have subscribed, and from then
on prints each second how many changes each session has been sent.
"""

import asyncio
import gc
import json
import sys
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack

from asyncua import Client, Node, ua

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


async def watch(clients: int, urls: Sequence[str]) -> None:
    watched = await asyncio.gather(*map(busiest, urls))
    watchers = []
    async with AsyncExitStack() as stack:
        for url, tags in clients * list(zip(urls, watched, strict=True)):
            watchers.append(Watcher())
            await watchers[-1].subscribe(await stack.enter_async_context(stock_client(url)), tags)
        gc.freeze()
        while True:
            print(json.dumps([watcher.changes for watcher in watchers]), flush=True)
            await asyncio.sleep(1)


if __name__ == "__main__":
    asyncio.run(watch(int(sys.argv[1]), sys.argv[2:]))
