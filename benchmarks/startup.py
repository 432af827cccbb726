"""From typing ``exotherm run`` to its first scan, beside a stock asyncua server's start.

Each is timed from starting its process until a client, which keeps trying, reads a value above
zero: the count of scans, or any of the stock server's tags. Both first start once untimed, which
fills their caches.
"""

import asyncio
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure, Target
from benchmarks.processes import COUNT, PATIENCE_S, free_ports, program, run_command, url_at
from benchmarks.stock_server import READ
from exotherm.opcua.client.connection import connect
from exotherm.tags.errors import LinkLost

POLL_S = 0.01
HEAVY = {"scipy", "asyncua"}
AS_FAST = Target("≤", 1)


async def start_s(command: Sequence[str], port: int, path: str) -> float:
    began_s = time.perf_counter()
    async with program(*command) as started, asyncio.timeout(PATIENCE_S):
        while started.process.returncode is None:
            with suppress(OSError, LinkLost):
                # A bare socket first: trying a whole client this often would slow the start.
                _, writer = await asyncio.open_connection("127.0.0.1", port)
                writer.close()
                async with connect(url_at(port), "benchmark", PATIENCE_S) as connection:
                    while not (await connection.read([path]))[0].value:
                        await asyncio.sleep(POLL_S)
                    return time.perf_counter() - began_s
            await asyncio.sleep(POLL_S)
        raise RuntimeError(f"it ended with status {started.process.returncode}")


def imported_by_help() -> set[str]:
    command = [sys.executable, "-X", "importtime", "-m", "exotherm", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


async def startup(quick: bool) -> list[Figure]:
    """`exotherm run` to its first scan, beside a stock asyncua server's start"""
    rounds = 1 if quick else 7
    measured, beside = [], []
    with TemporaryDirectory(prefix="exotherm-bench-") as data:
        for _ in range(1 + rounds):
            ports = free_ports(3)
            measured.append(await start_s(run_command("parsex", data, ports), ports[1], COUNT))
            (port,) = free_ports(1)
            beside.append(await start_s(["benchmarks.stock_server", url_at(port)], port, READ[0]))
    heavy = len(HEAVY & imported_by_help())
    return [
        Figure("To the first scan, beside stock asyncua", "s", measured[1:], beside[1:], AS_FAST),
        Figure("Of scipy and asyncua, how many --help imports", "", [heavy], target=Target("≤", 0)),
    ]
