"""One user's sessions with the plant and the controller, shared by all of that user's windows."""

import asyncio
import math
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import Any

from exotherm.hmi.feed import Feed
from exotherm.hmi.recall import Recall
from exotherm.opcua.client import Result
from exotherm.opcua.login import Login
from exotherm.opcua.tags import Refused, Tag

QUIET_S = 0.25
"""The longest gap between messages, so that a browser can tell a dead link from a calm plant."""
GATHER_S = 0.02
FIRST_WAIT_S = 3.0


class Station:
    def __init__(self, urls: Mapping[str, str], login: Login | None) -> None:
        self._news = asyncio.Event()
        self.feeds = {root: Feed(root, url, login, self._announce) for root, url in urls.items()}
        self.recall = Recall(self.feeds)
        self._tasks = [asyncio.create_task(feed.run()) for feed in self.feeds.values()]

    @property
    def denied(self) -> bool:
        """Whether the user is refused by one server, and let in by none."""
        feeds = self.feeds.values()
        return any(feed.denied for feed in feeds) and all(feed.trouble for feed in feeds)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    async def write(self, path: str, value: bool | float | str) -> None:
        """Raises `Refused` or `LinkLost`."""
        await self._feed(path).write(path, value)

    async def call(self, path: str) -> None:
        """Raises `Refused` or `LinkLost`."""
        await self._feed(path).call(path)

    async def settle(self) -> None:
        """Wait a little for the first attempt at each server."""
        with suppress(TimeoutError):
            async with asyncio.timeout(FIRST_WAIT_S):
                for feed in self.feeds.values():
                    await feed.tried.wait()

    async def messages(self) -> AsyncIterator[dict[str, Any]]:
        """What has changed since the last message. A slow reader misses values; none queue up."""
        await self.settle()
        declared: list[dict[str, Tag]] = []
        sent: dict[str, list[Any]] = {}
        feeds = self.feeds.values()
        while True:
            news = self._news
            message: dict[str, Any] = {"links": {feed.root: feed.trouble for feed in feeds}}
            if declared != (now := [feed.tags for feed in feeds]):
                declared, sent = now, {}
                message["tags"] = [_declaration(tag) for tags in now for tag in tags.values()]
            latest = {path: _shown(r) for feed in feeds for path, r in feed.results.items()}
            message["values"] = {path: r for path, r in latest.items() if sent.get(path) != r}
            sent = latest
            yield message
            with suppress(TimeoutError):
                async with asyncio.timeout(QUIET_S):
                    await news.wait()
            await asyncio.sleep(GATHER_S)

    def _announce(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _feed(self, path: str) -> Feed:
        if (feed := self.feeds.get(path.partition(".")[0])) is None:
            raise Refused("BadNodeIdUnknown", f"the page has no tag {path}")
        return feed


def _declaration(tag: Tag) -> dict[str, Any]:
    return {
        "path": tag.path,
        "description": tag.description,
        "unit": tag.unit,
        "range": tag.range if all(map(math.isfinite, tag.range)) else None,
        "choices": tag.choices,
        "writable": tag.writer is not None,
    }


def _shown(result: Result) -> list[Any]:
    """JSON has no NaN and no infinity."""
    if isinstance(result.value, float) and not math.isfinite(result.value):
        return [None, "BadOutOfRange"]
    return list(result)
