"""The product and the benchmarks' own programs, as processes that end with a ``with`` block."""

import asyncio
import json
import socket
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import psutil

from exotherm.opcua.client.connection import Connection, connect

ROOT = Path(__file__).parent.parent
PATIENCE_S = 120.0
COUNT = "Controller.Scan.Count"


@asynccontextmanager
async def program(module: str, *arguments: object) -> AsyncIterator["Program"]:
    """Run ``python -m module``. If the block fails, the error carries the program's log."""
    with TemporaryFile() as log:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", module, *map(str, arguments)),
            cwd=ROOT,
            stdout=subprocess.PIPE,
            stderr=log,
            limit=2**24,
        )
        try:
            yield Program(process)
        except Exception as error:
            log.seek(0)
            if written := log.read()[-3000:].decode(errors="replace"):
                error.add_note(f"The log of {module} ends:\n{written}")
            raise
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), 15)
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()


@dataclass(frozen=True)
class Program:
    """A process and its descendants."""

    process: asyncio.subprocess.Process

    async def report(self) -> Any:
        """Its next line of JSON."""
        assert self.process.stdout is not None
        line = await asyncio.wait_for(self.process.stdout.readline(), PATIENCE_S)
        if not line:
            raise RuntimeError(f"a process ended with status {await self.process.wait()}")
        return json.loads(line)

    def resident_mb(self) -> float:
        return sum(member.memory_info().rss for member in self._family()) / 1e6

    def cpu_s(self) -> float:
        times = [member.cpu_times() for member in self._family()]
        return sum(spent.user + spent.system for spent in times)

    def _family(self) -> list[psutil.Process]:
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]


@dataclass(frozen=True)
class System(Program):
    """All that ``exotherm run`` starts, and a session with its controller."""

    urls: Sequence[str]
    """The plant's and the controller's, and then any that they have for Modbus."""
    controller: Connection

    async def read(self, path: str) -> Any:
        (result,) = await self.controller.read([path])
        if not result.good:
            raise RuntimeError(f"{path} is {result.status}")
        return result.value

    async def scanned(self, count: int, *, poll_s: float = 0.1) -> None:
        """Wait until it has made this many scans. Raises if it stops making them."""
        made, moved_s = 0, time.monotonic()
        while (now := await self.read(COUNT)) < count:
            if now > made:
                made, moved_s = now, time.monotonic()
            elif time.monotonic() - moved_s > PATIENCE_S:
                raise TimeoutError(f"the controller has stopped after {made} scans")
            await asyncio.sleep(poll_s)

    async def scan_rate(self, duration_s: float) -> float:
        """Scans a second, from now for a while."""
        first, began_s = await self._next_count()
        await asyncio.sleep(duration_s)
        last, ended_s = await self._next_count()
        await self.check_running()
        return (last - first) / (ended_s - began_s)

    async def check_running(self) -> None:
        """A loop that holds does less work, and would flatter any figure."""
        if (status := await self.read("Controller.Status")) != "running":
            raise RuntimeError(f"the controller is {status}")

    async def _next_count(self) -> tuple[int, float]:
        """The count as it changes, since one that stands may be some time old."""
        await self.scanned(await self.read(COUNT) + 1, poll_s=0.002)
        return await self.read(COUNT), time.perf_counter()


@asynccontextmanager
async def running(rig: object, *options: str) -> AsyncIterator[System]:
    """``exotherm run`` on free ports and a fresh data folder, once it scans."""
    async with AsyncExitStack() as stack:
        data = stack.enter_context(TemporaryDirectory(prefix="exotherm-bench-"))
        command = run_command(rig, data, ports=(0, 0, 0))
        run = await stack.enter_async_context(program(*command, *options))
        served = await run.report()
        urls = [served["plant"], served["controller"]]
        urls += [url for url in served.values() if str(url).startswith("modbus")]
        controller = await stack.enter_async_context(connect(urls[1], "benchmark", PATIENCE_S))
        system = System(run.process, urls, controller)
        await system.scanned(1)
        yield system


def run_command(rig: object, data: str, ports: Sequence[int]) -> list[str]:
    """``ports`` are the plant's, the controller's and the page's."""
    servers = zip(("plant", "controller", "hmi"), ports, strict=True)
    flags = [f"--{name}-port={port}" for name, port in servers]
    return ["exotherm", "run", str(rig), "--json", f"--data={data}", *flags]


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [holder.getsockname()[1] for holder in held]


def url_at(port: int) -> str:
    return f"opc.tcp://127.0.0.1:{port}"
