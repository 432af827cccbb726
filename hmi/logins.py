"""Who is using the page. Sessions are opened for the first window, and end after the last."""

import asyncio
import importlib
import secrets
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from exotherm.opcua.security.login import Login
from exotherm.tags.errors import Denied, LinkLost

if TYPE_CHECKING:
    from exotherm.hmi.connections import Connections

IDLE_S = 15.0
"""How long sessions outlast their last window, so that a reload finds them open."""
FORGOTTEN_S = 1800.0
"""How long a login outlasts its last window."""
MOST_LOGINS = 200
LOGIN_TIMEOUT_S = 15.0


@dataclass(eq=False)
class Browser:
    """One browser's login. With security off, all browsers share one that is empty."""

    login: Login | None
    seen_s: float = field(default_factory=time.perf_counter)


@dataclass
class Shared:
    connections: "Connections"
    users: int = 0
    left_s: float = 0.0


class Logins:
    def __init__(self, urls: Mapping[str, str], login: Login | None) -> None:
        """With a ``login``, each browser adds a user and a password to it."""
        self.secure = login is not None
        self._urls = urls
        self._login = login
        self._anyone = Browser(None)
        self._by_token: dict[str, Browser] = {}
        self._shared: dict[Login | None, Shared] = {}
        self._checking = asyncio.Lock()

    def find(self, token: str) -> Browser | None:
        browser = self._by_token.get(token) if self.secure else self._anyone
        if browser:
            browser.seen_s = time.perf_counter()
        return browser

    async def log_in(self, user: str, password: str) -> str:
        """Have a server check the password, and return a token. Raises `Denied` or `LinkLost`."""
        if self._login is None:
            raise Denied("security is off, so there is no need to log in")
        login = replace(self._login, user=user, password=password)
        async with (
            self._checking
        ):  # one at a time, so that logins cannot use up a server's sessions
            await self._check(login)
        if len(self._by_token) >= MOST_LOGINS:
            self.log_out(min(self._by_token, key=lambda token: self._by_token[token].seen_s))
        token = secrets.token_urlsafe(32)
        self._by_token[token] = Browser(login)
        if (shared := self._shared.get(login)) and shared.connections.denied:
            await self._shared.pop(login).connections.close()
        return token

    def log_out(self, token: str) -> None:
        self._by_token.pop(token, None)

    @asynccontextmanager
    async def connections(self, browser: Browser) -> AsyncIterator["Connections"]:
        await _load_client()
        from exotherm.hmi.connections import Connections

        if browser.login not in self._shared:
            self._shared[browser.login] = Shared(Connections(self._urls, browser.login))
        shared = self._shared[browser.login]
        shared.users += 1
        try:
            yield shared.connections
        finally:
            shared.users -= 1
            shared.left_s = browser.seen_s = time.perf_counter()

    async def run(self) -> None:
        """End what is idle or no longer allowed, until cancelled."""
        try:
            while True:
                await asyncio.sleep(min(1.0, IDLE_S))
                await self._tidy(time.perf_counter())
        finally:
            await asyncio.gather(*(shared.connections.close() for shared in self._shared.values()))

    async def _tidy(self, now_s: float) -> None:
        for token, browser in list(self._by_token.items()):
            shared = self._shared.get(browser.login)
            if now_s - browser.seen_s > FORGOTTEN_S or (shared and shared.connections.denied):
                self.log_out(token)
        wanted = {None, *(browser.login for browser in self._by_token.values())}
        ended = [
            self._shared.pop(login).connections
            for login, shared in list(self._shared.items())
            if not shared.users and (now_s - shared.left_s > IDLE_S or login not in wanted)
        ]
        await asyncio.gather(*(connections.close() for connections in ended))

    async def _check(self, login: Login) -> None:
        """The first server that can be reached decides."""
        await _load_client()
        from exotherm.opcua.client.connection import connect

        losses = []
        for root, url in self._urls.items():
            try:
                async with connect(url, "page login", LOGIN_TIMEOUT_S, login=login):
                    return
            except Denied as denial:  # whoever logs in knows the server by its name
                raise Denied(str(denial).replace(f"{url}: it ", f"the {root.lower()} ")) from None
            except LinkLost as loss:
                losses.append(str(loss))
        raise LinkLost(f"no server can check the password ({'; '.join(losses)})")


async def _load_client() -> None:
    """The OPC UA stack takes a second to load, which a run that nobody watches is spared."""
    await asyncio.to_thread(importlib.import_module, "exotherm.hmi.connections")
