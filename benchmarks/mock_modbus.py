"""The mock PLC behind a Modbus gateway, which can misbehave too. It shares no code with ours."""

import math
import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from benchmarks.mock_plc import Plc

# Each variable's table, address, format for struct, and raw counts to a unit.
VARIABLES = {
    "T": ("input", 0, "h", 100),
    "flow": ("input", 1, "f", 1),
    "life": ("input", 10, "H", 1),
    "clock": ("input", 11, "I", 1000),
    "beat": ("holding", 100, "h", 1),
    "heat": ("holding", 101, "h", 100),
    "cooling": ("holding", 102, "f", 1),
    "enable": ("coil", 3, "H", 1),
}
TABLES = {1: "coil", 3: "holding", 4: "input", 5: "coil", 6: "holding", 15: "coil", 16: "holding"}
TYPES = {"h": "int16", "H": "uint16", "I": "uint32", "f": "float32"}


def point(name: str) -> dict[str, Any]:
    """A variable as a point of a tag map."""
    table, address, form, counts = VARIABLES[name]
    kind = "bool" if table == "coil" else TYPES[form]
    return {"register": f"{table}:{address}", "type": kind, "scale": 1 / counts}


@dataclass
class Gateway:
    """How it answers. By default an address that holds nothing reads 0."""

    holes: str = "zeros"
    """Or "exception", or "hang up"."""
    functions: tuple[int, ...] = tuple(TABLES)
    most_words: int = 125
    low_first: bool = False
    delay_s: float = 0.0
    exception: int = 0
    """The code with which every request is answered."""
    tamper: Callable[[bytes], bytes] = bytes
    """What becomes of each reply, header and all."""
    requests: list[tuple[int, int, int]] = field(default_factory=list)
    """The function, the address, and the count or the value of each."""


class Declined(Exception):
    """With this exception code."""


class ModbusPlcServer:
    """Serves a `Plc` in threads. A variable of bad quality is answered with exception 4."""

    def __init__(self) -> None:
        self.plc, self.gateway = Plc(), Gateway()
        self.on_scan = lambda: None
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"modbus://127.0.0.1:{self._listener.getsockname()[1]}"
        self._turn = threading.Lock()

    @contextmanager
    def running(self) -> Iterator["ModbusPlcServer"]:
        stop = threading.Event()
        thread = threading.Thread(target=self._listen, args=[stop], daemon=True)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()
            self._listener.close()

    def _listen(self, stop: threading.Event) -> None:
        self._listener.settimeout(0.02)
        while not stop.is_set():
            with self._turn:
                self._scan()
            with suppress(TimeoutError):
                link, _ = self._listener.accept()
                threading.Thread(target=self._attend, args=[link], daemon=True).start()

    def _scan(self) -> None:
        self.plc.scan(time.monotonic())
        self.on_scan()

    def _attend(self, link: socket.socket) -> None:
        with link, link.makefile("rb") as stream, suppress(OSError):
            while len(header := stream.read(7)) == 7:
                request, gateway = stream.read(int.from_bytes(header[4:6]) - 1), self.gateway
                try:
                    with self._turn:
                        self._scan()
                        reply = request[:1] + self._answer(request)
                except Declined as refusal:
                    reply = bytes([request[0] + 128, *refusal.args])
                time.sleep(gateway.delay_s)
                header = header[:4] + (1 + len(reply)).to_bytes(2) + header[6:]
                link.sendall(gateway.tamper(header + reply))

    def _answer(self, request: bytes) -> bytes:
        gateway = self.gateway
        function, address, count = asked = struct.unpack_from(">BHH", request)
        gateway.requests.append(asked)
        if gateway.exception or function not in gateway.functions:
            raise Declined(gateway.exception or 1)
        table = TABLES[function]
        if function > 4:
            data = request[3:] if function < 15 else request[6:]
            self._write(table, address, bytes([0, data[0] & 1]) if table == "coil" else data)
            return request[1:5]
        if count > gateway.most_words:
            raise Declined(3)
        words = [self._word(table, at) for at in range(address, address + count)]
        if table == "coil":
            data = sum(word[1] << n for n, word in enumerate(words)).to_bytes(
                math.ceil(count / 8), "little"
            )
        else:
            data = b"".join(words)
        return bytes([len(data)]) + data

    def _word(self, table: str, at: int) -> bytes:
        for name, (its_table, address, form, counts) in VARIABLES.items():
            if its_table == table and 0 <= 2 * (at - address) < struct.calcsize(form):
                variable = self.plc.read(name)
                if variable.status != "Good":
                    raise Declined(4)
                raw = variable.value if form == "f" else round(variable.value * counts)
                data = struct.pack(f">{form}", raw % 2**32 if form == "I" else raw)
                return self._ordered(data)[2 * (at - address) :][:2]
        if self.gateway.holes == "hang up":
            raise ConnectionAbortedError
        if self.gateway.holes == "exception":
            raise Declined(2)
        return bytes(2)

    def _write(self, table: str, first: int, data: bytes) -> None:
        """All or nothing."""
        values = {
            name: struct.unpack(f">{form}", self._ordered(data[at:][: struct.calcsize(form)]))[0]
            / counts
            for name, (its_table, address, form, counts) in VARIABLES.items()
            if its_table == table and 0 <= (at := 2 * (address - first)) < len(data)
        }
        refused = {name: value for name, value in values.items() if self.plc[name].refusal}
        for name, value in (refused or values).items():
            self.plc.write(name, value, self.plc[name].type)
        if refused or not values:
            raise Declined(4 if refused else 2)

    def _ordered(self, data: bytes) -> bytes:
        return data[2:] + data[:2] if self.gateway.low_first else data
