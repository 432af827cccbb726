"""Records a server's tags. The disk is touched only in a thread, a batch at a time."""

import asyncio
import logging
import os
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from exotherm.config.schema import HistoryTable
from exotherm.opcua.history import Entry, HistoryFile
from exotherm.opcua.server.published import Published
from exotherm.opcua.tags import Refused

log = logging.getLogger("exotherm.history")

T = TypeVar("T")
Change = tuple[str, int, Any, int]

BATCH_S = 0.4
PRUNE_EVERY_S = 10.0
MOST_WAITING = 100_000
DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Historian:
    """A disk that fails is an alarm. What it could not take waits, up to `MOST_WAITING` rows."""

    def __init__(self, published: Published, path: Path, retention: HistoryTable) -> None:
        self._published = published
        self._retention = retention
        self._sources = {path: s for path, s in published.sources.items() if s.recorded}
        types: list[tuple[str, str]] = [(path, published.tags[path].type) for path in self._sources]
        self._keeper = Keeper(path, retention, types)
        self._thread = ThreadPoolExecutor(1)
        self._last: dict[str, tuple[Any, int]] = {}
        self._changes: list[Change] = []
        self._entries: list[Entry] = []

    async def run(self) -> None:
        """Record until cancelled."""
        saving = asyncio.create_task(self._keep_saving())
        period_s = self._retention.period_ms / 1000
        try:
            while True:
                self._sample()
                await asyncio.sleep(period_s - time.monotonic() % period_s)
        finally:
            saving.cancel()

    async def close(self) -> None:
        self._sample()
        await self._save()
        await self._in_thread(self._keeper.close)
        self._thread.shutdown()

    def note(self, entry: Entry) -> None:
        if len(self._entries) < MOST_WAITING:
            self._entries.append(entry)

    async def query(self, path: str, ask: Callable[[HistoryFile, int], T]) -> T:
        """Give ``ask`` the file, brought up to date, and the tag's number. Raises `Refused`."""
        await self._save()
        try:
            return await self._in_thread(self._keeper.query, path, ask)
        except (OSError, sqlite3.Error) as error:
            raise Refused("BadResourceUnavailable", str(error)) from None

    def _sample(self) -> None:
        if len(self._changes) > MOST_WAITING:
            self._changes, self._last = [], {}
        self._published.device.refresh(None)
        wall_ms, last = int(1000 * time.time()), self._last
        for path, source in self._sources.items():
            if (now := source.read()) != last.get(path):
                last[path] = now
                self._changes.append((path, wall_ms, *now))

    async def _keep_saving(self) -> None:
        while True:
            await self._save()
            await asyncio.sleep(BATCH_S)

    async def _save(self) -> None:
        changes, entries, self._changes, self._entries = self._changes, self._entries, [], []
        try:
            if not await self._in_thread(self._keeper.save, changes, entries):
                self._last = {}  # when our turn comes, the record starts with every value
            self._published.unrecorded.clear()
        except (OSError, sqlite3.Error) as error:
            self._changes[:0], self._entries[:0] = changes, entries
            why = getattr(error, "strerror", None) or error
            self._published.unrecorded.sound(f"cannot write {self._keeper.path}: {why}")

    async def _in_thread(self, work: Callable[..., T], *arguments: Any) -> T:
        # Shielded, or a batch that waits for the thread would be lost when the server stops.
        return await asyncio.shield(asyncio.wrap_future(self._thread.submit(work, *arguments)))


class Keeper:
    """The file, in the historian's thread. Of servers that share it, the first records."""

    def __init__(self, path: Path, retention: HistoryTable, types: list[tuple[str, str]]) -> None:
        self.path = path
        self._retention = retention
        self._types = types
        self._file: HistoryFile | None = None
        self._lock: sqlite3.Connection | None = None
        self._numbers: dict[str, int] = {}
        self._waiting = False
        self._pruned_s = -PRUNE_EVERY_S

    def save(self, changes: list[Change], entries: list[Entry]) -> bool:
        """Return whether this is the server that records. The journal is written either way."""
        try:
            file = self._file or self._open()
            samples = [(self._numbers[path], *rest) for path, *rest in changes if self._lock]
            file.append(samples, entries)  # type: ignore[arg-type]
            if self._lock:
                self._prune(file)
                return True
            if self._take_turn():
                self._shut()
            return False
        except sqlite3.Error as error:
            self._shut()
            if self._lock and getattr(error, "sqlite_errorcode", 0) & 0xFF in DAMAGE:
                self._set_aside(error)
                return False
            raise

    def query(self, path: str, ask: Callable[[HistoryFile, int], T]) -> T:
        if self._file is None or self._lock is None:
            raise Refused("BadResourceUnavailable", "this server is not recording")
        return ask(self._file, self._numbers[path])

    def close(self) -> None:
        if self._file and self._lock:
            with suppress(sqlite3.Error):
                self._file.mark_gap(int(1000 * time.time()))
        self._shut()
        if self._lock:
            self._lock.close()

    def _open(self) -> HistoryFile:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        recording = self._take_turn()
        self._file = file = HistoryFile(self.path)
        if recording:
            file.declare(self._types)
            if not self._numbers:
                file.mark_gap()  # whoever recorded last may have been killed
            self._numbers = {path: number for path, (number, _) in file.tags().items()}
        return file

    def _take_turn(self) -> bool:
        """SQLite's lock works on every system, and ends with its process."""
        if self._lock is None:
            lock = sqlite3.connect(self.path.with_suffix(".lock"), timeout=0)
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
                self._lock = lock
            except sqlite3.Error as error:
                lock.close()
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
                if not self._waiting:
                    self._waiting = True
                    log.info("another server records in %s; this one will once it stops", self.path)
        return self._lock is not None

    def _prune(self, file: HistoryFile) -> None:
        if time.monotonic() - self._pruned_s > PRUNE_EVERY_S:
            oldest_ms = int(1000 * (time.time() - self._retention.days * 86_400))
            with suppress(sqlite3.OperationalError):  # the batch is saved, and must not be retried
                if not file.prune(oldest_ms, self._retention.megabytes * 1e6):
                    self._pruned_s = time.monotonic()

    def _shut(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _set_aside(self, why: Exception) -> None:
        aside = f"{self.path.name}.{time.strftime('%Y%m%dT%H%M%S')}-{os.getpid()}.unused"
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(self.path.with_name(aside + suffix))
        log.warning("%s is damaged (%s). It is set aside as %s", self.path, why, aside)
