"""A live run's CSV file, written beside the scan."""

import csv
import logging
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from exotherm.config.checks import columns
from exotherm.controller.core import Controller
from exotherm.controller.link import View
from exotherm.study.run import cells

log = logging.getLogger("exotherm.controller")


@contextmanager
def recording(path: Path, core: Controller) -> Iterator[Callable[[View], None]]:
    """Yield a function that adds the row of the scan just made."""
    rows = queue.SimpleQueue[list[float | str] | None]()
    failures: list[OSError] = []

    def add(view: View) -> None:
        groups = (view.measurements, core.outputs, core.setpoints, view.states)
        if not failures:
            rows.put(
                [view.time, core.law, *(value for group in groups for value in group.values())]
            )

    def drain() -> None:
        try:
            with path.open("w", newline="", encoding="utf-8") as file:
                writer = csv.writer(file)
                writer.writerow(columns(core.rig))
                for row in iter(rows.get, None):
                    writer.writerow(cells(row))
                    if rows.empty():
                        file.flush()
        except OSError as error:
            error.filename = str(path)
            failures.append(error)
            log.error("cannot write %s: %s; control goes on", path, error.strerror)

    thread = threading.Thread(target=drain, daemon=True)
    thread.start()
    try:
        yield add
    finally:
        rows.put(None)
        thread.join()
    if failures:
        raise failures[0]
