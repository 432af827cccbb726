"""Start Exotherm's processes, watch them, and end them."""

import asyncio
import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress

from exotherm import system
from exotherm.live.process import GRACE_S

FROM_INPUT = "-"
"""In place of an address: read it from standard input, once the server has one."""


def command(name: str) -> list[str]:
    """A serving command that prints its address as JSON, and stops when its input closes."""
    # -P keeps a user's own signal.py or numpy.py from being imported in place of the real one.
    return [sys.executable, "-P", "-X", "utf8", "-m", "exotherm", name, "--json", "--supervised"]


def flags(**options: object) -> list[str]:
    """Keyword arguments as command-line options."""
    words = []
    for name, given in options.items():
        flag = f"--{name.replace('_', '-')}"
        for value in given if isinstance(given, list) else [given]:
            if value is not None and value is not False:
                words.append(flag if value is True else f"{flag}={value}")
    return words


class ChildDied(Exception):
    """A process ended that should not have."""

    def __init__(self, name: str, status: int) -> None:
        how = system.describe_exit(status)
        super().__init__(f"the {name} has stopped ({how}), so the run has ended.")
        self.status = status


class Child:
    """One serving command. It stops by itself if this process dies, however that happens."""

    def __init__(
        self, name: str, process: asyncio.subprocess.Process, log: Callable[[str], None]
    ) -> None:
        self.name = name
        self.process = process
        self._relay = asyncio.create_task(self._pass_on(log))

    @classmethod
    async def start(
        cls, name: str, arguments: Sequence[str], log: Callable[[str], None]
    ) -> "Child":
        pipe = subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *command(name), *arguments, stdin=pipe, stdout=pipe, stderr=pipe, **system.APART
        )
        return cls(name, process, log)

    async def addresses(self) -> dict[str, str]:
        """Wait until it serves; return its URL by its name, and any others. Raises `ChildDied`."""
        assert self.process.stdout is not None
        line = await self.process.stdout.readline()
        if not line:
            await self.watch()
        return dict(json.loads(line))

    def tell(self, address: str) -> None:
        """Give it an address that was passed as `FROM_INPUT`."""
        assert self.process.stdin is not None
        self.process.stdin.write(f"{address}\n".encode())

    async def watch(self) -> None:
        """Raise `ChildDied` when it ends."""
        status = await self.process.wait()
        await self._relay
        raise ChildDied(self.name, status)

    async def stop(self) -> int:
        """End it, by force if need be, and return its exit status."""
        assert self.process.stdin is not None
        self.process.stdin.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(self.process.wait(), GRACE_S + 1)
        with suppress(ProcessLookupError):
            self.process.kill()
        await self._relay
        return await self.process.wait()

    async def _pass_on(self, log: Callable[[str], None]) -> None:
        assert self.process.stderr is not None
        rest = b""
        while chunk := await self.process.stderr.read(65536):
            *lines, rest = (rest + chunk).split(b"\n")
            for line in lines:
                log(line.decode(errors="replace").rstrip())
