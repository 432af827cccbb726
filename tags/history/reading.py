"""Open a history to read it, with no write access to its folder."""

import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from exotherm.tags.history.database import HistoryFile, LaterFormat

CHANGED = "a server wrote to it meanwhile; try again"


@contextmanager
def reading(path: Path) -> Iterator[HistoryFile]:
    """Raises `sqlite3.Error` or OSError.

    SQLite reads the newest values from a write-ahead log, through an index that it must create
    unless a server has it open.
    """
    try:
        file = HistoryFile(path, read_only=True)
    except LaterFormat:
        raise
    except sqlite3.OperationalError:
        pass
    else:
        with closing(file):
            yield file
        return
    log = Path(f"{path}-wal")
    before = _version(path)
    if log.exists() and log.stat().st_size:
        with TemporaryDirectory(prefix="exotherm-") as scratch:
            for original in (path, log):
                shutil.copyfile(original, Path(scratch, original.name))
            _require_unchanged(path, before)
            with closing(HistoryFile(Path(scratch, path.name), read_only=True)) as file:
                yield file
    else:
        with closing(HistoryFile(path, read_only=True, at_rest=True)) as file:
            yield file
        _require_unchanged(path, before)


def _version(path: Path) -> tuple[int, int]:
    return path.stat().st_mtime_ns, path.stat().st_size


def _require_unchanged(path: Path, version: tuple[int, int]) -> None:
    if _version(path) != version:
        raise sqlite3.OperationalError(CHANGED)
