"""A loopback TCP proxy whose link a test can cut."""

import socket
import threading
from contextlib import suppress
from urllib.parse import urlparse


class Proxy:
    def __init__(self, url: str) -> None:
        self._target = ("127.0.0.1", urlparse(url).port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"{urlparse(url).scheme}://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets: list[socket.socket] = []
        self._flowing = threading.Event()
        self._flowing.set()

    def __enter__(self) -> "Proxy":
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._sockets.append(self._listener)
        self.reset()
        self.mend()
        for each in self._sockets:
            each.close()

    def cut(self) -> None:
        """Hold everything back, as a pulled cable does. It is delivered late, once mended."""
        self._flowing.clear()

    def mend(self) -> None:
        self._flowing.set()

    def reset(self) -> None:
        """Close every connection."""
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.create_connection(self._target)
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while (data := source.recv(65536)) and self._flowing.wait():
                sink.sendall(data)
        self._flowing.wait()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
